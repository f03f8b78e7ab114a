"""What was billed equals a plain sum of the input, in any order, through corrections and changes of portfolio."""

import math
import random
import warnings

import pytest

from tcpa_core import Engine, IgnoredField
from tcpa_core.books import ledger
from tests.tcpa_core.learning import shop

PACED = {"daily_budget": 700, "pacing": True}


def clicks(played):
    return [click | {"cost": 1.0} for click in shop.only("click", shop.outcomes(played))]


def retraction(outcome, day):
    return {
        "campaign_id": "a",
        "type": "retraction",
        "time": shop.at(day),
        "outcome_id": outcome["outcome_id"],
    }


def test_credited_clicks_are_as_if_they_had_never_come_in_whatever_order():
    played = shop.auctions(0, 1.5)
    real = clicks(played)
    bots = [real[-1] | {"outcome_id": f"bot-{number}"} for number in range(450)]
    clean = shop.advise(played, real, **PACED)
    assert shop.advise(played, real + bots, **PACED).status == "budget_exhausted"
    for seed in range(3):
        messages = [*real, *bots, *(retraction(bot, 1.5) for bot in bots * 2)]
        random.Random(seed).shuffle(messages)
        engine = shop.engine_with(played, **PACED)
        for first in range(0, len(messages), 500):
            engine.add_outcomes(messages[first : first + 500])
            engine.recommend("a")
        advice = engine.recommend("a")
        assert advice.achieved.billed == advice.evidence.clicks == len(real)
        assert advice.evidence.spent_today == pytest.approx(clean.evidence.spent_today)
        assert advice.bid == clean.bid


@pytest.mark.parametrize("own_id", [True, False])
def test_a_refund_lowers_the_revenue_and_the_bid_and_is_no_conversion(own_id):
    played, goal = shop.auctions(0, 3), {"target_cpa": None, "target_roas": 12}
    orders = [order | {"revenue": 60} for order in shop.only("conversion", shop.outcomes(played))]
    refunds = [
        order | {"revenue": -60, "outcome_id": order["outcome_id"] + "-refund" * own_id}
        for order in orders[::4]
    ]
    gross, net = (shop.advise(played, sent, **goal) for sent in (orders, refunds + orders + refunds))
    assert (net.achieved.conversions, net.achieved.revenue) == (len(orders), 60 * 0.75 * len(orders))
    assert net.bid == pytest.approx(0.75 * gross.bid, rel=0.03)


def test_a_retraction_that_comes_too_late_is_reported_and_evicts_no_id(monkeypatch):
    monkeypatch.setattr(ledger, "REMEMBERED_IDS", 100)
    sales = [
        {"campaign_id": "a", "type": "conversion", "time": shop.at(0) + n, "outcome_id": n}
        for n in range(300)
    ]
    engine = shop.engine_with([], sales)
    engine.state.fold(engine.state.find("a"))
    with pytest.warns(IgnoredField, match="80 of the retractions and restatements for the campaign 'a'"):
        engine.add_outcomes(retraction(sale, 1) for sale in sales[:80])
    with warnings.catch_warnings(action="error"):
        engine.add_outcomes([*sales[200:], retraction(sales[200], 1)])
    assert engine.recommend("a").evidence.conversions == 299


def test_a_cost_far_over_its_own_bid_is_counted_and_raises_a_hold():
    def auction(number, cost):
        ad = {"campaign_id": "a", "bid_cpm": 10, "pctr": 0.01, "pcvr": 0.1, "position": 1, "cost_cpm": cost}
        return {"time": shop.at(0) + 10 * number, "candidates": [ad, {"bid_cpm": 5}]}

    played = [auction(number, 5 if number < 1_000 else 5_000) for number in range(1_020)]
    advice = shop.advise(played, **PACED)
    assert (advice.achieved.billed, advice.hold) == (pytest.approx(5 + 100), "price_jump")


def test_a_portfolio_keeps_what_a_member_spent_in_it_and_nothing_that_it_spends_later():
    engine, costs = Engine(), {}
    flight = {"maximize": "conversions", "total_budget": 1e4, "start": shop.at(0), "end": shop.at(60)}
    for name in "pq":
        engine.set_goal({"portfolio_id": name} | flight)
        engine.set_goal({"campaign_id": f"stays-in-{name}", "portfolio_id": name})
    for first, last, home in (0, 0.3, "p"), (0.3, 1.1, "q"), (1.1, 1.7, None), (1.7, 40, "p"):
        engine.set_goal({"campaign_id": "a"} | ({"portfolio_id": home} if home else {"target_cpa": 5}))
        played = shop.auctions(first, last, per_day=100)
        # Clicks come after the move, and still belong where their auctions were won.
        engine.add_auctions([*played, {"time": shop.at(last), "candidates": [{"bid_cpm": 1}]}])
        costs.setdefault(home, []).extend(clicks(played))
    engine.add_outcomes(click for own in costs.values() for click in own)
    for name in "pq":
        billed = engine.recommend(f"stays-in-{name}").portfolio.achieved.billed
        assert billed == math.fsum(click["cost"] for click in costs[name])
