"""The policy. From a campaign's forecast and goal to its bid, in four steps:

1. Turn what is left of the budgets, and the surplus on the target, into limits on a typical day.
2. Take the point of the curve that buys most within them. A member takes its point at its portfolio's price.
3. Soften the target as far as the doubt in the rate allows.
4. Limit the step from the last bid, and put the result through the envelope.
"""

import math

from tcpa_core.ingest.goals import has_objective
from tcpa_core.landscape.curve import REVENUE, Curve
from tcpa_core.landscape.probes import before_jump, costs_are_wild, logged_bid
from tcpa_core.policy import envelope, steps
from tcpa_core.policy.break_even import LOWEST_BID, bounds_of, unit_value
from tcpa_core.policy.budget import limits_of
from tcpa_core.policy.exploration import explored
from tcpa_core.policy.optimiser import (
    PAST_A_TIE,
    Aim,
    choose,
    is_on_a_pile,
    published_form,
    sensible,
    share_within,
    throttled_bid,
    with_allowance,
)
from tcpa_core.policy.plan import Joint, Later, Plan
from tcpa_core.policy.portfolio import Share, bid_at, is_lumpy, offer_at, share_of
from tcpa_core.policy.standing import Standing, standing_of
from tcpa_core.policy.terms import Terms
from tcpa_core.recommendation import Hold

_MOST_UPCOMING = 3
# Doubted bills raise a hold while they are this share of the last day's spend.
_MUCH_DOUBTED = 0.1


def decide(plan: Plan) -> Plan:
    """Fill in a plan that has its goal, its forecast and, for a member, its portfolio."""
    decision, goal, view = plan.decision, plan.goal, plan.view
    if goal is None:
        return plan
    terms = plan.terms = Terms.of(goal)
    now = decision.time
    if status := envelope.order_of(goal, terms, now) or (None if has_objective(goal) else "no_portfolio"):
        decision.status = status
        return plan
    if terms.looks_back:
        plan.standing = standing_of(view, terms, now, terms.averages and not plan.joint)
    decision.hold, decision.budget_used = _hold(plan), _budget_used(plan, terms)

    if now >= terms.start:
        plan.out_until = _spent_until(plan, terms, now)
    if plan.awaits_portfolio:
        decision.status = "budget_exhausted" if plan.out_until else "no_portfolio"
        return plan
    if now < terms.start:
        decision.status, plan.out_until = "outside_flight", terms.start
    else:
        _propose(plan, terms, now, now)
    if plan.out_until is None:
        for step in steps.winners_only, steps.wild_prices, steps.large_steps:
            step(plan)
        _envelop(plan, terms)
        _name_the_status(plan, orphan=goal.portfolio_id is not None and plan.joint is None)

    first, changes = plan.out_until or math.nextafter(now, math.inf), view.calendar.changes()
    times = sorted(
        {time for time in (terms.start, *changes, plan.out_until or now) if first <= time < terms.end}
    )
    plan.upcoming = [_later(plan, terms, time) for time in times[:_MOST_UPCOMING]]
    decision.next_bid = plan.upcoming[0].bid if plan.upcoming else None
    midnight = plan.standing.midnight if plan.standing and terms.paced else math.inf
    midnight = min(midnight, plan.joint.standing.midnight) if plan.joint else midnight
    decision.refresh_time = min(decision.refresh_time, midnight, terms.end)
    return plan


def tried(plan: Plan, terms: Terms) -> Plan:
    """The bid and its forecast for a typical day under other terms. Only a portfolio's target is a soft one here."""
    other = Plan(plan.decision.blank(), plan.view, plan.curve, plan.config, plan.goal, terms, plan.joint)
    _propose(other, terms, plan.decision.time, plan.decision.time, explores=plan.joint is not None)
    _envelop(other, terms)
    return other


def curve_at(plan: Plan, time: float) -> Curve:
    """At the adjustment that is then in force, and without the auctions whose prices jumped."""
    curve = plan.view.curve.at_rate(plan.view.calendar.rate_at(time))
    return before_jump(curve, plan.view.price_jump) if plan.view.price_jump else curve


def aim_of(curve: Curve, terms: Terms, standing: Standing | None, ceiling: float, held: bool = False) -> Aim:
    """Step 1. A bid that is `held` could not rise again, so it does not follow the hours of a paced day down."""
    limits = limits_of(terms, standing, by_the_hour=not held)
    aim = Aim(terms.value, terms.target, limits.budget, terms.min_bid, ceiling)
    return with_allowance(curve, aim, limits.allowance)


def strict_price(joint: Joint, time: float) -> float:
    """A portfolio's price for a further unit of value under a hard target; 0 while its members stay out."""
    if envelope.spent_until(joint.terms, joint.standing.spent, max(time, joint.terms.start)):
        return 0.0
    return choose(joint.curve, _joint_aim(joint, time, held=False)).bid or 0.0


