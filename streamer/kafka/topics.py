"""The topics that the service uses: creating them, checking their settings, and noticing changes."""

import logging
import re
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, Producer, TopicCollection, TopicPartition
from confluent_kafka.admin import ConfigResource, NewTopic, ResourceType

from streamer.errors import UserError
from streamer.kafka.connection import client_config, connect
from streamer.kafka.embedded import is_embedded
from streamer.settings import Settings

log = logging.getLogger(__name__)

DEFAULT_PARTITIONS = 8
# Kafka's default. Nothing that tcpa writes is larger.
LARGEST_RECORD_BYTES = 1_048_588
_REQUEST_SECONDS = 10.0
_ACCESS = "docs/security.md lists the access that it needs"
_TRIM_REFUSED = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.POLICY_VIOLATION,
    KafkaError._UNSUPPORTED_FEATURE,
)


class TopicFacts(NamedTuple):
    identity: str  # Kafka's topic id, which changes when a topic is deleted and made again
    partitions: int

    @property
    def has_checksums(self) -> bool:
        """The embedded broker, which gives topics no id, leaves the checksum of transaction markers at zero."""
        return bool(self.identity)


def wanted_configs(settings: Settings) -> dict[str, dict[str, str]]:
    """Every topic of the service, with the settings that it is created with."""
    written = {"max.message.bytes": str(LARGEST_RECORD_BYTES)}
    # Kafka never compacts a partition's newest segment, so segments must close.
    compacted = {"cleanup.policy": "compact", "segment.ms": "3600000", "segment.bytes": str(2**27)}
    configs = [
        *((name, {}) for name in (*settings.auction_topic, settings.outcome_topic)),
        (settings.goal_topic, {"cleanup.policy": "compact"}),
        (settings.recommendation_topic, written | compacted),
        (settings.dead_letter_topic, written | {"cleanup.policy": "delete"}),
        # Rows never expire: workers delete them once a checkpoint holds them.
        (
            settings.rows_topic,
            written
            | {
                "cleanup.policy": "delete",
                "retention.ms": "-1",
                "retention.bytes": "-1",
                "segment.bytes": str(2**27),
            },
        ),
        (settings.changelog_topic, written | compacted),
    ]
    names = [name for name, _ in configs]
    for name in names:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name):
            raise UserError(
                f"{name!r} cannot name a topic: use at most 249 letters, digits, '.', '_' and '-'"
            )
        if names.count(name) > 1:
            raise UserError(f"the topic {name} is named for two purposes; give each its own")
    return dict(configs)


