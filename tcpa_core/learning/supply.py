"""How many auctions a campaign meets, by the hour of the day and the day of the week."""

import math
from typing import NamedTuple

import numpy as np

from tcpa_core.arrays import Floats, compiled, median
from tcpa_core.books.ledger import SUPPLY
from tcpa_core.landscape.landscape import Landscape
from tcpa_core.landscape.spans import observed_seconds
from tcpa_core.learning.hours import Hours
from tcpa_core.times import DAY, HOUR

_PROFILE_DAYS, _PROFILE_WEEKS = 14, 8
# The flat profile counts as this many auctions in each hour, and as this share of a week.
_FLAT_AUCTIONS, _FLAT_WEEKS = 5.0, 0.05
_LEVEL_HALF_LIFE_HOURS = 12.0


class Supply(NamedTuple):
    """Profiles are by UTC, and their mean is 1."""

    by_hour: Floats
    by_weekday: Floats  # from Thursday, as the epoch is
    daily: float  # auctions in an average day, at the present level
    log_variance: float  # of one day's supply around the day before's

    def auctions(self, times: Floats) -> Floats:
        """The auctions to expect between each of these times and the next."""
        return _between(self.by_hour, self.by_weekday, times / HOUR) * (self.daily / 24)


def flat_supply(daily: float) -> Supply:
    return Supply(np.ones(24), np.ones(7), daily, 0.0)


def fit_supply(hours: Hours, since: float) -> Supply:
    """`since` is when the campaign's present run of auctions began. A profile needs one whole day, or week."""
    first, last = max(since / HOUR, hours.start), max(hours.last_auction / HOUR, hours.start)
    return Supply(*_fit(hours.table[SUPPLY], hours.start, first, last))


def per_day(landscape: Landscape, supply: Supply | None) -> float:
    """The factor from the landscape's decayed totals to daily volumes. The landscape is not empty."""
    rate = landscape.halvings_per_second
    seconds = observed_seconds(landscape.spans, landscape.auctions, rate)
    first, last = landscape.spans[-1]
    if supply and knows_the_day(landscape):
        # Decay favours the last hours; whether those were busy or quiet ones says nothing of the day.
        seconds *= _decayed_mean(
            supply.by_hour, max(first, last - _PROFILE_DAYS * DAY) / HOUR, last / HOUR, rate * HOUR
        )
    return DAY / seconds


def knows_the_day(landscape: Landscape) -> bool:
    """Whether `per_day` has a use for the supply's profile."""
    first, last = landscape.spans[-1]
    return last - first >= 2 * DAY + HOUR and landscape.halvings_per_second > 0


@compiled
def _decayed_mean(by_hour: Floats, first: float, last: float, halvings: float) -> float:
    total, weight = 0.0, 1.0
    for hour in range(int(last), int(first) - 1, -1):
        earlier = 2 ** ((max(hour, first) - last) * halvings)
        total, weight = total + (weight - earlier) * by_hour[hour % 24], earlier
    return total / (1 - weight) if weight < 1 else 1.0


@compiled
def _fit(counts: Floats, start: int, first: float, last: float) -> tuple[Floats, Floats, float, float]:
    end = int(last)
    by_weekday, by_hour, spare = _by_weekday(counts, start, first, end), np.ones(24), np.empty(_PROFILE_DAYS)
    days = max(min(int((end - first) // 24), _PROFILE_DAYS), 0)
    shares, variance, before = np.empty((days, 24)), 0.0, 0.0
    for day in range(days):
        total = 0.0
        for hour in range(end - 24 * (day + 1), end - 24 * day):
            shares[day, hour % 24] = counts[hour - start] / by_weekday[hour // 24 % 7] + _FLAT_AUCTIONS / days
            total += shares[day, hour % 24]
        for clock in range(24):
            shares[day, clock] *= 24 / total
        variance += math.log(total / before) ** 2 / (days - 1) if day else 0.0
        before = total
    total = 0.0
    for clock in range(24 if days else 0):
        # The median, so that an outage or a step in the supply on one day does not pass for a daily habit.
        for day in range(days):
            spare[day] = shares[day, clock]
        by_hour[clock] = median(spare, days)
        total += by_hour[clock] / 24
    for clock in range(24 if days else 0):
        by_hour[clock] /= total

    seen, usual, weight = 0.0, 0.0, 1.0
    for hour in range(end, max(int(first), end - 7 * 24) - 1, -1):
        passed = min(hour + 1, last) - max(hour, first)
        seen += weight * counts[hour - start]
        usual += weight * passed * by_hour[hour % 24] * by_weekday[hour // 24 % 7]
        weight *= 0.5 ** (1 / _LEVEL_HALF_LIFE_HOURS)
    for weekday in range(7):
        variance += math.log(by_weekday[weekday] / by_weekday[weekday - 1]) ** 2 / 7
    return by_hour, by_weekday, 24 * seen / max(usual, 1 / HOUR), variance


@compiled
def _by_weekday(counts: Floats, start: int, first: float, end: int) -> Floats:
    weeks = max(min((end // 24 - math.ceil((first - 1) / 24)) // 7, _PROFILE_WEEKS), 0)
    days, factors, spare = np.zeros((weeks, 7)), np.ones(7), np.empty(_PROFILE_WEEKS)
    for week in range(weeks):
        total = 0.0
        for hour in range(max((end // 24 - 7 * (week + 1)) * 24, start), (end // 24 - 7 * week) * 24):
            days[week, hour // 24 % 7] += counts[hour - start]
            total += counts[hour - start]
        for weekday in range(7):
            days[week, weekday] = 7 * (days[week, weekday] + 24) / (total + 7 * 24)
    total = 0.0
    for weekday in range(7):
        for week in range(weeks):
            spare[week] = days[week, weekday]
        factors[weekday] = (weeks * max(median(spare, weeks), 0.1) + _FLAT_WEEKS) / (weeks + _FLAT_WEEKS)
        total += factors[weekday] / 7
    for weekday in range(7):
        factors[weekday] /= total
    return factors


@compiled
def _between(by_hour: Floats, by_weekday: Floats, times: Floats) -> Floats:
    hours = np.zeros(len(times) - 1)
    for i in range(len(hours)):
        for hour in range(int(times[i]), int(times[i + 1]) + 1):
            passed = min(hour + 1, times[i + 1]) - max(hour, times[i])
            hours[i] += max(passed, 0.0) * by_hour[hour % 24] * by_weekday[hour // 24 % 7]
    return hours
