"""Turns what the readers notice in accepted records into a metric and a few log lines."""

import logging
import time
from collections.abc import Callable, Sequence

from streamer.formats import Kind
from streamer.intake.translation import BatchTranslator
from streamer.service import metrics
from streamer.settings import Settings

log = logging.getLogger(__name__)

# Of each kind, so that the cost does not grow with the traffic.
_LOOKS_A_SECOND, _MOST_LOOKS = 100, 1_000
_FORGET_SECONDS = 60.0
_QUIET_SECONDS, _MOST_LINES = 600.0, 30


class InputWatch:
    """Owns the router's `translator`. A finding that lasts is counted once a minute, and logged every ten."""

    def __init__(self, settings: Settings, clock: Callable[[], float] = time.monotonic) -> None:
        self.translator = BatchTranslator(settings, self._pick)
        self._clock = clock
        self._spent_until: dict[Kind, float] = {}
        self._forgotten = self._quieted = clock()
        self._logged: set[tuple[Kind, str]] = set()

    def report(self, kind: Kind, topic: str) -> None:
        """After each batch."""
        now = self._clock()
        if now - self._quieted > _QUIET_SECONDS:
            self._logged, self._quieted = set(), now
        for notice in self.translator.notices(kind).drain():
            if notice.level == "warning":
                metrics.INPUT_WARNINGS.labels(kind, notice.code).inc()
                key = kind, notice.what[:60]
                if key not in self._logged and len(self._logged) < _MOST_LINES:
                    self._logged.add(key)
                    log.warning("%s: %s %s", topic, notice.what, notice.remedy)
        if now - self._forgotten > _FORGET_SECONDS:
            self.translator.forget()
            self._forgotten = now

    def _pick(self, kind: Kind, messages: Sequence[bytes]) -> Sequence[bytes]:
        now = self._clock()
        since = max(self._spent_until.get(kind, -1e18), now - _MOST_LOOKS / _LOOKS_A_SECOND)
        if not (count := min(int((now - since) * _LOOKS_A_SECOND), len(messages))):
            return ()
        self._spent_until[kind] = since + count / _LOOKS_A_SECOND
        step = len(messages) // count
        return messages[int(now * 997) % step :: step][:count]  # not always the same place in a batch
