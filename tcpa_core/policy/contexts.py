"""A bid for each of a campaign's contexts. `parts` are what the campaign's one bid buys on each of `curves`."""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from tcpa_core.arrays import Floats, Ints, compiled
from tcpa_core.landscape.curve import BID, SPEND, Curve, rounded
from tcpa_core.landscape.histograms import POOLED_CONTEXT
from tcpa_core.policy import envelope
from tcpa_core.policy.break_even import bounds_of
from tcpa_core.policy.optimiser import Aim, choose, published_form, sensible
from tcpa_core.policy.plan import ContextOffer, Plan
from tcpa_core.recommendation import Point

# The price of a further conversion is sought within this factor of the mean cost, by so many halvings of its log.
_REACH, _HALVINGS = 1e3, 18
# Separate bids must buy more than rounding explains.
_MORE = 1 + 1e-6


def context_offers(plan: Plan) -> list[ContextOffer]:
    """For a plan that has been decided. Each bid passes through the envelope, under the context's own break-even."""
    view, aim, total, decision, terms = plan.view, plan.aim, plan.forecast, plan.decision, plan.terms
    if not (aim and total and terms and plan.bounds) or view.learning:
        return []
    keys = sorted({segment.context for segment in view.sources[0].segments})
    held = envelope.held_to(plan.anchor, decision.hold, terms)
    if len(keys) < 2:
        return [ContextOffer(key, total, decision.bid, total) for key in keys]
    rate = view.calendar.rate_at(decision.time)
    curves = [view.in_context(key).at_rate(rate).thinned(decision.participation) for key in keys]
    parts = [curve.at(total.bid) for curve in curves]
    offers = []
    for key, curve, part, bid in zip(keys, curves, parts, _proposed(plan, aim, curves, parts), strict=True):
        bounds = plan.bounds
        if terms.target < math.inf:
            own = bounds_of(view, curve, terms, math.inf, plan.config.max_bid_multiple, decision.time)
            bounds = own._replace(ceiling=min(own.ceiling, bounds.ceiling))
        if bid is None:
            # A context that is too dear for the budget stands by at no more than the campaign's bid.
            cheap = plan.budget_binds or plan.joint or terms.target == math.inf
            standby = bounds_of(view, curve, terms, math.inf, None, decision.time).standby or 0.0
            bounds = bounds._replace(standby=min(standby, total.bid) if cheap else standby)
        if held:
            last = held.contexts.get(key, held.contexts.get(POOLED_CONTEXT, held.bid))
            bounds = bounds._replace(held=sensible(last, math.floor))
            if decision.hold != "tracking_silent":
                bid = last * total.bid / held.bid
        bid, _ = envelope.enveloped(bid and published_form(bid, aim), decision.status, bounds)
        offers.append(ContextOffer(key, part, bid, None if bid is None else curve.at(bid)))
    return offers


def _proposed(plan: Plan, aim: Aim, curves: Sequence[Curve], parts: Sequence[Point]) -> list[float | None]:
    decision = plan.decision
    unsound = decision.hold not in (None, "tracking_silent")
    if unsound or plan.stepping or plan.exploring or decision.participation < 1:
        return [part.bid for part in parts]
    if plan.joint:
        # What the portfolio has allotted to the member is its budget.
        return shared_budget(curves, parts, aim._replace(target=math.inf, budget=decision.spend))
    return (shared_budget if plan.budget_binds else each_alone)(curves, parts, aim)


def each_alone(curves: Sequence[Curve], parts: Sequence[Point], aim: Aim) -> list[float | None]:
    """Each bid meets the target in its own context, within that context's share of the budget."""
    spend = sum(part.spend for part in parts)
    shares = (part.spend / spend if spend else 1 / len(parts) for part in parts)
    return [
        choose(curve, aim._replace(budget=aim.budget * share) if aim.budget < math.inf else aim).bid
        for curve, share in zip(curves, shares, strict=True)
    ]


def shared_budget(curves: Sequence[Curve], parts: Sequence[Point], aim: Aim) -> list[float | None]:
    """Bids that together keep the target and the budget, and pay the same for a further conversion everywhere.

    A context too dear for any has None, or the lowest bid that `min_bid` allows.
    All have the campaign's bid if that buys as much.
    """
    table = np.concatenate([curve.table for curve in curves])
    starts = np.array([0, *accumulate(len(curve.table) for curve in curves)])
    rows, bought = np.empty(len(curves), np.int64), sum(map(aim.bought, parts))
    near = sum(part.spend for part in parts) / bought if bought else 0.0
    if not (near and _allot(table, starts, *aim, near, rows) > _MORE * bought):
        return [part.bid for part in parts]
    return [None if row < 0 else rounded(table[row, BID]) for row in rows.tolist()]


@compiled
def _allot(
    table: Floats,
    starts: Ints,
    value: int,
    target: float,
    budget: float,
    min_bid: float,
    max_bid: float,
    near: float,
    rows: Ints,
) -> float:
    """Fill `rows` with a row of each context's stretch of `table`, or -1, and return the conversions bought.

    At a price for a conversion, each context takes the row whose conversions are worth most beyond their spend.
    That row rises with the price, so each halving searches only between the rows of the two prices before.
    """
    count = len(rows)
    last, trial = np.empty(count, np.int64), np.empty(count, np.int64)
    for i in range(count):
        rows[i], last[i] = -1, starts[i + 1] - 1
    cheap, dear, conversions, spend = near / _REACH, near * _REACH, 0.0, 0.0
    for _ in range(_HALVINGS):
        price, bought, cost = math.sqrt(cheap * dear), 0.0, 0.0
        for i in range(count):
            best, most = -1, -math.inf if min_bid else 0.0
            for row in range(max(rows[i], starts[i]), last[i] + 1):
                gain = price * table[row, value] - table[row, SPEND]
                if gain > most and min_bid <= table[row, BID] <= max_bid:
                    best, most = row, gain
            trial[i] = best
            if best >= 0:
                bought, cost = bought + table[best, value], cost + table[best, SPEND]
        if not cost or cost <= min(budget, target * bought):
            cheap, conversions, spend = price, bought, cost
            for i in range(count):
                rows[i] = trial[i]
        else:
            dear = price
            for i in range(count):
                last[i] = trial[i]

    # Rows are steps, so some of the budget is left. It goes first to the contexts that were next in line.
    for anywhere in range(2):
        for i in range(count):
            bought, cost = conversions, spend
            if rows[i] >= 0:
                bought, cost = bought - table[rows[i], value], cost - table[rows[i], SPEND]
            for row in range(max(rows[i], starts[i]), starts[i + 1] if anywhere else last[i] + 1):
                more, paid = bought + table[row, value], cost + table[row, SPEND]
                if paid > budget or table[row, BID] > max_bid:
                    break
                if more > conversions * _MORE and paid <= target * more and table[row, BID] >= min_bid:
                    rows[i], conversions, spend = row, more, paid
    return conversions
