"""Batches that wait for the schema registry, while the worker goes on with its other partitions."""

import logging
import time

from streamer.service.runtime.feed import Batch, Place
from streamer.service.worker.health import Health

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2.0


class Holdups:
    """Nothing more is read from a held batch's partition. One that is held for long fails the health check."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._held: dict[Place, tuple[Batch, float]] = {}

    def __contains__(self, place: Place) -> bool:
        return place in self._held

    def hold(self, batch: Batch, cause: Exception) -> None:
        log.warning("%s partition %d waits: %s; trying again", *batch.place, cause)
        self._held[batch.place] = batch, time.monotonic() + _RETRY_SECONDS
        self._health.expect(_part(batch.place))

    def release(self, place: Place) -> None:
        if self._held.pop(place, None):
            self._health.excuse(_part(place))

    def due(self) -> list[Batch]:
        """The batches to route again now."""
        return [batch for batch, retry_time in self._held.values() if retry_time <= time.monotonic()]

    def clear(self) -> None:
        """For a new assignment, which reads from the committed offsets again."""
        for place in list(self._held):
            self.release(place)


def _part(place: Place) -> str:
    return f"the schema registry, for {place.topic} partition {place.partition}"
