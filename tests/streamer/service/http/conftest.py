import pytest

from tests.streamer.service.http.cluster import Cluster


@pytest.fixture
def cluster():
    with Cluster() as running:
        yield running
