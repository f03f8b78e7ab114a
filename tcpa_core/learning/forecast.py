"""A campaign's forecast: its landscape, or the market's, as a curve that its beliefs have corrected."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from tcpa_core.arrays import Floats
from tcpa_core.books.clicks import LATE_SECONDS
from tcpa_core.books.ledger import Ledger
from tcpa_core.books.spend import Spend, Totals
from tcpa_core.config import Config
from tcpa_core.ingest.goals import averages, seeks_revenue
from tcpa_core.landscape.curve import Curve
from tcpa_core.landscape.estimator import Correction, Estimate, Segment, Source, segments_of
from tcpa_core.landscape.probes import price_jump, shows_losses
from tcpa_core.learning.beliefs import Beliefs, Given, Priors
from tcpa_core.learning.calendar import Calendar
from tcpa_core.learning.drift import NO_DRIFT, Drift
from tcpa_core.learning.history import History
from tcpa_core.learning.market import Market, blend, mean_pcvr, source_of
from tcpa_core.learning.rate import Prior
from tcpa_core.learning.refit import Fitted, given_of
from tcpa_core.learning.supply import Supply, flat_supply
from tcpa_core.messages import Goal
from tcpa_core.recommendation import BidUnit
from tcpa_core.rows import NO_PCVR, PER_THOUSAND

# A rate or a revenue with no prediction behind it counts as learned from this many conversions on.
_LEAST_CONVERSIONS = 5
# Where nothing suggests a conversion rate, the prior of the learned one: half a conversion in five clicks.
ANY_CVR = 0.1
# Such a guess is hardly trusted at all.
_GUESS = Prior(1.0, 0.5, 0.0)


@dataclass
class Forecast:
    """`curve` is at the usual conversion rate, without any adjustment."""

    curve: Curve
    estimate: Estimate
    sources: list[Source]
    correction: Correction
    history: History
    calendar: Calendar
    beliefs: Beliefs
    unfitted: Floats | None  # the ledger's columns for the open hour, if the beliefs have left that out
    now: float
    market_share: float
    learning: bool
    follows_change: bool  # whether it looks at the ledger's hours, and not only at the decayed sums
    optimism: float  # the factor above the estimate at which the curve has the conversion rate
    price_jump: float = 0.0
    drift: Drift = NO_DRIFT

    @property
    def unit(self) -> BidUnit:
        return self.correction.unit

    @property
    def lacks_pcvr(self) -> bool:
        return any(segment.kind & NO_PCVR for source in self.sources for segment in source.segments)

    @cached_property
    def supply(self) -> Supply:
        known = self.follows_change and not self.market_share
        return self.beliefs.supply if known else flat_supply(self.curve.supply)

    @cached_property
    def spend(self) -> Spend:
        return self.history.ledger.spend(self.now)

    @cached_property
    def recent_spend(self) -> Totals:
        """Of the auctions whose clicks may still come."""
        return self.spend.between(self.now - LATE_SECONDS, math.inf)

    def in_context(self, context: int) -> Curve:
        return self.drift.applied(self.estimate.curve(context), self.unit)


def forecast(
    history: History,
    goal: Goal | None,
    priors: Priors,
    fit: Callable[[Ledger, Given], Fitted],
    market: Market,
    now: float,
    config: Config,
) -> Forecast:
    landscape = history.landscape
    young = landscape.auctions < config.min_auctions
    pool = market.source if young and goal else None
    # The market stands in for a campaign only when it has ten times its auctions.
    pool = pool if pool and pool.landscape.auctions >= 10 * landscape.auctions else None
    segments = segments_of(landscape) if landscape.spans or not pool else pool.segments
    unrated = (
        sum(segment.pctr_sum if segment.kind & NO_PCVR else -segment.pctr_sum for segment in segments) > 0
    )
    cvr = (goal.cvr if goal else None) or mean_pcvr(segments)
    guessed = cvr is None and bool(segments)
    if guessed and goal and market.source:
        cvr = mean_pcvr(market.source.segments)
    if guessed or unrated:
        # The market's factor is on the exchange's predictions, and these are not.
        priors = priors._replace(rate=_GUESS if guessed else Prior())
    given = given_of(history, Calendar.of(goal), priors, cvr or ANY_CVR, now, config)
    beliefs, unfitted = fit(history.ledger, given)
    if cvr is None:
        cvr = ANY_CVR if beliefs.counted else 0.0

    own = source_of(landscape, segments, beliefs, config) if landscape.spans else None
    share = 1 - landscape.auctions / config.min_auctions if pool else 0.0
    sources = blend(own, pool, goal, share, now) if pool and goal else [own] if own else []
    revenue = beliefs.revenue
    revenue_factor, usual = (
        (revenue.factor, landscape.mean_revenue) if given.predicts_revenue else (1.0, revenue.factor)
    )
    optimism = 1.0 if goal and averages(goal) else beliefs.optimism
    correction = Correction(
        _unit(goal, segments),
        config.estimator == "paper",
        beliefs.click_factor * beliefs.lost_clicks,
        beliefs.click_factor * beliefs.conversion_factor * optimism,
        cvr,
        _for_bidders(cvr * beliefs.conversion_factor) if guessed else cvr,
        revenue_factor,
        usual,
        _for_bidders(usual),
    )
    learning = young or (guessed and beliefs.counted < _LEAST_CONVERSIONS)
    if goal and seeks_revenue(goal) and not given.predicts_revenue:
        learning |= revenue.orders < _LEAST_CONVERSIONS or not usual
    paced = goal is not None and bool(goal.pacing or goal.total_budget is not None)
    estimate, follows = Estimate(sources, correction), not young and (history.has_outcomes or paced)
    view = Forecast(
        estimate.curve(),
        estimate,
        sources,
        correction,
        history,
        given.calendar,
        beliefs,
        unfitted,
        given.now,
        share,
        learning,
        follows,
        optimism,
    )
    view.price_jump = price_jump(landscape)
    rate = config.halvings_per_second
    # Not where the landscape is not to forget, nor where the prices seen depend on the campaign's own bid.
    if follows and rate and not correction.as_paper and shows_losses(landscape) and not view.price_jump:
        view.drift = beliefs.drift
        view.curve = view.drift.applied(view.curve, view.unit)
    return view


def _for_bidders(value: float) -> float:
    """Two digits, so that it changes seldom; the curve is exact for the rounded figure."""
    return float(f"{value:.2g}")


def _unit(goal: Goal | None, segments: list[Segment]) -> BidUnit:
    if goal and goal.strategy == "value":
        return "revenue" if seeks_revenue(goal) else "conversion"
    if goal and goal.billing:
        return goal.billing
    balance = sum(
        segment.entered if segment.kind & PER_THOUSAND else -segment.entered for segment in segments
    )
    return "cpm" if balance > 0 else "cpc"