def member_share(
    plan: Plan, whole: Terms, standing: Standing, basis: int, *, stopped: bool, present: bool
) -> Share:
    """What a member would buy at each price, within its own limits and its ceiling. `standing` is under `whole`."""
    assert plan.goal
    view, own, time = plan.view, Terms.of(plan.goal), standing.time
    curve = curve_at(plan, time)
    caps = standing_of(view, own, time, False) if min(own.paced_budgets) < math.inf else None
    day_limit = min(own.day_limit, whole.day_limit)
    aim = aim_of(
        curve, own, caps, bounds_of(view, curve, own, day_limit, plan.config.max_bid_multiple, time).ceiling
    )
    spent = caps is not None and envelope.spent_until(own, caps.spent, time) is not None
    may_bid = not (stopped or spent) and own.start <= time < own.end
    precision = 1 / view.beliefs.log_variance if view.beliefs.counted else 0.0
    return share_of(curve, aim if may_bid else None, present, basis, precision, standing)


def _joint_aim(joint: Joint, time: float, held: bool) -> Aim:
    """The portfolio's bid limits are its members', and no limits on its price."""
    aim = aim_of(joint.curve, joint.terms, joint.standing.at(joint.terms, time), math.inf, held)
    return aim._replace(min_bid=0.0)


def _hold(plan: Plan) -> Hold | None:
    """What is wrong with the input. A campaign that has stopped winning could never show that it is mended.

    So its hold ends, and comes back if the input is still broken when it wins again.
    """
    view, hold = plan.view, plan.view.beliefs.fault
    young = view.recent_spend if plan.standing or plan.joint else None
    if young and young.doubted > _MUCH_DOUBTED * young.committed:
        return "price_jump"
    if view.price_jump or costs_are_wild(view.history.landscape):
        hold = "price_jump"
    return None if hold in ("price_jump", "tracking_silent") and view.beliefs.is_starved else hold


def _spent_until(plan: Plan, terms: Terms, time: float) -> float | None:
    """By the campaign's own budgets, and by its portfolio's."""
    own = envelope.spent_until(terms, plan.standing.spent, time) if plan.standing else None
    shared = plan.portfolio_spent_until or 0.0
    return min(max(own or 0.0, shared if shared > time else 0.0), terms.end) or None


def _budget_used(plan: Plan, terms: Terms) -> float:
    budgets = terms.budgets(plan.standing.spent, plan.standing.time) if plan.standing else []
    if joint := plan.joint:
        budgets += joint.terms.budgets(joint.standing.spent, joint.standing.time)
    return max((1 - budget.left / budget.amount for budget in budgets if budget.amount), default=0.0)


def _later(plan: Plan, terms: Terms, time: float) -> Later:
    """The bid that takes over at a later time. Its budgets are as they will be tomorrow, or when they are renewed."""
    view, joint = plan.view, plan.joint
    later = Plan(
        plan.decision.blank(), view, view.curve, plan.config, plan.goal, terms, joint, anchor=plan.anchor
    )
    later.standing, later.portfolio_spent_until = plan.standing, plan.portfolio_spent_until
    later.out_until = _spent_until(later, terms, time)
    tomorrow = (joint.terms if joint else terms).day(plan.decision.time)[1]
    _propose(later, terms, time, max(min(time, tomorrow), plan.out_until or 0.0))
    if later.out_until is None:
        _envelop(later, terms)
    status = "learning" if view.learning and later.out_until is None else later.decision.status
    return Later(time, status, later.decision.bid, later.decision.participation)


