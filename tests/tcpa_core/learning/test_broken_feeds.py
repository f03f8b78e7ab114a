"""Outcomes without their auctions, floods and wild prices, in the market of `shop`, whose right bid is 1."""

import pytest

from tests.tcpa_core.learning.shop import advise, auctions, between, engine_with, only, outcomes

PLAYED = auctions(0, 6)


@pytest.mark.parametrize("timed", [True, False], ids=["with auction_time", "without"])
@pytest.mark.parametrize("kinds", [("conversion",), ("click", "conversion")], ids=str)
def test_outcomes_whose_auctions_are_missing_raise_no_bid_then_or_later(kinds, timed):
    reported = [one for one in outcomes(PLAYED, timed=timed) if one["type"] in kinds]
    during = advise(between(PLAYED, 0, 4), between(reported, 0, 4 + 8 / 24))
    assert (during.bid, during.hold) == (pytest.approx(1, rel=0.03), "auctions_missing")
    after = advise(between(PLAYED, 0, 4) + between(PLAYED, 4 + 8 / 24, 6), reported)
    assert (after.bid, after.hold) == (pytest.approx(1, rel=0.03), None)


@pytest.mark.parametrize("timed", [True, False], ids=["with auction_time", "without"])
@pytest.mark.parametrize("delay_hours", [0, 12])
def test_a_flood_of_conversions_raises_no_bid_then_or_later(delay_hours, timed):
    reported = outcomes(PLAYED, delay_hours=delay_hours, timed=timed)
    hour = between(only("conversion", reported), 4.02, 4.02 + 1 / 24)
    flood = [one | {"outcome_id": f"{one['outcome_id']}-{copy}"} for one in hour for copy in range(19)]
    for end, hold in (4.07, "conversion_flood"), (6, None):
        sound = advise(between(PLAYED, 0, end), between(reported, 0, end))
        flooded = advise(between(PLAYED, 0, end), between(reported, 0, end) + flood)
        assert (flooded.bid, flooded.hold) == (pytest.approx(sound.bid, rel=0.04), hold)


def test_a_rate_that_stays_five_times_as_high_is_believed():
    later = auctions(4, 6)
    advice = advise(PLAYED, outcomes(between(PLAYED, 0, 4)) + outcomes(later, cvr=0.5))
    assert (advice.evidence.conversion_factor, advice.hold) == (pytest.approx(5, rel=0.1), None)


@pytest.mark.parametrize("wrong", ["rivals", "all prices", "bills"])
def test_wild_prices_count_against_a_paced_budget_unless_the_own_bid_rules_them_out(wrong):
    sound = auctions(0, 4.25)
    wild = auctions(
        4.25, 4.3, level=1 if wrong == "bills" else 1000, bid=1000 if wrong == "all prices" else 1
    )
    if wrong == "rivals":
        for auction in wild[::2]:
            auction["candidates"][0]["position"] = 1
    bills = [click | {"cost": 500} for click in only("click", outcomes(wild))] if wrong == "bills" else []
    advice = engine_with(sound + wild, outcomes(sound) + bills, daily_budget=300, pacing=True).recommend("a")
    if wrong == "rivals":
        # A bid of 1 spends 300 a day, and wins that are charged the whole bid twice as much.
        assert advice.status != "budget_exhausted" and 80 < advice.evidence.spent_today < 110
    else:
        # Either way about 30 clicks have cost about 500 each.
        assert advice.status == "budget_exhausted"
        assert advice.evidence.spent_today == pytest.approx(15_000, rel=0.15)


def test_a_top_price_that_moves_alone_does_not_move_the_curve():
    played = auctions(0, 5, per_day=1_200)
    for number, auction in enumerate(played):
        auction["slots"] = 2
        auction["candidates"].append({"bid_cpm": 2_000 * (3 if number > 5_600 else 1)})
    point = engine_with(played, daily_budget=50, pacing=True).recommend("a", [0.8]).curve[0]
    assert point.impressions == pytest.approx(1_200 * 0.4, rel=0.02)
