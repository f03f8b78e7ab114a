"""The Prometheus metrics, declared once. They are recorded by batch, and no label holds users' text."""

from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from streamer.formats.notices import LIVE_CODES
from tcpa_core.ingest.decoding import REASONS
from tcpa_core.recommendation import Hold, Reason, Status

disable_created_metrics()  # type: ignore[no-untyped-call]
REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)

_KINDS = ("auction", "goal", "outcome")
_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


def _counter(name: str, text: str, *labels: str) -> Counter:
    return Counter(name, text, labels, namespace="tcpa", registry=REGISTRY)


def _gauge(name: str, text: str, *labels: str) -> Gauge:
    return Gauge(name, text, labels, namespace="tcpa", registry=REGISTRY)


def _histogram(name: str, text: str, *labels: str) -> Histogram:
    return Histogram(name, text, labels, namespace="tcpa", registry=REGISTRY, buckets=_SECONDS)


RECORDS = _counter("records", "Input records read, rejected ones included.", "kind")
REJECTED = _counter("rejected_records", "Input records sent to the dead-letter topic.", "kind", "reason")
INPUT_WARNINGS = _counter(
    "input_warnings",
    "Warnings about accepted records; each distinct one counts once a minute.",
    "kind",
    "code",
)
EXPIRED_RECORDS = _counter("expired_records", "Offsets that left their topic before they were read.", "kind")
ROWS = _counter(
    "rows", "Rows applied to state: one for each campaign in an auction, and each outcome or goal."
)
DUPLICATE_ROWS = _counter("duplicate_rows", "Rows dropped because they had been applied already.")
RECOMMENDATIONS = _counter("recommendations", "Recommendations published.", "reason")
CHANGELOG_BYTES = _counter(
    "changelog_bytes", "Bytes of keys and values written to the changelog, before compression."
)
TAKEOVERS = _counter(
    "partition_reloads", "Times a state partition was fenced or failed, and had to be loaded again."
)

LAG = _gauge("lag_records", "Records not yet read from this worker's partitions.", "kind")
EVENT_DELAY = _gauge(
    "event_delay_seconds", "Clock time less the newest auction's, in the partition furthest behind."
)
LAST_PROGRESS = _gauge("last_progress_timestamp_seconds", "When every part of the worker last made progress.")
CAMPAIGNS = _gauge("campaigns", "Campaigns, by their last published status.", "status")
HELD = _gauge("held_campaigns", "Campaigns on which a guard holds.", "hold")
EXPIRED = _gauge("expired_recommendations", "Campaigns whose published bid has expired by the clock.")
REPEATED = _gauge(
    "repeated_auction_seconds",
    "Seconds of the auction log that were sent again, as all workers together noticed in the last hour.",
)
REVIEWS_DUE = _gauge("reviews_due", "Campaigns waiting to be worked out again.")
UNSAVED_BYTES = _gauge("unsaved_bytes", "Bytes of state that the next checkpoints will write.")
PARTITIONS = _gauge("state_partitions", "State partitions assigned to this worker.", "state")

BATCH_SECONDS = _histogram("batch_seconds", "Time spent on one batch.", "stage")
COMMIT_SECONDS = _histogram("commit_seconds", "Time until Kafka acknowledged a commit.", "commit")
RESTORE_SECONDS = _histogram("restore_seconds", "Time to load one state partition.")

# Every series exists from the start, so that the first increase of a counter is seen as one.
for _kind in _KINDS:
    RECORDS.labels(_kind)
    for _reason in REASONS:
        REJECTED.labels(_kind, _reason)
    for _code in LIVE_CODES:
        INPUT_WARNINGS.labels(_kind, _code)
for _metric, _values in (
    (EXPIRED_RECORDS, (*_KINDS, "rows")),
    (LAG, (*_KINDS, "rows")),
    (RECOMMENDATIONS, set(get_args(Reason)) - {"requested"}),
    (CAMPAIGNS, get_args(Status)),
    (HELD, get_args(Hold)),
    (PARTITIONS, ("ready", "restoring")),
    (BATCH_SECONDS, ("route", "apply", "review")),
    (COMMIT_SECONDS, ("rows", "recommendations", "checkpoint")),
):
    for _value in _values:
        _metric.labels(_value)
