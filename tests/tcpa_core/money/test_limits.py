"""The ceiling, a member's limits, a reserve for each click, and the orders that stop a campaign."""

import random
import warnings

import pytest

from tcpa_core import DoubtfulGoal, Engine
from tests.support import brute_force
from tests.tcpa_core.learning import shop


def with_one_wild_rival(goal=(), **settings):
    """A click is worth 1, and costs under 0.8 but for one in 250, which costs 100."""
    engine, rng = Engine(**settings), random.Random(0)
    engine.set_goal({"campaign_id": "a", "target_cpa": 25} | dict(goal))
    prices = [rng.uniform(2, 8) if number % 250 else 1000 for number in range(2_000)]
    engine.add_auctions(brute_force.duel(prices, seconds_apart=40))
    return engine.recommend("a")


def test_no_click_is_bid_for_at_a_hundred_times_its_worth():
    advice = with_one_wild_rival()
    assert 0.79 < advice.bid <= advice.ceiling == 5 and advice.status == "bid_limited"
    assert with_one_wild_rival(max_bid_multiple=2).ceiling == 2


@pytest.mark.parametrize(
    ("goal", "settings", "ceiling"), [({}, {"max_bid_multiple": "none"}, None), ({"max_bid": 200}, {}, 200)]
)
def test_the_ceiling_can_be_lifted(goal, settings, ceiling):
    advice = with_one_wild_rival(goal, **settings)
    assert (advice.bid, advice.ceiling) == (pytest.approx(100, rel=0.02), ceiling)


def member(portfolio, own):
    engine = shop.engine_with(shop.auctions(0, 0.5), target_cpa=None, portfolio_id="p", **own)
    engine.set_goal({"portfolio_id": "p", "target_cpa": shop.TARGET} | portfolio)
    return engine.recommend("a").bid


@pytest.mark.parametrize(
    ("portfolio", "own", "bid"),
    [
        ({"min_bid": 3}, {}, 3),
        ({"min_bid": 3}, {"min_bid": 0}, 1),
        ({"min_bid": 3}, {"max_bid": 0.5}, 0.5),
        ({"max_bid": 0.5}, {"min_bid": 2}, 2),
        ({"max_bid": 0.5}, {"strategy": "value"}, 10),
    ],
)
def test_a_member_inherits_a_limit_only_in_its_own_unit_and_where_it_has_none(portfolio, own, bid):
    assert member(portfolio, own) == pytest.approx(bid, rel=0.04)


def test_a_max_bid_for_a_click_under_the_value_strategy_gets_a_warning():
    goal = {"campaign_id": "a", "target_cpa": 50, "max_bid": 2}
    with warnings.catch_warnings(action="error"):
        Engine().set_goal(goal)
    with pytest.warns(DoubtfulGoal, match="max_bid"):
        advice = shop.advise(shop.auctions(0, 0.2), **goal, strategy="value")
    assert "max_bid" in advice.warning and advice.bid <= 2


@pytest.mark.parametrize("billing", ["cpc", "cpm"])
def test_a_reserve_for_each_click_buys_what_running_the_auctions_again_does(billing):
    rng, auctions = random.Random(1), brute_force.market(1, 600, billing=billing)
    for auction in auctions:
        auction["floor_cpc"] = rng.choice([0, 0.3, 0.9])
        for ad in auction["candidates"]:
            for logged in "position", "cost_cpc", "cost_cpm":
                ad.pop(logged, None)
    engine = Engine(half_life=None)
    engine.add_auctions(auctions)
    bids = [bid * (15 if billing == "cpm" else 1) for bid in (0.25, 0.5, 1.0, 2.0)]
    for point in engine.recommend("a", bids).curve:
        truth = brute_force.rerun(auctions, "a", point.bid)
        assert point.win_rate == pytest.approx(truth.impressions / truth.entered, abs=0.005)
        if truth.impressions:
            assert point.ecpm_cost == pytest.approx(1000 * truth.spend / truth.impressions, rel=0.02)


@pytest.mark.parametrize(("pacing", "by_default", "paced"), [(None, 0, 0), (None, 1, 1), (False, 1, 0)])
def test_pace_by_default_paces_a_goal_that_does_not_say(pacing, by_default, paced):
    engine = Engine(pace_by_default=bool(by_default))
    engine.set_goal({"campaign_id": "a", "target_cpa": 5, "daily_budget": 10, "pacing": pacing})
    engine.add_auctions(shop.auctions(0, 0.5))
    assert (engine.recommend("a").status == "budget_exhausted") == paced


@pytest.mark.parametrize(("order", "status"), [("paused", "paused"), ("suspended", "no_goal")])
@pytest.mark.parametrize("count", [3, 80])
def test_an_order_on_every_campaign_goes_out_at_once_and_can_be_lifted(order, status, count):
    engine, names = Engine(), [f"c{number}" for number in range(count)]
    for name in names:
        engine.set_goal({"campaign_id": name, "target_cpa": shop.TARGET})
        engine.add_auctions(shop.auctions(0, 0.05, campaign=name))
    before = {advice.campaign_id: advice.bid for advice in engine.publish()}
    engine.set_goal({"portfolio_id": "*", order: True})
    told = engine.publish()
    assert sorted((one.campaign_id, one.status, one.bid, one.suspended) for one in told) == [
        (name, status, None, order == "suspended") for name in sorted(names)
    ]
    engine.set_goal({"portfolio_id": "*"})
    assert {advice.campaign_id: advice.bid for advice in engine.publish()} == before
    assert all(before.values())


def test_a_suspension_that_replaces_a_pause_of_every_campaign_goes_out_as_brief_orders():
    engine = Engine()
    for number in range(80):
        engine.set_goal({"campaign_id": number, "target_cpa": 5, "paused": number == 0})
    for order in "paused", "suspended":
        engine.publish()
        engine.set_goal({"portfolio_id": "*", order: True})
    told = engine.publish()
    assert [one.campaign_id for one in told if one.status != "no_goal"] == ["0"]
    assert sum(one.figures_as_of is not None for one in told) == 80
