"""The calendar periods that a budget can be for: the day, the week from Monday and the month, in a time zone."""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from tcpa_core.arrays import Ints
from tcpa_core.books.timeline import QUARTER
from tcpa_core.limits import MAX_FLIGHT_DAYS
from tcpa_core.times import DAY

Span = tuple[float, float]  # from a start up to an end


def calendar_periods(zone: ZoneInfo, now: float) -> tuple[Span, Span, Span]:
    """The day, the week and the month that hold a time."""
    return _periods(zone, now // QUARTER * QUARTER)


@lru_cache(maxsize=1_024)
def _periods(zone: ZoneInfo, now: float) -> tuple[Span, Span, Span]:
    today = datetime.fromtimestamp(now, zone).date()
    monday, first = today - timedelta(today.weekday()), today.replace(day=1)
    return (
        (midnight(today, zone), midnight(today + timedelta(1), zone)),
        (midnight(monday, zone), midnight(monday + timedelta(7), zone)),
        (midnight(first, zone), midnight((first + timedelta(31)).replace(day=1), zone)),
    )


def midnight(day: date, zone: ZoneInfo) -> float:
    """The time at which a day begins."""
    return datetime.combine(day, time(), zone).timestamp()


@lru_cache(maxsize=1_024)
def midnights(zones: frozenset[ZoneInfo], utc_day: int) -> Ints:
    """Every midnight of these zones, in order, over all the days that the books keep up to this day of the epoch."""
    last = datetime.fromtimestamp(utc_day * DAY, ZoneInfo("UTC")).date() + timedelta(2)
    days = [last - timedelta(ago) for ago in range(MAX_FLIGHT_DAYS + 6)]
    return np.unique([int(midnight(day, zone)) for zone in zones for day in days])
