"""Campaigns with little history, and campaigns that win nothing."""

import pytest

from tests.tcpa_core.learning.shop import advise, auctions, outcomes

MARKET = auctions(0, 1, campaign="old") + auctions(0, 1, campaign="old", context="app", level=4)


def test_a_new_campaign_starts_from_the_market():
    advice = advise(MARKET)
    assert (advice.status, advice.evidence.market_share) == ("learning", 1)
    assert advice.bid == pytest.approx(1, rel=0.04)
    assert advice.forecast.impressions == pytest.approx(2400 / 2 + 2400 / 8, rel=0.05)
    assert advice.curve


def test_the_goal_may_name_contexts_supply_and_rate():
    advice = advise(MARKET, contexts=["app"], daily_supply=1000, cvr=0.2)
    assert advice.bid == pytest.approx(2, rel=0.04)
    assert advice.forecast.impressions == pytest.approx(1000 * 2 / 8, rel=0.05)


def test_its_own_auctions_take_over_as_they_come():
    shares, win_rates = [], []
    for count in 10, 30, 60:
        advice = advise(MARKET + auctions(1, 1 + count / 2400, level=0.25), target_cpa=2.5, max_bid=0.5)
        shares.append(advice.evidence.market_share)
        win_rates.append(advice.forecast.win_rate)
    assert shares == pytest.approx([0.8, 0.4, 0])
    assert win_rates == pytest.approx([0.4, 0.7, 1], abs=0.08)


def dear(played):
    """No price under 0.6 a click."""
    return [auction | {"floor_cpm": 300} for auction in played]


def test_a_campaign_that_bad_luck_shut_out_explores_within_two_target_cpas_a_day():
    early = dear(auctions(0, 5, per_day=70))
    advice = advise(early, outcomes(early, cvr=0.08), target_cpa=6)
    assert (advice.status, advice.exploring) == ("target_unreachable", True)
    assert 0 < advice.forecast.spend <= 2 * 6


def test_a_hopeless_campaign_does_not_explore():
    played = dear(auctions(0, 5))
    advice = advise(played, outcomes(played, cvr=0.03))
    assert (advice.status, advice.forecast.spend, advice.exploring) == ("target_unreachable", 0, False)
    assert advice.bid == pytest.approx(5 * 0.03, rel=0.05)  # break-even