class Topics:
    """Every method blocks. The constructor raises UserError if the broker cannot be reached."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._wanted = wanted_configs(settings)
        self.admin, self.cluster = connect(settings)
        self.embedded = is_embedded(self.cluster)
        self._may_trim = not self.embedded

    def ensure(self, names: Iterable[str] | None = None) -> dict[str, TopicFacts]:
        """Create those of the service's topics that are missing, if allowed, and describe them. Raises UserError."""
        names = list(self._wanted if names is None else names)
        missing = [name for name in names if name not in self.cluster.topics]
        if self.embedded:
            asker = Producer(client_config(self._settings, allow_auto_create_topics=True))
            for name in missing:
                asker.list_topics(name, timeout=_REQUEST_SECONDS)
        elif missing and not self._settings.create_topics:
            raise UserError(
                f"these topics do not exist: {', '.join(missing)}. Create them as docs/operations.md shows, "
                "check that this user may describe them, or leave out --no-create-topics"
            )
        elif missing:
            self._create(missing)
        deadline = time.monotonic() + 3 * _REQUEST_SECONDS
        while True:
            try:
                found = self.describe(names)
                if len(found) == len(names):
                    return found
                cause = f"{', '.join(set(names) - set(found))} did not appear"
            except KafkaException as error:
                cause = error.args[0].str()
            if time.monotonic() > deadline:
                raise UserError(f"cannot describe the topics at {self._settings.broker}: {cause}")
            time.sleep(0.1)

    def describe(self, names: Iterable[str]) -> dict[str, TopicFacts]:
        """Those of the topics that exist. Raises KafkaException if the broker does not answer."""
        if self.embedded:
            topics = self.admin.list_topics(timeout=_REQUEST_SECONDS).topics
            return {name: TopicFacts("", len(topics[name].partitions)) for name in names if name in topics}
        self.admin.poll(0)
        found = {}
        answers = self.admin.describe_topics(TopicCollection(list(names)), request_timeout=_REQUEST_SECONDS)
        for name, answer in answers.items():
            try:
                topic = answer.result()
                found[name] = TopicFacts(str(topic.topic_id), len(topic.partitions))
            except KafkaException as error:
                if error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                    raise UserError(f"this user may not describe the topic {name}. {_ACCESS}") from None
                if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    raise
        return found

    def faults(self, facts: Mapping[str, TopicFacts]) -> tuple[list[str], list[str]]:
        """What is wrong with the existing topics: first what would lose data, then what is only unwise."""
        settings = self._settings
        fatal: list[str] = []
        unwise: list[str] = []
        rows, changelog = settings.rows_topic, settings.changelog_topic
        counts = {
            f"{name} has {facts[name].partitions}": facts[name].partitions
            for name in (rows, changelog)
            if name in facts
        }
        if settings.partitions:
            counts[f"--partitions is {settings.partitions}"] = settings.partitions
        if len(set(counts.values())) > 1:
            fatal.append(
                f"the state's partition counts differ: {', '.join(counts)}. "
                "To change the count, use `tcpa state export` and `tcpa state import`"
            )
        for name, config in self._configs(facts).items():
            policy, largest = config.get("cleanup.policy"), int(config.get("max.message.bytes") or 2**31)
            if "max.message.bytes" in self._wanted[name] and largest < LARGEST_RECORD_BYTES:
                fatal.append(f"{name} has max.message.bytes={largest}; raise it to {LARGEST_RECORD_BYTES}")
            if policy and policy != self._wanted[name].get("cleanup.policy", policy):
                fault = (
                    f"{name} has cleanup.policy={policy}; set it to {self._wanted[name]['cleanup.policy']}"
                )
                breaks = "compact" in policy and name in (rows, settings.dead_letter_topic)
                forever = (config.get("retention.ms"), config.get("retention.bytes")) == ("-1", "-1")
                (fatal if breaks or (name == changelog and not forever) else unwise).append(fault)
        return fatal, unwise

    def trim_rows(self, partition: int, offset: int) -> None:
        """Ask for the rows below `offset` to be deleted. Does not block, and a failure only costs disk."""

        def report(answer: Future[object]) -> None:
            if (error := answer.exception()) and error.args[0].code() in _TRIM_REFUSED and self._may_trim:
                self._may_trim = False
                log.warning(
                    "cannot delete old rows from %s, so give it a retention time: %s",
                    name,
                    error.args[0].str(),
                )

        name = self._settings.rows_topic
        if self._may_trim:
            for answer in self.admin.delete_records([TopicPartition(name, partition, offset)]).values():
                answer.add_done_callback(report)

    def _configs(self, names: Iterable[str]) -> dict[str, dict[str, str | None]]:
        configs: dict[str, dict[str, str | None]] = {}
        resources = [] if self.embedded else [ConfigResource(ResourceType.TOPIC, name) for name in names]
        answers = (
            self.admin.describe_configs(resources, request_timeout=_REQUEST_SECONDS) if resources else {}
        )
        for resource, answer in answers.items():
            try:
                configs[resource.name] = {key: entry.value for key, entry in answer.result().items()}
            except KafkaException as error:
                log.warning("cannot check the settings of %s: %s", resource.name, error.args[0].str())
        return configs

    def _create(self, names: list[str]) -> None:
        settings = self._settings
        replicas = settings.replication or min(3, len(self.cluster.brokers))
        durable = {"min.insync.replicas": str(min(2, max(1, replicas - 1)))}
        state = [self.cluster.topics.get(name) for name in (settings.rows_topic, settings.changelog_topic)]
        count = settings.partitions or next((len(t.partitions) for t in state if t), DEFAULT_PARTITIONS)
        new = [NewTopic(name, count, replicas, config=self._wanted[name] | durable) for name in names]
        for name, answer in self.admin.create_topics(new, request_timeout=3 * _REQUEST_SECONDS).items():
            try:
                answer.result()
                log.info("created the topic %s with %d partitions and %d replicas", name, count, replicas)
            except KafkaException as error:
                if error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                    raise UserError(
                        f"this user may not create the topic {name}, or may not see it. {_ACCESS}"
                    ) from None
                if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                    raise UserError(f"cannot create the topic {name}: {error.args[0].str()}") from None
