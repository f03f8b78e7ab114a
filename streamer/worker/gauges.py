"""The metrics that describe the worker's present state, worked out when they are scraped."""

import math
import time
from collections import Counter
from typing import get_args

from streamer import metrics
from streamer.worker.router import kinds_by_topic
from streamer.worker.worker import Worker
from tcpa_core.recommendation import Hold, Status


def update_gauges(worker: Worker) -> None:
    now, shards = time.time(), worker.shards
    books = [shard.partition.book for shard in shards.ready.values()]
    accounts = [account for book in books for account in book.by_number[1:]]
    published = [account.published for account in accounts if account.published]

    statuses = Counter(account.status for account in accounts)
    for status in get_args(Status):
        metrics.CAMPAIGNS.labels(status).set(statuses[status])
    holds = Counter(decision.hold for decision in published)
    for hold in get_args(Hold):
        metrics.HELD.labels(hold).set(holds[hold])
    oldest_valid = now - worker.settings.ttl
    metrics.EXPIRED.set(
        sum(decision.bid is not None and decision.time < oldest_valid for decision in published)
    )

    kinds = kinds_by_topic(worker.settings)
    lags = dict.fromkeys([*kinds.values(), "rows"], 0)
    for place, lag in worker.lag.items():
        lags[kinds.get(place.topic, "rows")] += lag
    for kind, lag in lags.items():
        metrics.LAG.labels(kind).set(lag)

    metrics.EVENT_DELAY.set(
        now - min((book.newest_time for book in books if book.newest_time > -math.inf), default=now)
    )
    metrics.LAST_PROGRESS.set(now - worker.health.silent_seconds())
    metrics.UNSAVED_BYTES.set(sum(book.unsaved_bytes for book in books))
    metrics.PARTITIONS.labels("ready").set(len(books))
    metrics.PARTITIONS.labels("restoring").set(len(shards.assigned) - len(books))
