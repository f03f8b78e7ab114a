"""Reading a campaign's logbook: what was in force at a time, and what changed between two."""

import math
from dataclasses import dataclass

from msgspec import Struct

from tcpa_core.campaigns.results.logbook import Period, mean
from tcpa_core.campaigns.results.notes import SEEKS_REVENUE, STATUSES, UNITS, Note
from tcpa_core.campaigns.results.reasons import reasons
from tcpa_core.recommendation import BidUnit, Status
from tcpa_core.times import format_time


class BidChange(Struct, gc=False):
    """A published bid, to the minute, and why it differs from `previous_bid`, which is the one on record before it."""

    time: str
    previous_bid: float | None
    bid: float | None
    bid_unit: BidUnit
    status: Status
    reasons: list[str]


class DayForecast(Struct, gc=False):
    """`revenue` and `roas` are null where no revenue is predicted or reported."""

    spend: float
    conversions: float
    revenue: float | None
    cpa: float | None
    roas: float | None


@dataclass
class Past:
    notes: list[Note]
    periods: list[Period]

    def in_force_before(self, time: float) -> tuple[float | None, float | None, float | None, float | None]:
        """The target CPA, the target ROAS, the daily budget and the bid."""
        if (note := next((note for note in reversed(self.notes) if note.minute * 60 < time), None)) is None:
            return None, None, None, None
        cpa, roas = (None, _shown(note.target)) if note.flags & SEEKS_REVENUE else (_shown(note.target), None)
        return cpa, roas, _shown(note.daily_budget), _shown(note.bid)

    def forecast(self, start: float, end: float) -> DayForecast | None:
        """None unless there was one all the time. The latest is taken to hold until `end`."""
        _, spend, conversions, revenue = mean(self.periods, int(start // 60), int(end // 60))
        if math.isnan(spend):
            return None
        cpa, roas = spend / conversions if conversions else math.nan, revenue / spend if spend else math.nan
        return DayForecast(
            _shown(spend) or 0.0, _shown(conversions) or 0.0, *map(_shown, (revenue, cpa, roas))
        )

    def changes(self, start: float, end: float) -> list[BidChange]:
        return [
            BidChange(
                format_time(new.minute * 60),
                old and _shown(old.bid),
                _shown(new.bid),
                UNITS[new.unit],
                STATUSES[new.status],
                reasons(old, new),
            )
            for old, new in zip([None, *self.notes], self.notes, strict=False)
            if start <= new.minute * 60 < end and (old is None or _gist(old) != _gist(new))
        ]


def _gist(note: Note) -> object:
    bid = note.bid if note.bid >= 0 else STATUSES[note.status]
    return bid, note.unit, note.target, note.daily_budget, note.total_budget


def _shown(amount: float) -> float | None:
    """Four bytes hold seven digits."""
    return float(f"{amount:.7g}") if math.isfinite(amount) else None
