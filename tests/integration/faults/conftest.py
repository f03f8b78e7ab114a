"""Real workers under faults. Some tests repeat failures that were reported of similar systems:

- Wrong counts after a kill or a rebalance (robinhood/faust 340; faust-streaming/faust 323, 596).
- A partition that stops committing after an exception (faust-streaming/faust 175).
- Tombstones and offset gaps that block commits (robinhood/faust 401, 439; faust-streaming/faust 606).
- A recovery that hangs on an aborted transaction or an emptied changelog (faust-streaming/faust 47, 597).
- A late crash when partition counts differ (robinhood/faust 325).
- Two workers on one RocksDB lock, and an idle worker after an expired offset (quixio/quix-streams 1131, 1114).
"""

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
