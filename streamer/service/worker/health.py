"""Whether the worker is getting anywhere."""

import time


class Health:
    """Each part that should be busy beats when it makes progress. Safe to call from any thread."""

    def __init__(self, stall_seconds: float) -> None:
        self._stall_seconds = stall_seconds
        self._beats: dict[str, float] = {}

    def beat(self, part: str) -> None:
        self._beats[part] = time.monotonic()

    def expect(self, part: str) -> None:
        """Start watching a part, unless it is watched already."""
        self._beats.setdefault(part, time.monotonic())

    def excuse(self, part: str) -> None:
        self._beats.pop(part, None)

    def silent_seconds(self) -> float:
        now = time.monotonic()
        return now - min(self._beats.copy().values(), default=now)

    def stalled(self) -> list[str]:
        limit = time.monotonic() - self._stall_seconds
        return [part for part, beat in self._beats.copy().items() if beat < limit]
