"""Telling bidders that each state partition is served, on a topic of its own.

Recommendations are renewed in event time, so their silence may be a quiet market or an outage. A heartbeat also
carries the order of the portfolio `*`, which thus takes no longer for many campaigns than for one.
"""

import math
import time
from collections.abc import Mapping

import msgspec

from streamer.client.heartbeats import Heartbeat
from streamer.kafka.topics import Topics
from streamer.service.state.shard import Shard
from streamer.service.worker.side_topics import SideTopic
from streamer.settings import Settings
from tcpa_core.ingest.goals import EVERY_CAMPAIGN
from tcpa_core.times import format_time

CONFIG = {"cleanup.policy": "compact", "segment.ms": "3600000"}
BEAT_SECONDS = 5.0
VALID_SECONDS = 30.0
QUIET_SECONDS = 300.0


class Heart:
    """Beats only for turns that ended, so a worker that hangs falls silent although its threads run."""

    def __init__(self, settings: Settings, topics: Topics, partitions: int) -> None:
        self._partitions = partitions
        loss = "bidders have no way to tell a quiet market from an outage"
        self._topic = SideTopic(settings, topics, settings.heartbeat_topic, CONFIG, loss)
        self._turn: tuple[float, dict[int, float], bool] = 0.0, {}, False
        self._orders: dict[int, str | None] = {}
        self._sent_at, self._sent = 0.0, (dict[int, str](), self._orders)
        self._topic.tend(self._step)

    def turned(self, shards: Mapping[int, Shard], behind: bool) -> None:
        """Never blocks."""
        served = {
            n: shard.partition.campaigns.newest_time
            for n, shard in shards.items()
            if shard.partition.caught_up
        }
        self.applied(shards)
        self._turn = time.monotonic(), served, behind

    def applied(self, shards: Mapping[int, Shard]) -> None:
        """A new order goes out without waiting for the turn's end. Never blocks."""
        self._orders = {number: _order_of(shard) for number, shard in shards.items()}

    def _step(self, usable: bool) -> None:
        (turned_at, served, behind), orders, now = self._turn, self._orders, time.time()
        states = {number: state_of(now - newest, behind) for number, newest in served.items()}
        due = (states, orders) != self._sent or turned_at > self._sent_at + BEAT_SECONDS
        if not (usable and due and (time.monotonic() < turned_at + BEAT_SECONDS or orders != self._sent[1])):
            return
        self._sent_at, self._sent = turned_at, (states, orders)
        for number, newest in served.items():
            beat = Heartbeat(
                partition=number,
                partitions=self._partitions,
                time=format_time(now),
                valid_seconds=VALID_SECONDS,
                state=states[number],
                newest_auction=format_time(newest) if newest > -math.inf else None,
                order=orders.get(number),
            )
            self._topic.send(msgspec.json.encode(beat), b"%d" % number)


def _order_of(shard: Shard) -> str | None:
    goal = shard.partition.campaigns.portfolios.goals.get(EVERY_CAMPAIGN)
    return None if goal is None else "paused" if goal.paused else "suspended" if goal.suspended else None


def state_of(auction_age_seconds: float, behind: bool) -> str:
    if auction_age_seconds < QUIET_SECONDS:
        return "live"
    return "behind" if behind else "quiet"
