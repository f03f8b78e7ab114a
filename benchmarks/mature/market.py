"""What a month-old exchange sends: the auctions of `Workload`, their clicks, late conversions, and goals."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from benchmarks.workload import SLOT_DECAY, Ads, Workload, campaign_id

NOW = 1_781_523_000.0  # 11:30 UTC on a Monday; the history ends here
USUAL_RATE = 20_000  # auctions a second, all through the history
KINDS = 20  # a campaign's rank modulo this gives its bids, its rates and its kind of goal
CLICK_LAG_SECONDS, MEAN_DELAY_SECONDS, MEAN_REVENUE = 10.0, 86_400.0, 80.0
_ROAS_KINDS, _WINDOW_KINDS, _MEMBER_KIND, PORTFOLIO_SIZE = (4, 5), (8, 9), 19, 10


@dataclass(frozen=True)
class Market(Workload):
    """Half the goals are paced, a tenth have a ROAS, a tenth a window, and a twentieth are in portfolios of ten.

    The logged bids do not follow the recommendations.
    """

    click_rate: float = 0.015

    @classmethod
    def from_now(cls, auctions: int, campaigns: int, auctions_per_second: float = USUAL_RATE) -> "Market":
        end = NOW + auctions / auctions_per_second
        return cls(auctions, campaigns, auctions_per_second=auctions_per_second, end_seconds=end)

    @cached_property
    def _traits(self) -> np.ndarray:
        kinds = np.array([[1.0], [self.click_rate], [0.04]]) * np.random.default_rng(0).lognormal(
            0, 0.35, (3, KINDS)
        )
        return kinds[:, np.arange(self.campaigns) % KINDS]

    @cached_property
    def rates(self) -> np.ndarray:
        """The auctions that each campaign enters in a second."""
        low, high = float(self.candidates), 1e3 * self.candidates
        # Find how many draws with repeats give as many different campaigns as there are candidates.
        for _ in range(40):
            draws = (low + high) / 2
            shares = -np.expm1(-draws * self._zipf)
            low, high = (draws, high) if shares.sum() < self.candidates else (low, draws)
        return shares * self.auctions_per_second

    def past(self, auctions: int, seconds: float) -> "Market":
        """A sample of so many of the auctions before `NOW`."""
        return replace(
            self, auctions=auctions, seed=1, auctions_per_second=auctions / seconds, end_seconds=NOW
        )

    def stream(self) -> Iterator[tuple[float, list[bytes], list[bytes]]]:
        """In chunks: the time of the last auction, the auctions, and the outcomes that came meanwhile."""
        for numbers, seconds, contexts, ads in self._auctions():
            lines = self._lines(numbers, seconds, contexts, ads).splitlines()
            yield float(seconds[-1]), lines, list(self._outcomes(numbers, seconds, ads))

    def _outcomes(self, numbers: np.ndarray, seconds: np.ndarray, ads: Ads) -> Iterator[bytes]:
        """In a steady market, conversions of earlier clicks come as often as those of these clicks will."""
        rng = np.random.default_rng([self.seed, 4, numbers[0]])
        chances = ads.pctr / 1e6 * SLOT_DECAY ** (ads.position - 1) * (ads.position <= self.slots)
        for row, column in np.argwhere(rng.random(chances.shape) < chances).tolist():
            rank, time, name = int(ads.campaign[row, column]), seconds[row], f"{numbers[row]}-{column}"
            both = {"campaign_id": campaign_id(rank), "time": round(time, 3)}
            click = {"type": "click", "outcome_id": f"k{name}", "cost": ads.cost[row, column] / 1e4}
            yield json.dumps(both | click | {"auction_time": round(time - CLICK_LAG_SECONDS, 3)}).encode()
            if rng.random() < ads.pcvr[row, column] / 1e6:
                sale = {"type": "conversion", "outcome_id": f"s{name}"}
                sale["auction_time"] = round(time - min(rng.exponential(MEAN_DELAY_SECONDS), 2e6), 3)
                if has_revenue(rank):
                    sale["revenue"] = round(rng.gamma(2, MEAN_REVENUE / 2), 2)
                yield json.dumps(both | sale).encode()


def has_revenue(rank: int) -> bool:
    return rank % KINDS in _ROAS_KINDS


def portfolio_of(rank: int) -> str | None:
    return f"portfolio-{rank // KINDS // PORTFOLIO_SIZE}" if rank % KINDS == _MEMBER_KIND else None


def own_goal(rank: int, cpa: float, daily_spend: float) -> dict[str, Any]:
    """Near what the logged bids pay. For a member, its part of its portfolio's."""
    rng, kind = np.random.default_rng([5, rank]), rank % KINDS
    target = cpa * rng.uniform(0.8, 1.3)
    goal: dict[str, Any] = (
        {"target_roas": round(MEAN_REVENUE / target, 2)}
        if has_revenue(rank)
        else {"target_cpa": round(target, 2)}
    )
    if kind in _WINDOW_KINDS:
        goal["target_window"] = "14d"
    if kind % 2:
        goal |= {"daily_budget": round(daily_spend * rng.uniform(0.8, 1.5), 2), "pacing": True}
    return goal
