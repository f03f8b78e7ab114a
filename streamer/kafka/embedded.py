"""librdkafka's mock cluster on loopback, for the demo and quick tests.

It has no compaction and keeps only 5 MiB of a partition, so it is no place for real data.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer
from confluent_kafka.admin import ClusterMetadata


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Yields the broker's HOST:PORT. It lives in threads of this process."""
    owner = Producer({"test.mock.num.brokers": 1, "log_level": 2})
    broker = next(iter(owner.list_topics(timeout=10).brokers.values()))
    try:
        yield f"{broker.host}:{broker.port}"
    finally:
        del owner


def is_embedded(cluster: ClusterMetadata) -> bool:
    """It answers no admin request, and makes any topic that is asked for."""
    return str(cluster.cluster_id).startswith("mockCluster")
