from contextlib import ExitStack

import pytest

from tests.support.faults.deployment import Deployment


@pytest.fixture
def deploy(tmp_path):
    """`deploy(broker, ...)` is a `Deployment` that ends with the test."""
    with ExitStack() as stack:
        yield lambda broker, **options: stack.enter_context(Deployment(broker, tmp_path, **options))


@pytest.fixture
def app(deploy, broker):
    return deploy(broker)
