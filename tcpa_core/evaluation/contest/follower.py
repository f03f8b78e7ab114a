"""An engine as a bidder in the contest: it gets each tick as messages, and its published bid is placed."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from tcpa_core.evaluation.contest.case import Case, Tick
from tcpa_core.evaluation.following import Recommender, obey
from tcpa_core.evaluation.hindsight import Bid
from tcpa_core.evaluation.market_draws import Supply
from tcpa_core.evaluation.market_outcomes import Tracker
from tcpa_core.evaluation.market_round import Offers, Round, billed_units
from tcpa_core.evaluation.market_spec import DAY, START
from tcpa_core.recommendation import Recommendation


def goal_of(case: Case, *, flight: bool = True) -> dict[str, Any]:
    """A case's goal. As a flight it says what the rivals know: that the CPA is judged over the whole run."""
    goal = {
        "campaign_id": case.spec.campaigns[0].campaign_id,
        "target_cpa": case.target_cpa,
        "strategy": "value",
    }
    if case.daily_budget < inf:
        goal |= {"daily_budget": case.daily_budget, "pacing": True}
    return goal | ({"start": START, "end": START + case.days * DAY} if flight else {})


class Follower:
    """Bids `opening` until the engine gives a bid. Where it stays out, the log has a bid of zero."""

    def __init__(self, case: Case, engine: Recommender, goal: Mapping[str, Any], opening: Bid | None) -> None:
        self._case, self._engine, self._opening = case, engine, opening
        self._tracker = Tracker()
        self._published: Recommendation | None = None
        engine.set_goal(goal)

    def bid(self, now: float) -> Bid | None:
        return obey(self._published, self._opening, now)

    def observe(self, tick: Tick) -> None:
        spec, supply = self._case.spec, Supply._make(column[tick.rows] for column in self._case.supply)
        ecpm = tick.offered_cpm[:, None]
        offers = Offers(
            np.ones(ecpm.shape, dtype=bool), ecpm, ecpm / billed_units(spec, supply), np.ones(ecpm.shape)
        )
        played = Round(spec, supply, offers, "contest", tick.rows.start)
        self._engine.add_auctions(played.auctions_json())
        self._engine.add_outcomes(self._tracker.report(played, tick.end))
        self._published = next(iter(self._engine.publish()), self._published)
