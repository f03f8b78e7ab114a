"""Which campaigns are worth working out again, and in which order."""

import numpy as np

from tcpa_core.arrays import Ints, Records, with_room

# A campaign is reviewed when its evidence has grown by this share, or this long after any growth.
_GROWTH = 0.01
REVIEW_SECONDS = 30.0

_LINE = np.dtype(
    [
        ("fresh", "f8"),  # rows since the last review
        ("needed", "f8"),  # fresh rows that call for a review; infinite for a campaign with no goal
        ("urgent", "?"),  # its goal changed
        ("refresh_time", "f8"),
        # Each of the next two ends at an event time or at a time on the caller's clock, whichever is first.
        ("quiet_time", "f8"),
        ("quiet_clock", "f8"),
        ("review_time", "f8"),
        ("review_clock", "f8"),
    ]
)
_NEW = (0.0, np.inf, False, np.inf, -np.inf, -np.inf, np.inf, np.inf)


class Agenda:
    """One line for each campaign, by its number, so that a pass over all of them is a few array operations."""

    def __init__(self) -> None:
        self._lines: Records = np.zeros(0, _LINE)

    def make_room(self, count: int) -> None:
        self._lines = with_room(self._lines, count, _NEW)

    def gained(self, numbers: Ints, rows: Ints) -> None:
        """`numbers` are distinct."""
        self._lines["fresh"][numbers] += rows

    def hurry(self, number: int) -> None:
        self._lines["urgent"][number] = True

    def revisit(self, number: int) -> None:
        """Review it as soon as it may publish, whether or not rows come."""
        self._lines["needed"][number] = 1
        self._lines["fresh"][number] += 1

    def reviewed(self, number: int, evidence: float, refresh_time: float, time: float, clock: float) -> None:
        quiet = self._lines[number].item()[4:6]
        needed = max(1.0, _GROWTH * evidence)
        self._lines[number] = (
            0,
            needed,
            False,
            refresh_time,
            *quiet,
            time + REVIEW_SECONDS,
            clock + REVIEW_SECONDS,
        )

    def retire(self, number: int) -> None:
        self._lines[number] = _NEW

    def keep_quiet(self, number: int, until_time: float, until_clock: float) -> None:
        line = self._lines[number]
        line["quiet_time"], line["quiet_clock"] = until_time, until_clock

    def urgent(self) -> list[int]:
        numbers: list[int] = np.flatnonzero(self._lines["urgent"]).tolist()
        return numbers

    def due(self, time: float, clock: float) -> Ints:
        """Those about to expire first, then those whose evidence has grown most."""
        lines = self._lines
        growth = lines["fresh"] / lines["needed"]
        expiring = time >= lines["refresh_time"]
        waited = (time >= lines["review_time"]) | (clock >= lines["review_clock"])
        may_publish = (time >= lines["quiet_time"]) | (clock >= lines["quiet_clock"])
        due = np.flatnonzero(
            (expiring | (growth >= 1) | (waited & (growth > 0))) & may_publish & ~lines["urgent"]
        )
        # Waiting adds weight too, so that no campaign is passed over for ever on a busy worker.
        overdue = np.clip(clock - lines["review_clock"][due], 0, None)
        priority = np.where(expiring[due], np.inf, growth[due] + overdue)
        return due[np.argsort(-priority, kind="stable")]
