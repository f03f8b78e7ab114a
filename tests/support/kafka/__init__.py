"""Real Apache Kafka for the tests and benchmarks. Nothing here needs pytest."""

from tests.support.kafka.cluster import LocalKafka
from tests.support.kafka.jars import KafkaUnavailable
from tests.support.kafka.secured import SecuredKafka
from tests.support.kafka.sources import first_available_broker

__all__ = ["KafkaUnavailable", "LocalKafka", "SecuredKafka", "first_available_broker"]
