"""Every kind of goal in the market of `shop`, where a bid of b spends 300·b² a day on 60·b conversions."""

import math

import pytest

from tcpa_core import Engine, IgnoredField
from tcpa_core.policy.optimiser import sensible
from tcpa_core.times import format_time
from tests.support.brute_force import market, rerun
from tests.tcpa_core.learning.shop import advise, at, auctions, between, engine_with, only, outcomes, span

DAYS = auctions(0, 4)
NO_TARGET = {"target_cpa": None}


def orders(played, revenue):
    return [one | {"revenue": revenue} for one in only("conversion", outcomes(played))]


@pytest.mark.parametrize(
    ("goal", "cause"),
    [
        ({"target_cpa": 5, "target_roas": 2}, "one objective"),
        ({"target_cpa": 5, "start": at(2), "end": at(1)}, "not after"),
        ({"maximize": "conversions"}, "needs a budget"),
        ({"target_cpa": 5, "total_budget": 9}, "needs `end`"),
        ({"target_roas": 2, "start": "soon"}, "start"),
        ({"target_roas": 2, "target_window": "91d"}, "1d to 90d"),
        ({"target_cpa": 5, "exclusions": [span(2, 1)]}, "exclusions"),
        ({"daily_budget": 9}, "needs an objective"),
        ({"campaign_id": None, "portfolio_id": "*", "target_cpa": 5}, "only `exclusions`"),
    ],
)
def test_a_goal_that_contradicts_itself_is_refused_and_the_last_one_stays(goal, cause):
    engine = engine_with([])
    with pytest.raises(ValueError, match=cause):
        engine.set_goal({"campaign_id": "a"} | goal)
    assert engine.recommend("a").target_cpa == 5


@pytest.mark.parametrize(
    "field",
    [{"start": "soon"}, {"target_window": "3h"}, {"maximize": True}, {"adjustments": "none"}],
    ids=str,
)
def test_a_goal_of_release_1_that_uses_a_new_name_otherwise_is_applied_with_a_warning(field):
    with pytest.warns(IgnoredField, match=next(iter(field))):
        assert advise(auctions(0, 1), **field).bid == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("pricing", ["second_price", "first_price"])
@pytest.mark.parametrize("billing", ["cpc", "cpm"])
def test_the_curve_of_revenue_bids_is_that_of_running_the_auctions_again(pricing, billing):
    """A bid on revenue wins what a bid on conversions would, if each pcvr were multiplied by the revenue."""
    played, scaled = (market(5, 600, pricing=pricing, billing=billing) for _ in range(2))
    for number, (auction, twin) in enumerate(zip(played, scaled, strict=True)):
        for ad, other in zip(auction["candidates"], twin["candidates"], strict=True):
            if "pcvr" in ad:
                ad["predicted_revenue"] = 0.5 + number % 7
                other["pcvr"] *= ad["predicted_revenue"]
    engine = Engine(half_life=None)
    engine.set_goal({"campaign_id": "a", "target_roas": 0.2, "strategy": "value"})
    engine.add_auctions(played)
    for point in engine.recommend("a", [3.0, 8.0, 20.0]).curve:
        truth = rerun(scaled, "a", point.bid, "value")
        assert point.impressions > 0 and point.roas == pytest.approx(
            truth.conversions / truth.spend, rel=1e-6
        )
        assert point.revenue / point.impressions == pytest.approx(
            truth.conversions / truth.impressions, rel=1e-6
        )


@pytest.mark.parametrize("predicted", [50, None])
@pytest.mark.parametrize("huge", [0, 1e6])
def test_a_roas_target_is_met_by_the_true_revenue_whatever_one_order_says(predicted, huge):
    played = auctions(0, 7, predicted_revenue=predicted)
    made = orders(played, 40)
    made[200]["revenue"] += huge
    flat, value = (
        advise(played, made, **NO_TARGET, target_roas=8, strategy=kind) for kind in ("flat", "value")
    )
    assert (flat.bid, flat.forecast.roas) == pytest.approx((1, 8), rel=0.08)
    assert value.bid_unit == "revenue"
    assert value.bid * 0.1 * (predicted or value.default_revenue) == pytest.approx(1, rel=0.08)


def test_with_no_revenue_known_a_roas_target_is_still_learning():
    advice = advise(DAYS, outcomes(DAYS), **NO_TARGET, target_roas=8)
    assert (advice.status, advice.bid) == ("learning", None)


def test_maximize_spends_what_is_left_of_the_budget():
    advice = advise(auctions(0, 2.5), **NO_TARGET, maximize="conversions", daily_budget=450)
    assert (advice.status, advice.bid) == ("budget_limited", pytest.approx(math.sqrt(2), rel=0.03))


@pytest.mark.parametrize(("past_bid", "low", "high"), [(1.3, 0.5, 0.8), (1.0, 0.95, 1.03), (0.7, 1.1, 1.25)])
def test_a_window_pays_back_an_overrun_and_spends_a_surplus(past_bid, low, high):
    played = auctions(0, 7, bid=past_bid)
    assert advise(played, outcomes(played)).bid == pytest.approx(1, rel=0.03)
    advice = advise(played, outcomes(played), target_window="14d")
    assert low <= advice.bid <= high
    assert (advice.achieved.since[:13], advice.achieved.cpa) == (
        "2026-01-05T00",
        pytest.approx(5 * past_bid, rel=0.02),
    )


