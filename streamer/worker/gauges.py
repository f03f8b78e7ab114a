"""The metrics that describe the worker's present state, worked out when they are scraped."""

import math
import time
from typing import get_args

from streamer import metrics
from streamer.worker.router import kinds_by_topic
from streamer.worker.worker import Worker
from tcpa_core.recommendation import Hold, Status


def update_gauges(worker: Worker) -> None:
    now, shards = time.time(), worker.shards
    books = [shard.partition.book for shard in shards.ready.values()]
    for status in get_args(Status):
        metrics.CAMPAIGNS.labels(status).set(sum(book.tally.with_status(status) for book in books))
    for hold in get_args(Hold):
        metrics.HELD.labels(hold).set(sum(book.tally.with_hold(hold) for book in books))
    metrics.EXPIRED.set(sum(book.tally.bids_older_than(now - worker.settings.ttl) for book in books))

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
