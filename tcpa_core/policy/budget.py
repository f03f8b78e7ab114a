"""From what is left of a budget, and from the surplus on a target, to limits on a typical day."""

import math
from typing import NamedTuple

from tcpa_core.policy.standing import Results, Standing
from tcpa_core.policy.terms import Terms
from tcpa_core.times import DAY

# A window's surplus is spent, or its overrun paid back, over this share of its length. A flight's takes the rest of
# the flight if that is longer.
_HORIZON_SHARE = 0.25
# At this many conversions that goes at half the pace: the surplus of a small count is mostly luck.
_FEW_CONVERSIONS = 100.0
# The last moments of a flight are planned as if there were this share of a day's supply.
_LEAST_DAYS = 1 / 200


class Limits(NamedTuple):
    budget: float  # a typical day's spend at the bid that just uses up what is left
    allowance: float = 0.0  # a typical day's spend beyond the target, or if negative short of it


def limits_of(terms: Terms, standing: Standing | None, by_the_hour: bool = True) -> Limits:
    """Without `by_the_hour`, a daily budget is planned as for a typical day, whatever is left of it."""
    if standing is None:
        return Limits(terms.daily_budget)
    budget, left_today = terms.daily_budget, terms.daily_budget - standing.spent_today(terms)
    if terms.paced and budget < math.inf and by_the_hour:
        today, tomorrow = standing.days[:2]
        borrowed = terms.daily_budget * standing.look_ahead / tomorrow if tomorrow else 0.0
        budget = (left_today + borrowed) / max(today + standing.look_ahead, _LEAST_DAYS)
    longer = terms.budgets(standing.spent, standing.time)[terms.paced_budgets[0] < math.inf :]
    for amount, left, (start, end), _ in longer:
        days = standing.supply_until(min(end, terms.end), at_midnight=end < terms.end)
        if len(days) == 1 and end < terms.end:
            days, left = (
                [days[0] + standing.look_ahead],
                left + amount * standing.look_ahead * DAY / (end - start),
            )
        budget = min(budget, _level(left, days, [left_today, *[terms.daily_budget] * (len(days) - 1)]))
    allowance = _allowance(terms, standing, standing.results) if terms.averages and standing.results else 0.0
    return Limits(max(budget, 0.0), allowance)


def whats_left(terms: Terms, standing: Standing) -> tuple[float, float, float]:
    """Of the budget that will be spent first: what is left, the spend a second that would just use that up, and
    the amount that the bid is planned with."""
    budgets = terms.budgets(standing.spent, standing.time)
    if not budgets:
        return math.inf, 0.0, math.inf
    amount, left, (start, end), _ = min(budgets, key=lambda budget: budget.left)
    borrowed = amount * standing.look_ahead * DAY / (end - start) if end == standing.midnight else 0.0
    return left, left / max(min(end, terms.end) - standing.time, 1.0), left + borrowed


def _allowance(terms: Terms, standing: Standing, results: Results) -> float:
    days = _HORIZON_SHARE * min(terms.window, terms.end - terms.start) / DAY
    if terms.window >= terms.end - terms.start:
        days = max(days, sum(standing.supply_until(terms.end, at_midnight=False)))
    surplus = terms.target * (results.value - results.reserve) - results.spend
    # The reserve is put by as fast as the pending conversions have built up.
    saving = terms.target * results.reserve / max((standing.time - results.since) / DAY, 1.0)
    count = results.conversions + results.pending
    return (surplus / days - saving) * count / (count + _FEW_CONVERSIONS)


def _level(left: float, days: list[float], caps: list[float]) -> float:
    """The one pace that spends `left` on these days' supply, where no day may spend more than its cap."""
    supply = sum(days)
    for most, day in sorted((cap / day, day) for cap, day in zip(caps, days, strict=True) if day > 0):
        if left <= most * supply:
            break
        left, supply = left - most * day, supply - day
    return left / max(supply, _LEAST_DAYS)
