"""What is wrong with a broker's topics, before any record is read."""

from collections.abc import Iterator, Mapping

from streamer.kafka.identity_topic import IDS_TOPIC
from streamer.kafka.topic_settings import wanted_configs
from streamer.kafka.topics import TopicFacts, Topics
from streamer.settings import Settings
from streamer.tools.check.findings import Finding

_REMEDIES = {
    "durability": "Add replicas with kafka-reassign-partitions.sh, and change settings with kafka-configs.sh. "
    "Until then, the failure of one broker can lose or double counts.",
    "retention": "Keep records beyond your longest outage, with kafka-configs.sh.",
    "topic_ids": f"Let a worker create {IDS_TOPIC}, or create it as docs/operations.md shows.",
    "unchecked": "Give this user DescribeConfigs on them.",
}


def check_topics(settings: Settings, topics: Topics, facts: Mapping[str, TopicFacts]) -> Iterator[Finding]:
    """`facts` are of those of the service's topics that exist."""
    yield from _missing(settings, [name for name in wanted_configs(settings) if name not in facts])
    fatal, unwise = topics.faults(facts)
    for fault in fatal:
        yield Finding("error", "topic_settings", fault, "Change that; a worker does not start until then.")
    for fault in unwise:
        remedy = "Change that with kafka-configs.sh, or records that are still needed may be deleted."
        yield Finding("warning", "topic_settings", fault, remedy)
    for code, risk in topics.risks(facts):
        yield Finding("warning", code, risk, _REMEDIES[code])


def _missing(settings: Settings, names: list[str]) -> Iterator[Finding]:
    if auctions := [name for name in names if name in settings.auction_topic]:
        what = f"There is no topic of auctions called {', '.join(auctions)}."
        yield Finding("error", "missing_topic", what, "Name the exchange's topic with --auction-topic.")
    if others := ", ".join(name for name in names if name not in auctions):
        what = f"These topics do not exist: {others}."
        if settings.create_topics:
            yield Finding(
                "warning", "missing_topic", what, "Nothing, if the names are right: a worker creates them."
            )
        else:
            yield Finding("error", "missing_topic", what, "Create them, or leave out --no-create-topics.")
