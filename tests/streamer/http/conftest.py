import pytest

from tests.streamer.http.cluster import Cluster


@pytest.fixture
def cluster():
    with Cluster() as running:
        yield running
