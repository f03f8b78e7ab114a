"""Ordinary goals in rude markets, with bidders that obey and have no cap. A click is worth a fifth of the target."""

import pytest

from tests.tcpa_core.money.exchange import DAY, HOUR, START, Campaign, Exchange, Tracker


def market(goal, *campaigns, seed=1, **settings):
    exchange = Exchange(campaigns, seed, **settings)
    exchange.set_goal({"campaign_id": "a"} | goal)
    exchange.publish()
    return exchange


def test_a_member_with_no_rival_does_not_run_away():
    exchange = market({"portfolio_id": "p"}, Campaign("a", 0.5, spread=0.01))
    exchange.set_goal({"portfolio_id": "p", "maximize": "conversions", "daily_budget": 1000})
    assert 0.5 < max(advice.bid or 0 for advice in exchange.follow(48, step=0.5)) <= 5 * 0.55


def test_dear_hours_count_in_full():
    campaign = Campaign("a", 0.05, auctions_an_hour=100)
    exchange = market({"maximize": "conversions", "daily_budget": 200, "min_bid": 2}, campaign)
    for day in range(3):
        for price, hours in (0.05, 9), (1.5, 8), (0.05, 7):
            campaign.price = price
            exchange.follow(hours)
        real = exchange.spend(day, day + 1)
        assert 200 * 0.9 < real < 200 * 1.1
        assert exchange.engine.recommend("a").evidence.spent_today == pytest.approx(real, rel=0.1)


@pytest.mark.parametrize(
    "tracker", [Tracker(late_share=0.5, late_hours=24), Tracker(lost_clicks=0.5), Tracker(lost_clicks=1.0)]
)
def test_late_or_lost_clicks_do_not_make_a_campaign_look_cheap(tracker):
    campaign = Campaign("a", 1.0, auctions_an_hour=100)
    exchange = market({"maximize": "conversions", "daily_budget": 200}, campaign)
    exchange.follow(48, step=0.5)
    campaign.tracker = tracker
    exchange.follow(48, step=0.5)
    # Luck alone moves a day's 400 clicks by 5%, and the usual rate is taken 7% low after only two days.
    assert [exchange.spend(day, day + 1) for day in (2, 3)] == pytest.approx([200, 200], rel=0.2)


def test_a_flight_keeps_its_own_total_when_its_first_day_grows_old():
    campaign, start = Campaign("a", 1.0, per_click=False, auctions_an_hour=60), START + DAY + 8 * HOUR
    exchange = market({"target_cpa": 50}, campaign)
    exchange.follow(32, step=8)
    flight = {"total_budget": 300, "start": start, "end": start + 20 * DAY, "timezone": "America/Los_Angeles"}
    exchange.set_goal({"campaign_id": "a", "maximize": "conversions"} | flight)
    exchange.publish()
    campaign.auctions_an_hour = 12
    exchange.follow(20 * 24, step=3)
    real = exchange.spend(4 / 3, 30)
    assert real == pytest.approx(300, rel=0.03)
    assert exchange.engine.recommend("a").achieved.billed == pytest.approx(real, abs=0.001)


@pytest.mark.parametrize("goal", [{"target_cpa": 20}, {"maximize": "conversions"}])
def test_a_budget_too_small_for_the_reserve_buys_a_share_all_day(goal):
    exchange = market(goal | {"daily_budget": 150}, Campaign("a", 0.5, spread=0, auctions_an_hour=100))
    last = exchange.follow(60, step=0.5)[-1]
    exchange.follow(12, step=0.5)
    assert exchange.spend(1, 3) == pytest.approx(300, rel=0.12)
    assert exchange.spend(2, 2.5) == pytest.approx(75, rel=0.25)
    assert (last.status, last.schema_version, last.requires) == ("budget_limited", 2, ["participation"])


@pytest.mark.parametrize(
    ("field", "days", "amount"), [("weekly_budget", 7, 140), ("monthly_budget", 27, 540)]
)
def test_a_calendar_budget_is_spread_over_its_period_and_then_renewed(field, days, amount):
    """START is Monday, the fifth of January."""
    exchange = market({"maximize": "conversions", field: amount}, Campaign("a", 1.0, per_click=False))
    exchange.follow(24 * (days + 2), step=3)
    assert exchange.spend(0, days) == pytest.approx(amount, rel=0.03)
    assert exchange.spend(days - 2, days) == pytest.approx(40, rel=0.4)
    assert exchange.spend(days, days + 2) == pytest.approx(40, rel=0.3)


def test_an_unreachable_target_has_its_break_even_bid_and_comes_back_when_prices_fall():
    campaign = Campaign("a", 1.0, spread=0.1, auctions_an_hour=40)
    exchange = market({"target_cpa": 1.5}, campaign)
    last = exchange.follow(48, step=2)[-1]
    assert (last.status, last.bid) == ("target_unreachable", pytest.approx(0.3, rel=0.2))
    assert exchange.spend(1, 2) == 0
    campaign.price = 0.2
    exchange.follow(24, step=2)
    assert exchange.spend(2, 3) > 0.85 * 24 * 40 * 0.5 * 0.2


@pytest.mark.parametrize("per_click", [True, False])
def test_rates_that_a_broken_tracker_taught_fade_once_nothing_is_won(per_click):
    broken = Tracker(lost_clicks=0.0 if per_click else 0.9, lost_conversions=0.9)
    campaign = Campaign("a", 0.7, per_click=per_click, spread=0, tracker=broken, auctions_an_hour=24)
    exchange = Exchange([campaign], 1)
    exchange.follow(24, step=6)
    campaign.tracker = Tracker()
    exchange.set_goal({"campaign_id": "a", "target_cpa": 5})
    assert exchange.publish()[0].status == "target_unreachable"
    exchange.follow(24 * 7, step=6)
    assert exchange.spend(7, 8) > 0.8 * 24 * 24 * 0.5 * 0.7


def test_the_contexts_of_a_member_with_no_budget_of_its_own_are_held_too():
    campaign = Campaign("a", 1.0, dear_factor=3, auctions_an_hour=40)
    exchange = market({"portfolio_id": "p"}, campaign)
    exchange.set_goal({"portfolio_id": "p", "maximize": "conversions", "daily_budget": 200})
    before = exchange.follow(30, step=2)[-1]
    campaign.price *= 1000
    held = [advice for advice in exchange.follow(6, step=1) if advice.hold]
    most = max(part.bid for part in (before, *before.contexts))
    assert held and all(0 < part.bid <= 1.3 * most for advice in held for part in (advice, *advice.contexts))


def test_a_young_campaign_that_goes_stale_with_no_bid_is_not_told_to_stay_out():
    exchange = market({"target_cpa": 0.01}, Campaign("a", 1.0))
    exchange.follow(0.25)
    exchange.trade(48, quiet=True)
    [last] = exchange.publish()
    assert (last.status, last.bid, exchange.answer("a")) == ("stale", None, None)
