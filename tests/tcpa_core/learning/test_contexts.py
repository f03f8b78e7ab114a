"""Bids by context under a budget, against running every auction again."""

from itertools import product

import numpy as np
import pytest

from tcpa_core import Engine
from tests.support.brute_force import market, rerun

RATES = {"desk": 1.0, "phone": 0.4, "tv": 2.0}
MARKETS = {"per click": {}, "per thousand": {"billing": "cpm"}, "first price": {"pricing": "first_price"}}


def uneven(**how):
    auctions = market(3, 900, **how)
    for auction in auctions:
        for ad in auction["candidates"]:
            if "pcvr" in ad:
                ad["pcvr"] *= RATES[auction["context"]]
    return auctions


def advise(auctions, **goal):
    engine = Engine(half_life=None)
    engine.set_goal({"campaign_id": "a", "target_cpa": 40.0} | goal)
    engine.add_auctions(auctions)
    return engine.recommend("a")


def daily(auctions, context, bid, strategy="flat"):
    """Conversions and spend."""
    if bid is None:
        return np.zeros(2)
    return np.array(rerun([a for a in auctions if a["context"] == context], "a", bid, strategy)[3:]) / 2


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize("strategy", ["flat", "value"])
@pytest.mark.parametrize("budget", [0.3, 2.0])
def test_together_they_keep_target_and_budget_and_buy_no_less_than_one_bid(name, strategy, budget):
    auctions = uneven(**MARKETS[name])
    advice = advise(auctions, daily_budget=budget, strategy=strategy)
    assert advice.status == "budget_limited"
    conversions, spend = sum(daily(auctions, part.context, part.bid, strategy) for part in advice.contexts)
    assert spend <= min(budget, 40 * conversions) * 1.003
    one_bid = rerun(auctions, "a", advice.bid, strategy).conversions / 2
    assert conversions >= one_bid * (1.05 if strategy == "flat" else 0.999)


@pytest.mark.parametrize("name", MARKETS)
def test_they_buy_as_much_as_an_exhaustive_search(name):
    auctions = uneven(**MARKETS[name])
    grid = np.geomspace(0.1, 4, 30) * (15 if "thousand" in name else 1)
    options = [[daily(auctions, context, bid) for bid in (None, *grid)] for context in RATES]
    conversions, spend = np.array(list(product(*options))).sum(axis=1).T
    most = conversions[spend <= np.minimum(2, 40 * conversions)].max()
    parts = advise(auctions, daily_budget=2).contexts
    assert sum(daily(auctions, part.context, part.bid)[0] for part in parts) >= 0.99 * most


def test_they_stay_within_the_bid_limits():
    auctions = uneven()
    bid = advise(auctions, daily_budget=2).bid
    parts = advise(auctions, daily_budget=2, min_bid=0.9 * bid, max_bid=1.2 * bid).contexts
    bids = {part.bid for part in parts} - {None}
    assert len(bids) > 1 and 0.9 * bid <= min(bids) and max(bids) <= 1.2 * bid
