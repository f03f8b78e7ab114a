"""Statuses and advice, on a market small enough to solve by hand.

The rival bids 0.25, 0.5 … 25 a thousand, one auction a second. A bid of b a click wins 40·b of the hundred,
at a mean price of (b + 0.025) / 2, and so at a CPA of 12.5·b + 0.3125.
"""

import pytest

from tcpa_core import Engine
from tests.support.brute_force import DAY, START, duel

LADDER = duel([step / 4 for step in range(1, 101)])


def daily_spend(bid):
    return DAY * 0.4 * bid * 0.01 * (bid + 0.025) / 2


def advise(auctions=LADDER, **goal):
    engine = Engine(None)
    engine.set_goal({"campaign_id": "a"} | goal)
    engine.add_auctions(auctions)
    return engine.recommend("a")


def test_on_target_takes_the_highest_bid_that_meets_the_target():
    advice = advise(target_cpa=12.82)
    assert (advice.status, advice.bid, advice.bid_unit, advice.advice) == ("on_target", 1.0, "cpc", None)
    assert (advice.forecast.cpa, advice.forecast.spend) == pytest.approx((12.8125, daily_spend(1.0)))
    assert advice.forecast in advice.curve


def test_a_binding_budget_gives_both_ways_out():
    advice = advise(target_cpa=12.82, daily_budget=daily_spend(0.5) + 0.01)
    assert (advice.status, advice.bid) == ("budget_limited", 0.5)
    assert (advice.advice.daily_budget, advice.advice.target_cpa) == pytest.approx((daily_spend(1.0), 6.5625))


def test_a_budget_that_the_cheapest_win_exceeds_enters_a_share_of_the_auctions():
    advice = advise(duel([5.0] * 100), target_cpa=25, daily_budget=100)
    assert (advice.status, advice.bid) == ("budget_limited", pytest.approx(0.5, rel=0.002))
    assert (advice.participation, advice.forecast.spend) == pytest.approx(
        (100 / (DAY * 0.005), 100), rel=1e-3
    )
    assert advice.advice.daily_budget == pytest.approx(DAY * 0.005)


def test_when_all_is_won_the_bid_is_the_lowest_that_wins_it():
    advice = advise(target_cpa=1000)
    assert (advice.status, advice.bid, advice.forecast.win_rate) == ("inventory_limited", 2.5, 1)


def test_an_unreachable_target_gets_the_lowest_reachable():
    advice = advise(target_cpa=0.5)
    assert (advice.status, advice.bid) == ("target_unreachable", 0.5 * 0.04)
    assert advice.advice.target_cpa == pytest.approx(0.625)
    assert advise(target_cpa=advice.advice.target_cpa).status == "on_target"


@pytest.mark.parametrize(("limit", "bid"), [({"max_bid": 0.777}, 0.777), ({"min_bid": 1.31}, 1.31)])
def test_a_bid_limit_binds_exactly(limit, bid):
    advice = advise(target_cpa=12.82, **limit)
    assert (advice.status, advice.bid, advice.forecast.bid) == ("bid_limited", bid, bid)


def test_limits_that_do_not_bind_change_nothing():
    assert advise(target_cpa=12.82, min_bid=0.2, max_bid=1.0).status == "on_target"


def test_a_cpa_that_falls_again_at_higher_bids_is_found():
    poor, good = duel([5.0] * 50, pcvr=0.01), duel([10.0] * 50, start=START + 50, pcvr=0.2)
    dear = duel([500.0] * 50, start=START + 100)
    assert advise(poor + good + dear, target_cpa=10).bid == 1.0
    limited = advise(poor + good + dear, target_cpa=10, max_bid=0.7)
    assert (limited.status, limited.forecast.spend) == ("bid_limited", 0) and 0.49 < limited.bid < 0.5


def test_statuses_with_no_bid_or_little_evidence():
    assert (advise([], target_cpa=5).status, advise([], target_cpa=5).bid) == ("learning", None)
    assert advise(LADDER[:49], target_cpa=5).status == "learning"
    assert (advise(target_cpa=5, paused=True).status, advise(target_cpa=5, paused=True).bid) == (
        "paused",
        None,
    )


@pytest.mark.parametrize(("hours", "status"), [(5, "on_target"), (7, "stale")])
def test_a_campaign_goes_stale_by_the_markets_event_time(hours, status):
    assert advise(LADDER + duel([1.0], "other", START + hours * 3600), target_cpa=5).status == status
