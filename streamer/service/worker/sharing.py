"""When each partition brings its part of the priors and the portfolios up to date, and tells the others."""

import logging
import time
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from streamer.service import metrics
from streamer.service.state.shard import Shard
from tcpa_core.books.register import too_late_cause
from tcpa_core.campaigns.campaigns import Campaigns

log = logging.getLogger(__name__)

# The priors change slowly. A portfolio's spend must be known within seconds.
_PANEL_SECONDS, _PORTFOLIO_SECONDS = 30.0, 1.0
_IDLE_SECONDS = 0.5
# A partition's longest stretch of this work, and the share of the time that all of them together may take.
_STRETCH_SECONDS, _MOST_SHARE = 0.1, 0.2
# The share of the time for shares that could wait.
_LEISURE_SHARE = 0.01
# A new owner publishes only changed goals until the others have answered, or for this long.
_PATIENCE_SECONDS = 10.0
# Corrections that came too late are all counted, and logged at most this often.
_COMPLAINT_SECONDS = 60.0


@dataclass
class _Times:
    taken_over: float = field(default_factory=time.monotonic)
    panel: float = 0.0
    portfolios: float = 0.0


class Sharing:
    def __init__(self, send: Callable[[int, bytes], None]) -> None:
        self._send = send
        self._times: weakref.WeakKeyDictionary[Shard, _Times] = weakref.WeakKeyDictionary()
        self._rested = self._leisure = self._quiet_until = 0.0

    def is_informed(self, shard: Shard) -> bool:
        times = self._times.setdefault(shard, _Times())
        return shard.partition.exchange.is_complete or time.monotonic() > times.taken_over + _PATIENCE_SECONDS

    def run(self, shard: Shard) -> None:
        partition, times, start = shard.partition, self._times.setdefault(shard, _Times()), time.monotonic()
        portfolios, idle = partition.campaigns.portfolios, start - shard.applied_at > _IDLE_SECONDS
        recommender = partition.recommender(in_steps=True)
        rested = idle or start > self._rested
        if not times.panel or (rested and (idle or start > times.panel)):
            # A new owner finishes this first, or its first bids would lack its own campaigns' priors.
            done = _spend(
                recommender.survey_panel(), start + _STRETCH_SECONDS if times.panel else float("inf")
            )
            times.panel = start + done * _PANEL_SECONDS
        _spend(recommender.survey_members(portfolios.cannot_wait()), time.monotonic() + _STRETCH_SECONDS)
        if rested and (idle or start > times.portfolios):
            done = _spend(recommender.survey_portfolios(pressing=True), start + _STRETCH_SECONDS)
            if done and start > self._leisure:
                began = time.monotonic()
                _spend(recommender.survey_portfolios(), start + _STRETCH_SECONDS)
                self._leisure = began + (time.monotonic() - began) / _LEISURE_SHARE
            times.portfolios = start + done * _PORTFOLIO_SECONDS
        if rested:
            _spend(self._report_late_corrections(partition.campaigns), start + _STRETCH_SECONDS)
        for other, packet in partition.exchange.digests(
            shard.number, partition.lease.least_sequence, recommender.time
        ):
            self._send(other, packet)
        recommender.wake_members()
        took = time.monotonic() - start
        self._rested = min(max(self._rested, start - 1), start + 1) + took / _MOST_SHARE
        metrics.BATCH_SECONDS.labels("share").observe(took)

    def _report_late_corrections(self, campaigns: Campaigns) -> Iterator[None]:
        for campaign_id, count in campaigns.late_corrections():
            metrics.LATE_CORRECTIONS.inc(count)
            if count and time.monotonic() > self._quiet_until:
                self._quiet_until = time.monotonic() + _COMPLAINT_SECONDS
                log.warning("%s", too_late_cause(campaign_id, count))
            yield


def _spend(steps: Iterator[None], deadline: float) -> bool:
    """Whether all the steps were taken in time."""
    return all(time.monotonic() < deadline for _ in steps)
