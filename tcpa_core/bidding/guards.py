"""Guards on the optimiser's bid: limits on each step, a hold when prices jump, and bounded exploration."""

import math

from tcpa_core.bidding.curve import rounded
from tcpa_core.bidding.optimiser import choose
from tcpa_core.bidding.outlook import Outlook
from tcpa_core.bidding.publishing import Decision
from tcpa_core.config import Config
from tcpa_core.messages import Goal
from tcpa_core.state import histograms as hist
from tcpa_core.state.landscape import Landscape

# A thousandfold jump shows as this much while it makes up between half of the recent prices and half of all.
_JUMP = math.log(30)
_LEAST_PRICES = 8

_EXPLORING_STEP = 1.1
_EXPLORING_PAUSE_SECONDS = 900.0
# The upper end of a 90% interval, in standard deviations.
Z_90 = 1.6449


def prices_jumped(landscape: Landscape) -> bool:
    """Whether the last minutes' prices are of another order than the landscape's."""
    (count, log_sum, _), *recent = landscape.probes.tolist()
    return any(
        n >= _LEAST_PRICES and abs(total / n - log_sum / count) > _JUMP for n, total, _ in recent if count
    )


def limited_step(bid: float, last: Decision, now: float, config: Config) -> float:
    """`bid`, or as near to it as one step from the last allows. Each lifetime of silence allows another."""
    if not last.bid:
        return bid
    steps = min(max(1.0, (now - last.time) / config.ttl_seconds), 20.0)
    reach = (1 + config.max_step) ** steps
    return rounded(min(max(bid, last.bid / reach), last.bid * reach))


def break_even_bid(outlook: Outlook, goal: Goal) -> float:
    """The bid that, if it were paid in full, would just meet the target. No lower bid can break the target."""
    reading, top = outlook.reading, outlook.curve.at(1e18)
    if reading.unit == "cpm":
        return goal.target_cpa * 1000 * top.conversions / top.impressions if top.impressions else 0.0
    if reading.unit == "cpc":
        return goal.target_cpa * top.conversions / top.clicks if top.clicks else 0.0
    return goal.target_cpa * min(reading.conversion_factor / reading.click_factor, reading.conversion_factor)


def probe_upwards(
    landscape: Landscape, outlook: Outlook, goal: Goal, budget: float, last: Decision, now: float
) -> float:
    """A bid that looks above the last one, for a log of winners that shows nothing there; else 0.

    It rises 10% at a time, never past the break-even bid, and only while half the budget is unspent.
    """
    if not last.bid or landscape.sums[hist.LOSSES] > 0.01 * landscape.sums[hist.COUNT]:
        return 0.0
    count, _, bids = landscape.probes[-1].tolist()
    followed = last.unit == "conversion" or (count > 0 and bids / count < 1.5 * last.bid)
    if not followed and last.status != "stale":
        return 0.0
    may_rise = now - last.time >= _EXPLORING_PAUSE_SECONDS and outlook.curve.at(last.bid).spend < budget / 2
    return rounded(min(last.bid * (_EXPLORING_STEP if may_rise else 1.0), break_even_bid(outlook, goal)))


def second_chance(outlook: Outlook, goal: Goal, budget: float) -> float | None:
    """A small bid for a campaign whose outcomes put the target out of reach, where bad luck may explain them.

    It would meet the target at the upper end of the conversion rate's interval, and spends at most two
    target CPAs a day. Without it the campaign would win nothing, and so never learn better.
    """
    calibration = outlook.calibration
    if not calibration.conversions:
        return None
    hopeful_target = goal.target_cpa * math.exp(Z_90 * math.sqrt(calibration.log_variance))
    allowance = min(budget, 2 * goal.target_cpa)
    return choose(outlook.curve, hopeful_target, allowance, goal.min_bid or 0.0, goal.max_bid or math.inf).bid
