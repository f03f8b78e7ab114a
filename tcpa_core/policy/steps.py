"""How a proposed bid follows from the last one published. The envelope comes after these."""

import math

from tcpa_core.landscape.curve import SPEND
from tcpa_core.landscape.probes import costs_are_wild, logged_bid, shows_losses
from tcpa_core.policy.break_even import unit_value
from tcpa_core.policy.optimiser import published_form, sensible
from tcpa_core.policy.plan import Plan

_PROBE_STEP, _PROBE_PAUSE_SECONDS = 1.1, 900.0


def winners_only(plan: Plan) -> None:
    """A log of winners shows nothing above the bid, so the bid looks there, a step at a time.

    It stops at the bid that would meet the target if paid in full, and once half the budget is spent.
    """
    decision, last, aim, history = plan.decision, plan.last, plan.aim, plan.view.history
    if (
        decision.status != "inventory_limited"
        or not (aim and decision.bid)
        or shows_losses(history.landscape)
    ):
        return
    base = last.bid if last and last.bid else decision.bid if history.has_outcomes else 0.0
    # A bidder far above this bid has looked there already.
    if decision.unit in ("cpc", "cpm") and logged_bid(history.landscape) > 1.5 * base:
        return
    each = unit_value(plan.view, plan.curve, aim.value, decision.time)
    bought = aim.bought(plan.curve.at(1e18))
    waited = not last or decision.time - last.time >= _PROBE_PAUSE_SECONDS
    step = _PROBE_STEP if waited and plan.curve.table[-1, SPEND] < aim.budget / 2 else 1.0
    paid_in_full = each * min(aim.target, aim.budget / bought) if bought else 0.0
    if (probe := min(base * step, paid_in_full, aim.max_bid)) > decision.bid:
        decision.bid, plan.exploring = published_form(probe, aim), True


def wild_prices(plan: Plan) -> None:
    """Prices or logged costs of another order: nobody knows what the campaign really pays, so its bid stands."""
    last, jump = plan.last, plan.view.price_jump
    if not (last and last.bid and plan.decision.hold == "price_jump"):
        return
    if jump or (costs_are_wild(plan.view.history.landscape) and last.status != "learning"):
        plan.decision.bid, plan.exploring = last.bid, False


def large_steps(plan: Plan) -> None:
    """A published bid moves by at most `max_step`. Each lifetime of silence allows another step.

    A bid that was to buy nothing only kept the campaign in the log, and is no place to step from.
    """
    decision, last = plan.decision, plan.last
    if decision.bid and last and last.bid and (last.spend or last.conversions) and last.status != "learning":
        steps = min(max(1.0, (decision.time - last.time) / plan.config.ttl_seconds), 20.0)
        reach, wanted = (1 + plan.config.max_step) ** steps, decision.bid
        decision.bid = min(max(wanted, sensible(last.bid / reach)), sensible(last.bid * reach, math.floor))
        plan.stepping = decision.bid != wanted
