"""The metrics that describe the worker's present state, worked out when they are scraped."""

import math
import time
from typing import get_args

from streamer.service import metrics
from streamer.service.worker.router import kinds_by_topic
from streamer.service.worker.worker import Worker
from tcpa_core.campaigns.campaigns import Campaigns
from tcpa_core.campaigns.results.scores import Fleet
from tcpa_core.recommendation import Hold, Status


def update_gauges(worker: Worker) -> None:
    now, shards = time.time(), worker.shards
    owned = [shard.partition.campaigns for shard in shards.ready.values()]
    for status in get_args(Status):
        metrics.CAMPAIGNS.labels(status).set(
            sum(campaigns.statuses.with_status(status) for campaigns in owned)
        )
    for hold in get_args(Hold):
        metrics.HELD.labels(hold).set(sum(campaigns.statuses.with_hold(hold) for campaigns in owned))
    metrics.EXPIRED.set(
        sum(campaigns.statuses.bids_older_than(now - worker.settings.ttl) for campaigns in owned)
    )
    _update_results(owned)

    kinds = kinds_by_topic(worker.settings)
    lags = dict.fromkeys([*kinds.values(), "rows"], 0)
    for place, lag in worker.lag.items():
        lags[kinds.get(place.topic, "rows")] += lag
    for kind, lag in lags.items():
        metrics.LAG.labels(kind).set(lag)

    metrics.EVENT_DELAY.set(
        now
        - min(
            (campaigns.newest_time for campaigns in owned if campaigns.newest_time > -math.inf), default=now
        )
    )
    metrics.LAST_PROGRESS.set(now - worker.health.silent_seconds())
    metrics.UNSAVED_BYTES.set(sum(campaigns.unsaved_bytes for campaigns in owned))
    metrics.PARTITIONS.labels("ready").set(len(owned))
    metrics.PARTITIONS.labels("restoring").set(len(shards.assigned) - len(owned))


def _update_results(owned: list[Campaigns]) -> None:
    """Amounts and no shares, so that the workers' figures can be added up."""
    parts = (campaigns.statuses.scores.fleet(campaigns.newest_time) for campaigns in owned)
    fleet = Fleet(*map(sum, zip(*parts, strict=True)))
    for cost in metrics.COSTS:
        metrics.SPEND.labels(cost).set(getattr(fleet, f"spend_{cost}"))
    metrics.OVERRUNS.set(sum(campaigns.statuses.overruns() for campaigns in owned))
    for label, at_ceiling in ("at_ceiling", True), ("under_ceiling", False):
        metrics.PLANNED.labels(label).set(
            sum(campaigns.statuses.forecast_spend(at_ceiling) for campaigns in owned)
        )
    metrics.FAR_OFF.set(fleet.far_off)
    metrics.FORECAST.set(fleet.forecast_spend)
    metrics.FORECAST_ACTUAL.set(fleet.actual_spend)
    metrics.FORECAST_ERROR.set(fleet.forecast_error)
