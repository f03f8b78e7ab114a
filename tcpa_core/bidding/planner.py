"""From a campaign's outlook and goal to its bid and status."""

import math
from dataclasses import dataclass

from tcpa_core.bidding import guards
from tcpa_core.bidding.optimiser import Choice, choose
from tcpa_core.bidding.outlook import Market, Outlook, outlook
from tcpa_core.bidding.pacing import Pace, pace
from tcpa_core.bidding.publishing import Decision
from tcpa_core.config import Config
from tcpa_core.ingest.goals import budget_zone
from tcpa_core.messages import Goal
from tcpa_core.recommendation import Advice, Hold, Point
from tcpa_core.state.history import History


@dataclass(slots=True)
class Plan:
    """A decision, and all that is needed to write it out as a recommendation."""

    decision: Decision
    history: History
    outlook: Outlook
    goal: Goal | None
    forecast: Point | None = None
    advice: Advice | None = None
    pace: Pace | None = None
    budget: float = math.inf
    exploring: bool = False
    stepping: bool = False  # the bid is a step on the way to the best one


def plan(
    history: History,
    goal: Goal | None,
    goal_version: int,
    last: Decision | None,
    market: Market,
    now: float,
    config: Config,
) -> Plan:
    """Work out the campaign's bid as of the event time `now`. `last` is what was last published."""
    view = outlook(history, goal, market, now, config)
    refresh_time = now + config.ttl_seconds / 2
    decision = Decision(goal_version, now, refresh_time, "no_goal", None, view.reading.unit, None, 0.0, 0.0)
    result = Plan(decision, history, view, goal)
    if goal is None:
        return result
    if goal.paused:
        decision.status = "paused"
        return result

    choice = _optimum(result, goal, now)
    decision.status, decision.bid, result.advice = choice
    if choice.status == "budget_exhausted":
        return result
    decision.hold = _hold(history, view)
    comparable = last and (last.goal_version, last.unit) == (goal_version, decision.unit)
    _guard(result, goal, last if comparable else None, config)

    if history.landscape.spans and now - history.landscape.newest_time > config.stale_after_seconds:
        decision.status = "stale"
    elif view.learning:
        decision.status = "learning"
    if decision.bid is not None:
        result.forecast = view.curve.at(decision.bid)
        decision.conversions, decision.spend = result.forecast.conversions, result.forecast.spend
    return result


def _optimum(result: Plan, goal: Goal, now: float) -> Choice:
    curve, limits = result.outlook.curve, (goal.min_bid or 0.0, goal.max_bid or math.inf)
    result.budget = math.inf if goal.daily_budget is None else goal.daily_budget
    typical = choose(curve, goal.target_cpa, result.budget, *limits)
    if not goal.pacing or goal.daily_budget is None:
        return typical
    click_factor = result.outlook.calibration.click_factor
    result.pace = today = pace(result.history, goal.daily_budget, budget_zone(goal), now, click_factor)
    result.decision.refresh_time = min(result.decision.refresh_time, today.midnight)
    result.budget = today.daily_rate
    if not today.daily_rate:
        return Choice("budget_exhausted", None, typical.advice)
    # Advice is about the budget of a typical day, not about what is left of today's.
    return choose(curve, goal.target_cpa, today.daily_rate, *limits)._replace(advice=typical.advice)


def _hold(history: History, view: Outlook) -> Hold | None:
    if guards.prices_jumped(history.landscape):
        return "price_jump"
    # Calibration has already left the silent hours out, which holds the rates where they were.
    return "tracking_silent" if view.calibration.silent else None


def _guard(result: Plan, goal: Goal, last: Decision | None, config: Config) -> None:
    decision, view = result.decision, result.outlook
    if decision.hold == "price_jump":
        if last:
            decision.bid = last.bid
        elif decision.bid is not None:
            decision.bid = max(min(decision.bid, guards.break_even_bid(view, goal)), goal.min_bid or 0.0)
        return
    if decision.status == "target_unreachable":
        decision.bid = guards.second_chance(view, goal, result.budget)
        result.exploring = decision.bid is not None
    if decision.bid is None or last is None:
        return
    if decision.status == "inventory_limited":
        probe = guards.probe_upwards(result.history.landscape, view, goal, result.budget, last, decision.time)
        if (probe := min(probe, goal.max_bid or math.inf)) > decision.bid:
            decision.bid, result.exploring = probe, True
    if last.status != "learning":
        wanted, decision.bid = decision.bid, guards.limited_step(decision.bid, last, decision.time, config)
        result.stepping = not math.isclose(wanted, decision.bid)
