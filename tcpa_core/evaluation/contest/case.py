"""One case of the contest: auctions drawn beforehand, a goal, and the loop that any bidder is run through."""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import NamedTuple, Protocol

import numpy as np

from tcpa_core.evaluation.hindsight import Bid, Entries, Floats, Result
from tcpa_core.evaluation.market_draws import Supply
from tcpa_core.evaluation.market_outcomes import CLICK_SECONDS
from tcpa_core.evaluation.market_round import Round, place_bids
from tcpa_core.evaluation.market_spec import DAY, START, MarketSpec
from tcpa_core.evaluation.optimum import Curve


@dataclass(eq=False)
class Case:
    """The market's only campaign is in every auction, and the other bids do not depend on its own."""

    spec: MarketSpec
    supply: Supply
    days: int
    ticks_per_day: int
    target_cpa: float = inf
    daily_budget: float = inf

    @cached_property
    def entries(self) -> Entries:
        """The auctions with their true rates."""
        played = Round(self.spec, self.supply, place_bids(self.spec, self.supply, {}))
        return played.entries(self.spec.campaigns[0].campaign_id)

    @cached_property
    def curve(self) -> Curve:
        """What each bid per predicted conversion buys."""
        return Curve(self.entries, "conversion")

    def score(self, conversions: Floats | float, spend: Floats | float) -> Floats:
        """AuctionNet's: conversions × min(1, (target / CPA)²)."""
        kept = np.minimum(1, self.target_cpa * conversions / np.maximum(spend, 1e-300))
        score: Floats = conversions * kept**2
        return score

    @cached_property
    def best(self) -> tuple[float, bool]:
        """The best score of one such bid within the budget, and whether the budget binds before the target."""
        _, _, _, conversions, spend, _ = self.curve.at(self.curve.grid(5_000))
        affordable = spend <= self.days * self.daily_budget
        on_target = spend <= self.target_cpa * conversions
        return float(self.score(conversions, spend)[affordable].max()), bool((on_target & ~affordable).any())


class Tick(NamedTuple):
    """What a bidder learns when a tick ends: the log of its auctions, and the outcomes that fell due in it."""

    end: float
    rows: slice
    to_beat_cpm: Floats
    pctr: Floats
    pcvr: Floats
    offered_cpm: Floats
    predicted_conversions: float  # of the slots won
    billed: float
    delays_seconds: Floats  # of each conversion reported


class Bidder(Protocol):
    """It may read a case's goal, length and auction rules, and of the auctions only what ticks have shown."""

    def bid(self, now: float) -> Bid | None: ...
    def observe(self, tick: Tick) -> None: ...


class Played(NamedTuple):
    """A run's totals by the true rates and as counted, and the eCPM offered in each auction."""

    expected: Result
    counted: Result
    offered_cpm: Floats


def play(case: Case, bidder: Bidder) -> Played:
    """Bid first and learn afterwards. A tick's bids fall to zero from the one that would pass the day's budget."""
    entries, supply = case.entries, case.supply
    times = START + DAY / case.ticks_per_day * np.arange(case.days * case.ticks_per_day + 1)
    bounds = entries.time.searchsorted(times).tolist()
    delay = supply.delay_seconds[:, 0] + CLICK_SECONDS
    due = entries.time + delay
    offered, counted = np.zeros(len(entries)), np.zeros(len(Result._fields))
    pending = np.zeros(0, dtype=np.int64)
    weights = np.array([*case.spec.slot_weights, 0.0])
    for number in range(len(times) - 1):
        if number % case.ticks_per_day == 0:
            left = case.daily_budget
        rows, end = slice(bounds[number], bounds[number + 1]), float(times[number + 1])
        to_beat, pctr, pcvr = entries.to_beat_cpm[rows], entries.pctr[rows], entries.pcvr[rows]
        bid = bidder.bid(float(times[number])) or Bid(0.0)
        # Under a participation it enters evenly, and offers nothing in the other auctions.
        enters = np.diff(np.floor(np.arange(rows.start, rows.stop + 1) * bid.participation)) > 0
        ecpm = bid.ecpm(pctr, pcvr) * enters
        slot = (to_beat > ecpm[:, None]).sum(axis=1)
        weight = weights[slot] * (ecpm > 0)
        clicked = supply.click_draw[rows, 0] < entries.ctr[rows] * weight
        price = to_beat[np.arange(len(slot)), np.minimum(slot, len(weights) - 2)] / 1000
        billed = price * np.where(entries.per_click[rows], clicked / pctr, weight > 0)
        affordable = billed.cumsum() <= left
        offered[rows], weight, clicked = ecpm * affordable, weight * affordable, clicked & affordable
        converted = np.flatnonzero(clicked & (supply.conversion_draw[rows, 0] < entries.cvr[rows]))
        spend = float(billed[affordable].sum())
        left -= spend
        counted += np.array([len(slot), np.count_nonzero(weight), clicked.sum(), len(converted), spend, 0])
        pending = np.concatenate([pending, converted + rows.start])
        reported, pending = pending[due[pending] <= end], pending[due[pending] > end]
        predicted = float((weight * pctr * pcvr).sum())
        bidder.observe(Tick(end, rows, to_beat, pctr, pcvr, offered[rows], predicted, spend, delay[reported]))
    return Played(Result(*entries.rerun(offered).sum(axis=1).tolist()), Result(*counted.tolist()), offered)
