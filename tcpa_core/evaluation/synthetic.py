"""Advertisers who bid by hand in the simulated market, and goals that suit them: a synthetic log."""

from collections.abc import Iterator
from typing import Any, Final

import numpy as np

from tcpa_core.evaluation.market import Bid, Market, MarketSpec, Round
from tcpa_core.evaluation.market_spec import DAY, HOUR

_REBID_SECONDS: Final = 4 * HOUR
_AUCTIONS_A_STEP: Final = 5_000


class ManualBidders:
    """Every four hours each campaign draws a new bid around its usual one, with log-deviation `spread`."""

    def __init__(self, market: Market, spread: float, seed: int = 0) -> None:
        self.market = market
        self._spread = spread
        self._rng = np.random.default_rng([seed, 1])
        self._bids: dict[str, Bid] = {}
        self._next_rebid = market.now

    def play_until(self, end: float) -> Iterator[Round]:
        """Step the market up to `end`, in epoch seconds, in steps of bounded size."""
        market = self.market
        longest = _AUCTIONS_A_STEP * DAY / market.spec.auctions_per_day
        while end - market.now > 1e-6:
            if self._next_rebid - market.now < 1e-6:
                self._next_rebid += _REBID_SECONDS
                self._bids = {
                    c.campaign_id: Bid(round(c.bid * self._rng.lognormal(0, self._spread), 4), c.billing)
                    for c in market.spec.campaigns
                }
            yield market.step(min(longest, min(end, self._next_rebid) - market.now), self._bids)


def plausible_goals(spec: MarketSpec, strategy: str = "flat") -> list[dict[str, Any]]:
    """A goal for each campaign, with a target near the CPA of its usual bid. Every third has a tight budget.

    The figures are rules of thumb, so that they cost nothing to work out for any number of campaigns.
    """
    popularity = sum(campaign.popularity for campaign in spec.campaigns)
    goals = []
    for number, campaign in enumerate(spec.campaigns, 1):
        bid_cpc = campaign.bid if campaign.billing == "cpc" else campaign.bid / (1000 * campaign.ctr)
        paid_cpc = bid_cpc * (1.0 if spec.pricing == "first_price" else 0.8)
        goal = {
            "campaign_id": campaign.campaign_id,
            "target_cpa": float(f"{paid_cpc / campaign.cvr:.3g}"),
            "strategy": strategy,
        }
        if number % 3 == 0:
            entered = spec.auctions_per_day * min(1, spec.entrants * campaign.popularity / popularity)
            goal["daily_budget"] = float(f"{0.15 * entered * campaign.ctr * paid_cpc:.3g}")
        goals.append(goal)
    return goals
