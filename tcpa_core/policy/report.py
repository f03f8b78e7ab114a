"""Writing a plan out as a recommendation."""

import math
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from tcpa_core.config import Config
from tcpa_core.landscape.curve import rounded
from tcpa_core.landscape.histograms import COUNT, POOLED_CONTEXT
from tcpa_core.learning.intervals import interval
from tcpa_core.messages import Goal
from tcpa_core.policy.contexts import each_alone, shared_budget
from tcpa_core.policy.optimiser import published_form
from tcpa_core.policy.plan import Plan
from tcpa_core.policy.planner import strict_price
from tcpa_core.policy.publishing import Decision
from tcpa_core.policy.standing import Results, results_of
from tcpa_core.recommendation import (
    Achieved,
    ContextBid,
    Evidence,
    Portfolio,
    Reason,
    Recommendation,
    Upcoming,
)
from tcpa_core.times import format_time, parse_time

CURVE_POINTS = 12
POOLED_NAME = "(other)"
_NO_GOAL = Goal()


def report(
    campaign_id: str,
    plan: Plan,
    reason: Reason,
    context_names: Mapping[int, str],
    curve_at: Sequence[float] | int = CURVE_POINTS,
) -> Recommendation:
    """`curve_at` is the curve's bids, or how many to choose; the recommended bid is then among them."""
    decision, goal, view, terms = plan.decision, plan.goal or _NO_GOAL, plan.view, plan.terms
    if isinstance(curve_at, int):
        curve_at = plan.curve.spread(curve_at)
        if decision.bid is not None:
            curve_at = [decision.bid, *(bid for bid in curve_at if not math.isclose(bid, decision.bid))]
    start, end = (terms.start, terms.end) if terms else (-math.inf, math.inf)

    def expiry(time: float, bid: float | None) -> float:
        """A bid ends where the next takes over, for the sake of clients that know only `expires`."""
        ends = () if bid is None else (end, *(later.time for later in plan.upcoming if later.time > time))
        return min([time + plan.config.ttl_seconds, *ends])

    by_value = decision.unit in ("conversion", "revenue")
    auctions = float(view.history.landscape.sums[COUNT])
    results = plan.standing.results if plan.standing else None
    return Recommendation(
        campaign_id=campaign_id,
        sequence=decision.sequence,
        time=format_time(decision.time),
        # An order to stay out lasts, so that a client which knows only `expires` keeps it too.
        expires=format_time(max(expiry(decision.time, decision.bid), plan.out_until or 0.0)),
        reason=reason,
        status=decision.status,
        bid=decision.bid,
        bid_unit=decision.unit,
        currency=plan.config.currency,
        forecast=plan.forecast,
        advice=plan.advice,
        evidence=_evidence(plan),
        curve=plan.curve.points(sorted(set(curve_at))),
        target_cpa=goal.target_cpa,
        daily_budget=goal.daily_budget,
        interval=interval(view, plan.curve, plan.forecast, auctions) if plan.forecast else None,
        contexts=_contexts(plan, context_names),
        hold=decision.hold,
        exploring=plan.exploring,
        default_pcvr=(view.correction.bidders_pcvr or None) if by_value and view.lacks_pcvr else None,
        default_revenue=(view.correction.bidders_revenue or None) if decision.unit == "revenue" else None,
        target_roas=goal.target_roas,
        maximize=goal.maximize,
        total_budget=goal.total_budget,
        achieved=_achieved(results or results_of(view, terms, decision.time)),
        portfolio=_portfolio(plan),
        stay_out_until=None if plan.out_until is None else format_time(plan.out_until),
        start=None if goal.start is None else format_time(start),
        end=None if goal.end is None else format_time(end),
        upcoming=[
            Upcoming(format_time(time), format_time(expiry(time, bid)), bid, status)
            for time, status, bid in plan.upcoming
        ],
    )


def repeated(message: Recommendation, decision: Decision, config: Config) -> Recommendation:
    """A message with a bid and none upcoming, renewed at the decision's time."""
    end = math.inf if message.end is None else parse_time(message.end)
    return replace(
        message,
        sequence=decision.sequence,
        time=format_time(decision.time),
        expires=format_time(min(decision.time + config.ttl_seconds, end)),
        reason="refresh",
        figures_as_of=message.time,
    )


def _achieved(results: Results) -> Achieved:
    spend, conversions, revenue = results.spend, round(results.conversions, 9), round(results.revenue, 9)
    return Achieved(
        format_time(results.since),
        rounded(spend),
        rounded(conversions),
        rounded(round(results.pending, 6)),
        rounded(revenue),
        rounded(spend / conversions) if conversions else None,
        rounded(min(revenue / spend, 1e300)) if spend else None,
    )


def _portfolio(plan: Plan) -> Portfolio | None:
    if (joint := plan.joint) is None:
        return None
    point, standing = joint.curve.at(plan.price or strict_price(joint, plan.decision.time)), joint.standing
    achieved = _achieved(standing.results) if standing.results else None
    figures = point.spend, point.conversions, rounded(standing.spent_today)
    return Portfolio(str(joint.goal.portfolio_id), joint.members, *figures, achieved, point.revenue)


def _evidence(plan: Plan) -> Evidence:
    view, beliefs = plan.view, plan.view.beliefs
    history = view.history
    evidence = Evidence(history.landscape.auctions, market_share=rounded(view.market_share))
    if view.sources:
        evidence.price_factor = rounded(view.sources[0].price_factor)
    if history.has_outcomes:
        evidence.clicks = history.ledger.click_count
        evidence.conversions = round(round(history.ledger.conversion_count, 6))
    evidence.click_factor = rounded(beliefs.click_factor)
    evidence.conversion_factor = rounded(beliefs.conversion_factor)
    evidence.revenue_factor = rounded(view.correction.revenue_factor)
    evidence.delay_hours = beliefs.delay_hours and rounded(beliefs.delay_hours)
    if plan.standing and plan.terms and plan.terms.paced:
        evidence.spent_today = rounded(plan.standing.spent_today)
    return evidence


def _contexts(plan: Plan, names: Mapping[int, str]) -> list[ContextBid]:
    view, aim, total = plan.view, plan.aim, plan.forecast
    if aim is None or total is None or view.learning:
        return []
    keys = sorted({segment.context for segment in view.sources[0].segments})
    rate = view.calendar.rate_at(plan.decision.time)
    curves = (
        [view.in_context(key).at_rate(rate) for key in keys] if len(keys) > 1 else [plan.curve] * len(keys)
    )
    parts = [curve.at(total.bid) for curve in curves]
    bids: Sequence[float | None] = [total.bid] * len(keys)
    held = plan.decision.hold not in (None, "tracking_silent")
    if len(keys) > 1 and not (held or plan.stepping or plan.exploring):
        if plan.joint:
            # What the portfolio has allotted to the member is its budget.
            bids = shared_budget(curves, parts, aim._replace(target=math.inf, budget=total.spend))
        else:
            bids = (shared_budget if plan.budget_binds else each_alone)(curves, parts, aim)
    contexts = []
    for key, curve, part, bid in zip(keys, curves, parts, bids, strict=True):
        name = POOLED_NAME if key == POOLED_CONTEXT else names.get(key) or f"#{key:08x}"
        bid = None if bid is None else published_form(bid, aim)
        contexts.append(ContextBid(name, part, bid, None if bid is None else curve.at(bid)))
    return sorted(contexts, key=lambda context: context.context)
