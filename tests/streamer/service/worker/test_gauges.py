"""The fleet's figures add up over partitions and workers."""

from types import SimpleNamespace

import pytest

from streamer.service import metrics
from streamer.service.worker.gauges import update_gauges
from streamer.settings import Settings
from tcpa_core import Engine
from tests.support.story import Story


def scraped(stories):
    ready = {n: SimpleNamespace(partition=story) for n, story in enumerate(stories)}
    shards, health = SimpleNamespace(ready=ready, assigned=set(ready)), SimpleNamespace(silent_seconds=float)
    update_gauges(SimpleNamespace(shards=shards, settings=Settings(), lag={}, health=health))
    read = metrics.REGISTRY.get_sample_value
    names = ("far_off_target_campaigns", "forecast_spend", "forecast_actual_spend", "forecast_error_spend")
    return {cost: read("tcpa_daily_spend", {"cost": cost}) for cost in metrics.COSTS} | {
        name: read(f"tcpa_{name}") for name in names
    }


def test_two_workers_add_up_to_what_was_spent_and_errors_do_not_cancel():
    """Each bidder pays 5 a conversion and 300 a day, where the target T would spend 12 T²."""
    goals = [{"target_cpa": target} for target in (5, 3, 7)] + [{"paused": True, "target_cpa": 5}]
    stories = [Story(**goal).run(80, follows=False) for goal in goals]
    first, second = scraped(stories[:1]), scraped(stories[1:])
    whole = {name: first[name] + second[name] for name in first}
    assert scraped(stories) == pytest.approx(whole)
    forecasts = [300, 108, 588, 0]
    assert whole == pytest.approx(
        {"within": 600, "over": 300, "under": 300, "unknown": 0, "far_off_target_campaigns": 2}
        | {"forecast_spend": sum(forecasts), "forecast_actual_spend": 1_200}
        | {"forecast_error_spend": sum(abs(forecast - 300) for forecast in forecasts)},
        rel=0.06,
    )
    assert set(scraped([]).values()) == {0}


def test_a_passed_budget_and_the_spend_at_the_ceiling_are_counted():
    """The bidder spends 12.5 an hour whatever it is told, and at a target of 5 a click is worth 0.5."""
    passed, kept = (Story(daily_budget=budget, pacing=True).run(8, follows=False) for budget in (90, 400))
    capped = Story(Engine(max_bid_multiple=1.5)).run(8, follows=False)
    scraped([passed, kept, capped])
    read = metrics.REGISTRY.get_sample_value
    assert read("tcpa_budget_overruns") == 1
    assert [
        read("tcpa_planned_spend", {"bid": bid}) for bid in ("at_ceiling", "under_ceiling")
    ] == pytest.approx([story.published[-1].forecast.spend for story in (capped, kept)], rel=0.01)
