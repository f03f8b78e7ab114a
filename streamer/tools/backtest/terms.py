"""The parts of a goal that results are held against."""

from collections.abc import Mapping
from datetime import date, datetime
from math import inf
from typing import NamedTuple

from tcpa_core.ingest.goals import EVERY_CAMPAIGN, budget_zone, goal_key
from tcpa_core.messages import Goal
from tcpa_core.times import parse_time


class Period(NamedTuple):
    """The auctions of one day of the budget that are alike in what they count for."""

    day: date
    scored: bool
    in_flight: bool
    excluded: bool


class Terms:
    """A goal together with its portfolio's, which is `shared`; without one, `shared` is the goal itself."""

    def __init__(self, goal: Goal, goals: Mapping[str, Goal]) -> None:
        portfolio, everyone = (
            goals.get(goal_key(Goal(portfolio_id=name))) for name in (goal.portfolio_id, EVERY_CAMPAIGN)
        )
        self.goal, self.shared = goal, portfolio if portfolio and goal.portfolio_id is not None else goal
        self._zone = budget_zone(self.shared)
        start, end = self.shared.start or goal.start, self.shared.end or goal.end
        self._flight = -inf if start is None else parse_time(start), inf if end is None else parse_time(end)
        above = [each for each in (goal, self.shared, everyone) if each]
        self._excluded = [
            (parse_time(s.start), parse_time(s.end)) for each in above for s in each.exclusions or ()
        ]
        sales = [
            parse_time(time) for each in above for s in each.adjustments or () for time in (s.start, s.end)
        ]
        # The times at which its bid or its period may change.
        self.turns = {*self._flight, *sales, *(time for span in self._excluded for time in span)}

    def period(self, time: float, scored: bool) -> Period:
        """The period of an auction at `time`."""
        return Period(
            datetime.fromtimestamp(time, self._zone).date(),
            scored,
            self._flight[0] <= time < self._flight[1],
            any(start <= time < end for start, end in self._excluded),
        )
