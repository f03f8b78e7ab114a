"""The default estimator and the optimiser against running every auction again."""

import math

import numpy as np
import pytest

from tcpa_core import Engine
from tests.support.brute_force import DAY, market, rerun

MARKETS = {
    "per click": {},
    "per thousand": {"billing": "cpm"},
    "first price": {"pricing": "first_price"},
    "first price per thousand": {"pricing": "first_price", "billing": "cpm"},
    "mixed pricing": {"pricing": "mixed"},
    "own scores": {"scores": True},
    "sampled and throttled": {"thinned": True},
}
every_market = pytest.mark.parametrize("name", MARKETS)
both_strategies = pytest.mark.parametrize("strategy", ["flat", "value"])


def typical_bid(name, strategy):
    return 20.0 if strategy == "value" else 15.0 if "thousand" in name else 1.0


def engine_on(auctions, half_life=None, **goal):
    engine = Engine(half_life=half_life)
    engine.set_goal({"campaign_id": "a", "target_cpa": 20.0} | goal)
    engine.add_auctions(auctions)
    return engine


def figures(point):
    return [point.impressions, point.clicks, point.conversions, point.spend]


@every_market
@both_strategies
def test_curves_are_exact_at_round_bids(name, strategy):
    auctions = market(1, **MARKETS[name])
    bids = [typical_bid(name, strategy) * factor for factor in (0.4, 0.8, 1, 1.6, 3, 100)]
    for point in engine_on(auctions, strategy=strategy).recommend("a", bids).curve:
        truth = rerun(auctions, "a", point.bid, strategy)
        assert figures(point) == pytest.approx([total / 2 for total in truth[1:]], rel=1e-6)
        assert point.win_rate == pytest.approx(truth.impressions / truth.entered, rel=1e-6)
        assert point.cpa == pytest.approx(truth.spend / truth.conversions, rel=1e-6)
        assert point.ecpm_cost == pytest.approx(1000 * truth.spend / truth.impressions, rel=1e-6)


@pytest.mark.parametrize("name", ["per click", "mixed pricing"])
@both_strategies
def test_curves_are_within_one_percent_between_bin_edges(name, strategy):
    auctions = market(2, 6000, **MARKETS[name])
    bids = typical_bid(name, strategy) * np.geomspace(0.513, 2.71, 7)
    for point in engine_on(auctions, strategy=strategy).recommend("a", bids).curve:
        truth = rerun(auctions, "a", point.bid, strategy)
        assert figures(point) == pytest.approx([total / 2 for total in truth[1:]], rel=0.01)


def test_decayed_curves_weigh_each_auction_by_its_age():
    auctions, half_life = market(3), 6 * 3600
    observed_days = half_life / math.log(2) * (1 - 0.5 ** (2 * DAY / half_life)) / DAY
    for point in engine_on(auctions, "6h").recommend("a", [0.5, 1, 2]).curve:
        truth = rerun(auctions, "a", point.bid, half_life=half_life)
        assert figures(point) == pytest.approx([total / observed_days for total in truth[1:]], rel=1e-6)


@every_market
@both_strategies
@pytest.mark.parametrize("budget_share", [None, 0.5])
def test_the_bid_keeps_target_and_budget_and_buys_95_percent_of_the_best(name, strategy, budget_share):
    auctions = market(4, 600, **MARKETS[name])
    typical = typical_bid(name, strategy)
    at_typical = rerun(auctions, "a", typical * 1.07, strategy)
    target = at_typical.spend / at_typical.conversions
    budget = budget_share and budget_share * at_typical.spend / 2

    advice = engine_on(auctions, strategy=strategy, target_cpa=target, daily_budget=budget).recommend("a")

    def allowed(totals):
        return totals.spend <= min(target * totals.conversions, 2 * (budget or math.inf)) * (1 + 1e-6)

    chosen = rerun(auctions, "a", advice.bid, strategy)
    rivals = [rerun(auctions, "a", bid, strategy) for bid in typical * np.geomspace(0.5, 1.25, 60)]
    assert advice.status == ("budget_limited" if budget else "on_target")
    assert allowed(chosen)
    assert chosen.conversions >= 0.95 * max(totals.conversions for totals in rivals if allowed(totals))


def test_a_log_that_stops_at_the_last_winner_gives_the_same_curve_below_each_logged_bid():
    full = [auction for auction in market(5) if auction["slots"] == 1]
    won = [
        a for a in full if any(ad.get("campaign_id") == "a" and "position" in ad for ad in a["candidates"])
    ]
    short = [a | {"candidates": [ad for ad in a["candidates"] if "position" in ad]} for a in won]
    for point in engine_on(short).recommend("a", [0.3, 0.6, 1, 2]).curve:
        truth = rerun(won, "a", point.bid)
        assert point.win_rate == pytest.approx(truth.impressions / truth.entered, rel=1e-6)
        assert point.cpa == pytest.approx(truth.spend / truth.conversions, rel=1e-6)


def test_each_contexts_forecast_is_its_own_auctions_and_they_add_up():
    auctions = market(6)
    advice = engine_on(auctions).recommend("a")
    assert [part.context for part in advice.contexts] == ["desk", "phone", "tv"]
    for part in advice.contexts:
        truth = rerun([a for a in auctions if a["context"] == part.context], "a", advice.bid)
        assert figures(part.forecast) == pytest.approx([total / 2 for total in truth[1:]], rel=1e-6)
    assert sum(part.forecast.spend for part in advice.contexts) == pytest.approx(advice.forecast.spend)
