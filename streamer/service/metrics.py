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
COSTS = ("within", "over", "under", "unknown")
_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


def _counter(name: str, text: str, *labels: str) -> Counter:
    return Counter(name, text, labels, namespace="tcpa", registry=REGISTRY)


def _gauge(name: str, text: str, *labels: str) -> Gauge:
    return Gauge(name, text, labels, namespace="tcpa", registry=REGISTRY)


def _histogram(name: str, text: str, *labels: str) -> Histogram:
    return Histogram(name, text, labels, namespace="tcpa", registry=REGISTRY, buckets=_SECONDS)


RECORDS = _counter("records", "Records read, including rejected and re-read ones.", "kind")
REJECTED = _counter("rejected_records", "Dead letters.", "kind", "reason")
INPUT_WARNINGS = _counter(
    "input_warnings",
    "Warnings about accepted records, once a minute each.",
    "kind",
    "code",
)
EXPIRED_RECORDS = _counter("expired_records", "Offsets that left their topic unread.", "kind")
ROWS = _counter("rows", "Auction entries, outcomes and goals applied.")
DUPLICATE_ROWS = _counter("duplicate_rows", "Rows dropped as already applied.")
RECOMMENDATIONS = _counter("recommendations", "Recommendations published.", "reason")
CHANGELOG_BYTES = _counter("changelog_bytes", "Changelog bytes written, before compression.")
TAKEOVERS = _counter("partition_reloads", "Partitions reloaded after fencing or failure.")
LATE_CORRECTIONS = _counter("late_corrections", "Retractions and restatements too late to be matched.")

LAG = _gauge("lag_records", "Records not yet read.", "kind")
EVENT_DELAY = _gauge("event_delay_seconds", "Age of the slowest partition's newest auction.")
LAST_PROGRESS = _gauge("last_progress_timestamp_seconds", "When the whole worker last made progress.")
CAMPAIGNS = _gauge("campaigns", "Campaigns, as last published.", "status")
HELD = _gauge("held_campaigns", "Campaigns under a hold.", "hold")
EXPIRED = _gauge("expired_recommendations", "Campaigns whose bid has expired.")
OVERRUNS = _gauge("budget_overruns", "Campaigns whose paced budget, or portfolio's, is passed by over 5%.")
PLANNED = _gauge(
    "planned_spend", "A day's forecast at the bids in force, by whether the ceiling holds them down.", "bid"
)
SPEND = _gauge("daily_spend", "Yesterday's spend, by cost against target.", "cost")
FAR_OFF = _gauge("far_off_target_campaigns", "Campaigns far off target.")
FORECAST = _gauge("forecast_spend", "Yesterday's forecast, of campaigns with one all day.")
FORECAST_ACTUAL = _gauge("forecast_actual_spend", "What those campaigns spent.")
FORECAST_ERROR = _gauge("forecast_error_spend", "Their absolute errors, summed.")
REPEATED = _gauge(
    "repeated_auction_seconds",
    "Auction log resent in the last hour, over all workers.",
)
REVIEWS = _counter("reviews", "Reviews in `full`, and renewals by `repeat`.", "kind")
REVIEW_CPU = _counter(
    "review_cpu_seconds", "CPU time of the stages `review` and `share`, without waits for the disk."
)
REVIEWS_DUE = _gauge("reviews_due", "Campaigns awaiting review.")
UNSAVED_BYTES = _gauge("unsaved_bytes", "State awaiting a checkpoint.")
PARTITIONS = _gauge("state_partitions", "State partitions assigned.", "state")

BATCH_SECONDS = _histogram("batch_seconds", "Time for one batch.", "stage")
COMMIT_SECONDS = _histogram("commit_seconds", "Time until Kafka acknowledged a commit.", "commit")
RESTORE_SECONDS = _histogram("restore_seconds", "Time to load a partition.")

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
    (SPEND, COSTS),
    (PLANNED, ("at_ceiling", "under_ceiling")),
    (PARTITIONS, ("ready", "restoring")),
    (BATCH_SECONDS, ("route", "apply", "review", "share")),
    (REVIEWS, ("full", "repeat")),
    (COMMIT_SECONDS, ("rows", "recommendations", "checkpoint")),
):
    for _value in _values:
        _metric.labels(_value)