def test_no_overrun_is_paid_back_by_bidding_under_the_greatest_surplus():
    played = auctions(0, 7, bid=2)
    assert 0.5 <= advise(played, outcomes(played), target_window="7d").bid < 0.7


def test_what_has_left_the_window_counts_no_more():
    played = auctions(0, 4, bid=2) + auctions(4, 7)
    advice = advise(played, outcomes(played), target_window="2d")
    assert (advice.bid, advice.achieved.spend) == pytest.approx((1, 600), rel=0.04)


def test_a_flight_keeps_bidders_out_before_and_after_and_announces_its_first_bid():
    before = advise(DAYS, **span(5, 7), total_budget=150)
    assert (before.status, before.bid, before.stay_out_until) == ("outside_flight", None, format_time(at(5)))
    assert (before.upcoming[0].start, before.upcoming[0].bid) == (before.start, pytest.approx(0.5, rel=0.03))
    after = advise(DAYS, **span(1, 3), total_budget=9_000)
    assert (after.status, after.bid, after.achieved.spend) == (
        "outside_flight",
        None,
        pytest.approx(600, rel=0.01),
    )


def test_a_spent_total_budget_holds_until_the_flight_ends_and_never_goes_stale():
    advice = advise(DAYS + auctions(4, 5, campaign="other"), **span(1, 9), total_budget=800)
    assert (advice.status, advice.bid) == ("budget_exhausted", None)
    assert advice.stay_out_until == advice.expires == format_time(at(9))


def test_a_target_out_of_reach_keeps_its_break_even_bid_even_when_its_auctions_stop():
    dear = [auction | {"floor_cpm": 900} for auction in auctions(0, 1)]
    answers = advise(dear), advise(dear + auctions(1, 2, campaign="other"))
    assert [(one.status, one.bid) for one in answers] == [("target_unreachable", 0.5), ("stale", 0.5)]


@pytest.mark.parametrize(("cap", "daily_spend"), [(None, 900 / 9), (150, (900 - 2 * 150) / 5)])
def test_a_flight_saves_for_the_busy_weekend_as_far_as_a_daily_cap_allows(cap, daily_spend):
    played = [
        a for day in range(14) for a in auctions(day, day + 1, per_day=960 if day % 7 > 4 else 480, level=5)
    ]
    goal = span(14, 21) | {"maximize": "conversions", "total_budget": 900, "daily_budget": cap}
    bid = advise(played, **NO_TARGET, **goal).upcoming[0].bid
    # A weekday's 480 auctions at five times the price spend 12·b².
    assert 12 * bid**2 == pytest.approx(daily_spend, rel=0.07)


def test_a_sale_is_followed_at_once_and_not_taken_for_the_usual():
    played, sale = auctions(0, 7.5), {"adjustments": [span(4, 7) | {"conversion_rate": 1.5}]}
    reported = outcomes(between(played, 0, 4) + between(played, 7, 8)) + outcomes(
        between(played, 4, 7), cvr=0.15
    )
    engine, bids = engine_with([], **sale), []
    for first, last in (0, 3.99), (3.99, 4.01), (4.01, 6.99), (6.99, 7.01), (7.01, 7.5):
        engine.add_auctions(between(played, first, last))
        engine.add_outcomes(between(reported, first, last))
        bids.append(engine.publish()[0])
    assert [advice.bid for advice in bids] == pytest.approx([1, 1.5, 1.5, 1, 1], rel=0.04)
    assert [later.bid for later in bids[0].upcoming] == pytest.approx([1.5, 1], rel=0.04)


@pytest.mark.parametrize("owner", ["campaign", "portfolio", "everyone"])
def test_an_exclusion_takes_bad_days_out_at_once_and_can_be_undone(owner):
    played, own = auctions(0, 7), {"campaign_id": "a", "target_cpa": 5}
    engine = engine_with(played, outcomes(between(played, 0, 5)) + outcomes(between(played, 5, 7), cvr=0.3))
    goal = {
        "campaign": own,
        "portfolio": {"portfolio_id": "p", "target_cpa": 5},
        "everyone": {"portfolio_id": "*"},
    }[owner]
    if owner == "portfolio":
        engine.set_goal({"campaign_id": "a", "portfolio_id": "p"})
    bids = []
    for exclusions in [], [span(5, 7)], []:
        engine.set_goal(goal | {"exclusions": exclusions})
        bids.append(engine.publish()[0].bid)
    assert bids[0] == bids[2] > 1.8 and bids[1] == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(
    ("bid", "published"), [(1.23934266034, 1.24), (0.1 + 0.2, 0.3), (9999.1, 10_000), (5e-324, 5e-324)]
)
def test_a_bid_of_any_size_is_rounded_up(bid, published):
    assert sensible(bid) == published


def test_bids_have_at_most_four_digits():
    played = DAYS + auctions(4, 4.25, level=1.37)
    advice = advise(played, outcomes(played), strategy="value")
    assert advice.bid == float(f"{advice.bid:.4g}") != float(f"{advice.bid:.3g}")
