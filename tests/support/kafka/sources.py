"""Chooses where the shared test broker comes from."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from tests.support.kafka.cluster import LocalKafka
from tests.support.kafka.jars import KafkaUnavailable

IMAGE = "confluentinc/cp-kafka:7.6.0"  # the image that testcontainers' Kafka module is written for


@contextmanager
def first_available_broker() -> Iterator[str]:
    """The bootstrap address of `$TCPA_TEST_BROKER`, else of a container, else of Kafka from Maven.

    `TCPA_TEST_KAFKA=environment|docker|maven` allows only that source. With none to be had,
    `KafkaUnavailable` gives each one's reason.
    """
    sources = {"environment": _from_environment, "docker": _from_docker, "maven": _from_maven}
    if only := os.environ.get("TCPA_TEST_KAFKA"):
        if only not in sources:
            raise ValueError(f"TCPA_TEST_KAFKA is {only!r}; it must be one of {', '.join(sources)}")
        sources = {only: sources[only]}
    reasons = []
    for source in sources.values():
        with ExitStack() as stack:
            try:
                bootstrap = source(stack)
            except KafkaUnavailable as reason:
                reasons.append(str(reason))
                continue
            yield bootstrap
            return
    raise KafkaUnavailable("; ".join(reasons))


def _from_environment(_: ExitStack) -> str:
    if bootstrap := os.environ.get("TCPA_TEST_BROKER"):
        return bootstrap
    raise KafkaUnavailable("TCPA_TEST_BROKER is not set")


def _from_docker(stack: ExitStack) -> str:
    if not os.environ.get("DOCKER_HOST") and not Path("/var/run/docker.sock").exists():
        raise KafkaUnavailable("no Docker engine is running")
    try:
        import docker
        from testcontainers.community.kafka import KafkaContainer
    except ImportError:
        raise KafkaUnavailable("testcontainers 4.15 or newer is not installed") from None
    try:
        with closing(docker.from_env(timeout=5)) as engine:
            engine.ping()
    except (docker.errors.DockerException, OSError) as error:
        raise KafkaUnavailable(f"the Docker engine does not answer ({error})") from None
    container = KafkaContainer(IMAGE).with_kraft()
    for name, value in {
        "KAFKA_AUTO_CREATE_TOPICS_ENABLE": "false",
        "KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS": "500",
        "KAFKA_LOG_CLEANER_BACKOFF_MS": "200",
        "KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR": "1",
        "KAFKA_TRANSACTION_STATE_LOG_MIN_ISR": "1",
    }.items():
        container.with_env(name, value)
    return stack.enter_context(container).get_bootstrap_server()


def _from_maven(stack: ExitStack) -> str:
    return stack.enter_context(LocalKafka()).bootstrap
