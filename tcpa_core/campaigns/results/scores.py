"""The scores of a set of campaigns, as arrays, so that a list or a sum over all of them loads none."""

import math
from typing import NamedTuple

import numpy as np

from tcpa_core.arrays import Ints, Records, with_room
from tcpa_core.campaigns.results.levels import amount_of
from tcpa_core.campaigns.results.score import NEAR, Score
from tcpa_core.policy.publishing import Decision
from tcpa_core.times import DAY

# Under these a campaign is meant to buy, so what it has paid still matters.
_BIDDING = ("on_target", "budget_limited", "inventory_limited", "learning")
_LINE = np.dtype([("off_target", "f4"), ("forecast", "f4"), ("spend", "f4"), ("day", "i4"), ("far", "?")])
_NEW = (math.nan, math.nan, 0.0, 0, False)


class Fleet(NamedTuple):
    """Sums over campaigns, each for its last whole day. Those of several sets add up."""

    spend_within: float = 0.0  # of the campaigns within 10% of their target
    spend_over: float = 0.0
    spend_under: float = 0.0
    spend_unknown: float = 0.0  # with no target, or too few conversions to tell
    forecast_spend: float = 0.0  # of those that had a forecast all day
    actual_spend: float = 0.0  # of the same
    forecast_error: float = 0.0  # the sum of the differences between the two, without their signs
    far_off: float = 0.0  # a count of campaigns


class Scores:
    def __init__(self) -> None:
        self._lines: Records = np.zeros(0, _LINE)

    def make_room(self, count: int) -> None:
        self._lines = with_room(self._lines, count, _NEW)

    def note(self, number: int, decision: Decision) -> None:
        if decision.score:
            score = Score.of(decision)
            # A score may be newer than its decision, though not by a year.
            day = score.time(decision.time + 365 * DAY) // DAY
            spends = amount_of(score.forecast_spend), amount_of(score.spend)
            # Cheaper than the target is no fault where the budget or the supply is what limits the bid.
            matters = decision.status in _BIDDING if score.cost > 0 else decision.status == "on_target"
            self._lines[number] = score.off_target, *spends, day, score.far and matters

    def off_target(self, numbers: Ints) -> Records:
        """NaN where it is not known."""
        return self._lines["off_target"][numbers].astype(float).round(3)

    def verdict(self, number: int) -> tuple[float | None, bool]:
        """`off_target` and `far_off` of one campaign."""
        [off] = self.off_target(np.array([number])).tolist()
        return None if math.isnan(off) else off, bool(self._lines["far"][number])

    def far_off(self, numbers: Ints) -> Records:
        return self._lines["far"][numbers]

    def fleet(self, now: float) -> Fleet:
        """Without the campaigns that have not been worked out today or yesterday."""
        lines = self._lines[self._lines["day"] >= now // DAY - 1] if math.isfinite(now) else self._lines[:0]
        off, forecast, spend = (lines[name].astype(float) for name in ("off_target", "forecast", "spend"))
        groups = np.abs(off) <= NEAR, off > NEAR, off < -NEAR, np.isnan(off)
        foreseen = ~np.isnan(forecast)
        sums = forecast[foreseen], spend[foreseen], np.abs(forecast - spend)[foreseen], lines["far"]
        return Fleet(*(float(part.sum()) for part in (*(spend[group] for group in groups), *sums)))
