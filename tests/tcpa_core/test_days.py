from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tcpa_core import Engine
from tcpa_core.campaigns.days import by_day
from tcpa_core.campaigns.recommender import Recommender
from tcpa_core.times import DAY
from tests.support.trading import ORDER, START, cost_of, trading

BEFORE_SUMMER_TIME = 1_772_668_800  # 2026-03-05T00:00:00Z; New York's 8 March has 23 hours


def engine_with(auctions, outcomes, **goal):
    engine = Engine()
    engine.add_auctions(auctions)
    engine.add_outcomes(outcomes)
    engine.set_goal({"campaign_id": "a", "target_cpa": 20, **goal})
    return engine


def days_of(engine, *count):
    return by_day(engine.state, Recommender(engine.state), engine.state.find("a"), *count).days


def counted(auctions, outcomes, zone):
    def date(time):
        return datetime.fromtimestamp(time, ZoneInfo(zone)).date().isoformat()

    spend = Counter()
    for auction in auctions:
        spend[date(auction["time"])] += cost_of(auction)
    return spend, Counter(date(outcome.get("auction_time", outcome["time"])) for outcome in outcomes)


@pytest.mark.parametrize(("zone", "length"), [("UTC", 20.5), ("America/New_York", 6.5), ("Asia/Tokyo", 3.2)])
@pytest.mark.parametrize("timed", [True, False])
def test_each_day_matches_a_count_of_the_log(zone, length, timed):
    auctions, outcomes = trading("a", length, BEFORE_SUMMER_TIME)
    for outcome in () if timed else outcomes:
        del outcome["auction_time"]
    spend, conversions = counted(auctions, outcomes, zone)
    days = days_of(engine_with(auctions, outcomes, timezone=zone))
    assert [day.date for day in days] == list(spend)
    for day in days:
        cost, count = spend[day.date], conversions[day.date]
        assert (day.spend, day.conversions, day.revenue) == pytest.approx((cost, count, ORDER * count))
        assert (day.cpa, day.roas) == pytest.approx((cost / count if count else None, ORDER * count / cost))


def test_old_days_of_another_zone_are_shared_out_and_nothing_is_lost():
    auctions, outcomes = trading("a", 20.5)
    spend, _ = counted(auctions, outcomes, "Asia/Kolkata")
    days = days_of(engine_with(auctions, outcomes, timezone="Asia/Kolkata"))
    assert [day.spend for day in days] == pytest.approx(list(spend.values()), rel=0.06)
    assert sum(day.spend for day in days) == pytest.approx(spend.total())
    assert sum(day.conversions for day in days) == pytest.approx(len(outcomes))


def test_pending_conversions_are_those_that_come_later_and_add_up_to_the_recommendations():
    engine = engine_with(*trading("a", 6.9))
    days, (_, in_the_end) = days_of(engine), counted([], trading("a", 9)[1], "UTC")
    assert sum(day.pending for day in days) == pytest.approx(engine.recommend("a").achieved.pending, abs=1e-4)
    assert days[-1].pending > days[-1].conversions
    assert days[0].pending < 0.5
    for day in days[:-1]:
        assert day.conversions + day.pending == pytest.approx(in_the_end[day.date], rel=0.12)


def test_the_days_that_a_span_touches_are_marked_and_keep_their_figures():
    log = trading("a", 4)
    spans = {
        "exclusions": [{"start": START + DAY, "end": START + 2 * DAY}],
        "adjustments": [{"start": START + 2.5 * DAY, "end": START + 3.1 * DAY, "conversion_rate": 2}],
    }
    days = days_of(engine_with(*log, **spans))
    assert [day.excluded for day in days] == [False, True, False, False]
    assert [day.adjusted for day in days] == [False, False, True, True]
    assert [day.conversions for day in days] == [day.conversions for day in days_of(engine_with(*log))]


def test_it_gives_the_latest_days_and_silent_ones_as_zero():
    engine = engine_with(*trading("a", 3))
    engine.add_auctions(trading("b", 0.1, START + 4 * DAY)[0])
    days = days_of(engine, 3)
    assert [(day.date, day.spend > 0, day.cpa) for day in days[1:]] == [
        ("2026-01-08", False, None),
        ("2026-01-09", False, None),
    ]
    assert days[0] == days_of(engine)[2]


def test_a_campaign_with_no_auctions_has_no_spend():
    assert days_of(engine_with([], [])) == []
    assert not any(day.spend for day in days_of(engine_with([], trading("a", 3)[1])))
    engine = engine_with(trading("b", 3)[0], trading("a", 3)[1])
    assert [(day.spend, day.conversions > 0) for day in days_of(engine)] == [(0, True)] * 3
