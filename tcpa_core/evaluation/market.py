"""A seeded ad market that is stepped through time with given bids. It shares no code with the estimators.

>>> market = Market(MarketSpec(varied_campaigns(8)), seed=1)
>>> hour = market.step(3600, {"campaign-1": Bid(1.5, "cpc")})
>>> auctions, outcomes = hour.auctions(), hour.outcomes        # message dicts, in order of time
>>> hour.entries("campaign-1").result(Bid(3.0, "cpc")).cpa > hour.expected("campaign-1").cpa
True

The random draws depend on the seed and the steps' lengths, never on bids: two markets of one seed that are
bid in differently see the same auctions and the same users.
"""

import heapq
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcpa_core.evaluation.hindsight import Bid, Floats, Ints
from tcpa_core.evaluation.market_round import Round, Supply
from tcpa_core.evaluation.market_spec import (
    DAY,
    HOUR,
    START,
    CampaignSpec,
    MarketSpec,
    Outage,
    PriceShock,
    Segment,
    varied_campaigns,
)

__all__ = [
    "Bid",
    "CampaignSpec",
    "Market",
    "MarketSpec",
    "Outage",
    "PriceShock",
    "Round",
    "Segment",
    "varied_campaigns",
]


class Market:
    """A market with a clock, `now`, in epoch seconds. `spec` may be replaced between steps."""

    def __init__(self, spec: MarketSpec, seed: int = 0, start: float = START) -> None:
        self.spec = spec
        self.now = start
        self._rng = np.random.default_rng(seed)
        self._prefix = f"{seed}-{start:.0f}"
        self._auctions = 0
        self._pending: list[tuple[float, str, dict[str, Any]]] = []

    def step(self, seconds: float, bids: Mapping[str, Bid | None] | None = None) -> Round:
        """Run the auctions of the next `seconds`.

        A campaign that `bids` does not name bids as its spec says. `None` keeps it out of the auctions and
        the log, while a bid of zero is logged and loses. Any unit suits any billing: the bidder converts.
        """
        supply = self._draw(seconds)
        played = Round(self.spec, supply, bids or {}, self._prefix, self._auctions)
        self._auctions += len(supply.time)
        self.now += seconds
        for outcome in played.caused():
            time = outcome["time"]
            if outcome["type"] == "click" or not any(
                gap.start <= time < gap.end for gap in self.spec.outages
            ):
                heapq.heappush(self._pending, (time, outcome["outcome_id"], outcome))
        while self._pending and self._pending[0][0] <= self.now:
            played.outcomes.append(heapq.heappop(self._pending)[2])
        return played

    def _cycle(self, time: Floats, amplitude: float) -> Floats:
        return 1 + amplitude * np.cos(2 * np.pi * (time - self.spec.peak_hour * HOUR) / DAY)

    def _arrivals(self, seconds: float) -> Floats:
        """Poisson arrivals, thinned to follow the daily cycle, to the millisecond."""
        peak = 1 + self.spec.supply_cycle
        count = self._rng.poisson(self.spec.auctions_per_day * peak * seconds / DAY)
        time = np.floor((self.now + np.sort(self._rng.random(count)) * seconds) * 1000) / 1000
        kept: Floats = time[self._rng.random(count) * peak < self._cycle(time, self.spec.supply_cycle)]
        return kept

    def _entrants(self, count: int) -> Ints:
        """The campaigns in each auction, drawn by popularity. A seat drawn twice stays empty, as -1."""
        campaigns = self.spec.campaigns
        if len(campaigns) <= self.spec.entrants:
            return np.tile(np.arange(len(campaigns)), (count, 1))
        popularity = np.array([campaign.popularity for campaign in campaigns])
        seats = self._rng.choice(len(campaigns), (count, self.spec.entrants), p=popularity / popularity.sum())
        seats.sort(axis=1)
        seats[:, 1:][seats[:, 1:] == seats[:, :-1]] = -1
        return seats

    def _draw(self, seconds: float) -> Supply:
        spec, rng = self.spec, self._rng
        time = self._arrivals(seconds)
        count = len(time)
        shares = np.array([segment.share for segment in spec.segments])
        segment = rng.choice(len(shares), count, p=shares / shares.sum())
        ctr_factor, cvr_factor, price_factor = np.array([(s.ctr, s.cvr, s.price) for s in spec.segments])[
            segment
        ].T[:, :, None]
        campaign = self._entrants(count)
        traits = [
            (c.ctr, c.cvr, c.pctr_bias, c.pcvr_bias, c.pcvr_slope, c.delay_hours, c.logs_pcvr)
            for c in spec.campaigns
        ]
        ctr, cvr, pctr_bias, pcvr_bias, slope, delay, predicts = np.array(traits).T[:, campaign]

        # A good user is good for everyone, so dearer auctions hold better impressions.
        user = rng.standard_normal((count, 1))

        def scores(columns: int, common: float) -> Floats:
            own: Floats = np.sqrt(1 - common**2) * rng.standard_normal((count, columns))
            return common * user + own

        ctr = ctr * ctr_factor * _mean_one(scores(campaign.shape[1], 0.5), spec.ctr_spread)
        intent = scores(campaign.shape[1], 0.3)
        pcvr = pcvr_bias * cvr * np.where(predicts, cvr_factor * _mean_one(intent, spec.cvr_spread), 1.0)
        level = np.ones(count)
        for shock in spec.shocks:
            level[(shock.start <= time) & (time < shock.end)] *= shock.factor
        outside = spec.rival_cpm * price_factor * (level * self._cycle(time, spec.price_cycle))[:, None]
        return Supply(
            time=time,
            segment=segment,
            floor_cpm=spec.floor_cpm * level,
            rival_cpm=np.round(outside * _mean_one(scores(spec.rivals, 0.6), spec.price_spread), 4),
            campaign=campaign,
            pctr=np.clip(np.round(ctr * pctr_bias, 7), 1e-7, 1),
            pcvr=np.clip(np.round(pcvr, 7), 1e-7, 1),
            ctr=np.minimum(ctr, 1),
            cvr=np.minimum(cvr * cvr_factor * _mean_one(intent, spec.cvr_spread * slope), 1),
            click_draw=rng.random(campaign.shape),
            conversion_draw=rng.random(campaign.shape),
            delay_seconds=rng.exponential(size=campaign.shape) * delay * HOUR,
        )


def _mean_one(normal: Floats, spread: float | Floats) -> Floats:
    """Log-normal factors whose mean is 1."""
    return np.exp(spread * normal - spread**2 / 2)