def _propose(plan: Plan, terms: Terms, time: float, budget_time: float, explores: bool = True) -> None:
    """Steps 1 to 3, at the rate of `time` and with the budgets of `budget_time`."""
    decision, view, joint, held = plan.decision, plan.view, plan.joint, plan.decision.hold is not None
    curve = plan.curve = curve_at(plan, time)
    whole = joint.terms if joint else terms
    day_limit = min(terms.day_limit, whole.day_limit)
    bounds = plan.bounds = bounds_of(view, curve, terms, day_limit, plan.config.max_bid_multiple, time)
    standing = plan.standing and plan.standing.at(terms, budget_time)
    aim = plan.aim = aim_of(curve, terms, standing, bounds.ceiling, held)
    variance = view.beliefs.log_variance + (
        view.beliefs.revenue.log_variance if terms.value == REVENUE else 0.0
    )
    learns = view.history.has_outcomes
    in_log = logged_bid(view.history.landscape) if decision.unit in ("cpc", "cpm") else 0.0
    # The log tells the bid in force, so that a replay gives what the service gave. It has no `value` bids.
    present = float(f"{in_log:.4g}")
    if joint:
        curve, variance, present = joint.curve, joint.log_variance, 0.0
        aim, learns = _joint_aim(joint, budget_time, held), variance < math.inf

    # Advice is about the goal on a typical day, not about what is left of today.
    typical = aim._replace(target=whole.target, budget=whole.typical_budget)
    if plan.out_until:
        decision.status, plan.advice = "budget_exhausted", choose(curve, typical).advice
        return
    choice = choose(curve, aim)
    plan.advice = (choice if typical == aim else choose(curve, typical)).advice
    decision.status, decision.bid = choice.status, choice.bid
    if learns and explores:
        counted = 0.0 if whole.averages else view.beliefs.counted
        decision.bid = explored(curve, aim, choice, variance, present, counted)
        plan.exploring = (decision.bid or 0.0) > (choice.bid or 0.0)
    # The supply of a campaign that is still learning is a guess, and a share of it could be next to nothing.
    if not (joint or view.learning) and (bid := throttled_bid(curve, aim, decision.bid)):
        decision.status, decision.bid, plan.throttled_to = "budget_limited", bid, aim.budget
        plan.exploring = False
    plan.budget_binds = decision.status == "budget_limited"
    if joint:
        _follow_the_price(plan, joint, plan.aim, time)
    if decision.bid is not None:
        budgeted = plan.throttled_to < math.inf or plan.budget_binds or terms.paced
        on_a_pile = budgeted and is_on_a_pile(plan.curve, decision.bid)
        decision.bid = published_form(decision.bid * (PAST_A_TIE if on_a_pile else 1.0), plan.aim)


def _follow_the_price(plan: Plan, joint: Joint, own: Aim, time: float) -> None:
    """The portfolio's choice, which the decision holds so far, is a price. Turn it into the member's bid."""
    decision, price = plan.decision, plan.decision.bid
    if price is not None:
        exactly = plan.budget_binds and not plan.view.learning and is_lumpy(joint.curve, price)
        plan.price, (decision.bid, plan.throttled_to) = price, offer_at(plan.curve, own, price, exactly)
        bid, free = (bid_at(plan.curve, aim, price) for aim in (own, Aim(own.value, own.target)))
        if bid != free:
            capped = free is not None and bid_at(plan.curve, own._replace(budget=math.inf), price) != bid
            decision.status = "budget_limited" if capped else "bid_limited"
        elif plan.throttled_to < math.inf:
            decision.status = "budget_limited"
        elif decision.bid is None and decision.status != "budget_limited":
            decision.status = "target_unreachable"
    if plan.budget_binds and plan.bounds and plan.bounds.standby:
        # Should its prices fall, a member that buys nothing now must pay no more than the others do.
        at_price = (price or 0.0) * unit_value(plan.view, plan.curve, own.value, time)
        standby = min(plan.bounds.standby, max(sensible(at_price, math.floor), LOWEST_BID))
        plan.bounds = plan.bounds._replace(standby=standby)


def _envelop(plan: Plan, terms: Terms) -> None:
    decision, bounds = plan.decision, plan.bounds
    assert bounds
    if not min(terms.day_limit, plan.joint.terms.day_limit if plan.joint else math.inf):
        decision.status, decision.bid = "budget_limited", None  # the goal allows no spend at all
        return
    if plan.view.learning:
        bounds = bounds._replace(standby=None)  # with no bid, bidders go on with their own
    if held := envelope.held_to(plan.anchor, decision.hold, terms):
        bounds = bounds._replace(held=sensible(held.bid, math.floor))
    decision.bid, decision.status = envelope.enveloped(decision.bid, decision.status, bounds)
    if decision.bid is not None:
        decision.at_ceiling = decision.bid >= bounds.ceiling and bounds.ceiling not in (
            terms.min_bid,
            terms.max_bid,
        )
        if plan.throttled_to < math.inf and not plan.view.learning:
            decision.participation = share_within(plan.throttled_to, plan.curve.at(decision.bid).spend)
        if held and held.offered == (plan.anchor and plan.anchor.offered):
            decision.participation = min(decision.participation, held.participation)
        plan.forecast = plan.curve.thinned(decision.participation).at(decision.bid)
        decision.conversions, decision.spend = plan.forecast.conversions, plan.forecast.spend


def _name_the_status(plan: Plan, orphan: bool) -> None:
    """A campaign that was told to stay out has no auctions for that reason, so it does not go stale."""
    decision, view = plan.decision, plan.view
    landscape = view.history.landscape
    silent = landscape.spans and decision.time - landscape.newest_time > plan.config.stale_after_seconds
    if silent and (decision.bid is not None or view.learning):
        decision.status = "stale"
        if decision.bid is None:
            plan.advice = (
                None  # clients take `stale` with advice and no bid for release 1's order to stay out
            )
    elif view.learning:
        decision.status = "learning"
    if orphan and decision.bid is not None:
        decision.status = "no_portfolio"
