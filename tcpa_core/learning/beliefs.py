"""All that is believed of one campaign. It is a function of the ledger's totals, so the order of messages cannot
matter and an exclusion can be undone. Each part is worked out when it is first needed."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tcpa_core.arrays import Floats
from tcpa_core.books import ledger as books
from tcpa_core.learning import exposure
from tcpa_core.learning.calendar import Calendar
from tcpa_core.learning.drift import Drift, drift
from tcpa_core.learning.hours import STRAY_CLICKS, STRAY_CONVERSIONS, TIMED, UNTIMED, Hours, by_hour
from tcpa_core.learning.outcomes import Clicks, Conversions, fit_clicks, fit_conversions
from tcpa_core.learning.rate import Prior
from tcpa_core.learning.revenue import Revenue, fit_revenue
from tcpa_core.learning.shapes import mean_hours
from tcpa_core.learning.supply import Supply, fit_supply
from tcpa_core.learning.tracking import FLOOD, SURPRISE
from tcpa_core.recommendation import Hold
from tcpa_core.times import HOUR

_WEEK_HOURS = 7 * 24
# Clicks with no conversion at all are an outage after this long.
_NEVER_HOURS = _WEEK_HOURS
# A flood, or outcomes without their auctions, are reported for this long.
_RECENT_HOURS, _LEAST_STRAYS = 3, 3.0
# See `optimism`: its size when a day would remove all doubt, and its bound in standard deviations.
_OPTIMISM, _MOST_OPTIMISM = 0.07, 0.3


class Priors(NamedTuple):
    rate: Prior = Prior()
    revenue: Prior = Prior()
    delay: tuple[float, ...] | None = None


class Given(NamedTuple):
    """All that beliefs depend on, besides the ledger."""

    now: float
    first_auction: float
    run_start: float  # of the present run of auctions
    last_auction: float
    mean_gap: float  # between auctions
    calendar: Calendar
    priors: Priors
    cvr: float  # stands for a missing pcvr; 0 if none is missing
    predicts_revenue: bool
    half_life_hours: float  # of outcomes
    halvings_per_second: float  # of the landscape


@dataclass
class Beliefs:
    """A kind of outcome that was never reported leaves its prior alone."""

    ledger: books.Ledger
    given: Given

    @cached_property
    def hours(self) -> Hours:
        given = self.given
        return by_hour(self.ledger, given.first_auction, given.last_auction, given.mean_gap, given.now)

    @cached_property
    def included(self) -> Floats:
        return self.given.calendar.included(self.hours)

    @cached_property
    def trusted(self) -> Floats:
        return self.included * self.given.calendar.usual(self.hours, self.given.now)

    @cached_property
    def clicks(self) -> Clicks | None:
        reported = self.ledger.click_count and self.ledger.periods.amounts[:, books.CLICKS].any()
        return fit_clicks(self.hours, self.included, self.given.half_life_hours) if reported else None

    @cached_property
    def click_factor(self) -> float:
        return self.clicks.rate.factor if self.clicks else 1.0

    @cached_property
    def predicted(self) -> Floats:
        """The conversions of each hour's auctions, at the true click rate and the adjustment in force."""
        table, calendar = self.hours.table, self.given.calendar
        predicted: Floats = table[books.PREDICTED_CONVERSIONS] + self.given.cvr * table[books.UNRATED_CLICKS]
        if self.clicks:
            predicted *= self.clicks.rate.by_hour
        return predicted * calendar.rates(self.hours) if calendar.adjustments else predicted

    @cached_property
    def conversions(self) -> Conversions | None:
        if not len(self.ledger.conversions.keys) or not self.ledger.periods.amounts[:, books.ARRIVED].any():
            return None
        priors, half_life = self.given.priors, self.given.half_life_hours
        return fit_conversions(
            self.hours, self.predicted, self.trusted, priors.rate, self._market_shape, half_life
        )

    @cached_property
    def conversion_factor(self) -> float:
        """Real conversions for each one predicted of a real click."""
        return self.conversions.rate.factor if self.conversions else self.given.priors.rate.mean

    @cached_property
    def counted_factor(self) -> float:
        """The conversion factor as plain counting gives it: with no allowance for delay, and nothing forgotten."""
        prior, table = self.given.priors.rate, self.hours.table
        counted = float(table[TIMED].sum() + table[UNTIMED].sum())
        return (counted + prior.worth) / (float(self.predicted.sum()) + prior.worth / prior.mean)

    @cached_property
    def lost_clicks(self) -> float:
        """The clicks that are really paid for, for each one that is believed.

        When fewer clicks are reported than a week's best, and their conversions keep coming, it is the tracker that
        has lost them. Otherwise each click would seem to convert more often, and the campaign to have become cheap.
        """
        if not (self.clicks and self.conversions):
            return 1.0
        rates, found = self.clicks.rate.by_hour[-_WEEK_HOURS:], self.conversions
        fall = float(rates.max()) / self.click_factor
        before = rates > self.click_factor * math.sqrt(fall)
        seen, due = (float(counts[-_WEEK_HOURS:][before].sum()) for counts in (found.seen, found.due))
        return max(min(self.conversion_factor * due / seen, fall), 1.0) if seen else 1.0

    @cached_property
    def is_starved(self) -> bool:
        """Whether the last day won under a tenth of what the days of the last week did."""
        won = self.hours.table[books.PREDICTED_CLICKS, -_WEEK_HOURS:]
        return bool(won[-24:].mean() <= 0.1 * won.mean())

    @cached_property
    def log_variance(self) -> float:
        found = self.conversions
        return (
            found.rate.log_variance + found.delay.log_variance if found else 1 / self.given.priors.rate.worth
        )

    @cached_property
    def counted(self) -> float:
        """The conversions that the factor rests on."""
        return float((self.conversions.seen * self.conversions.weights).sum()) if self.conversions else 0.0

    @cached_property
    def optimism(self) -> float:
        """The factor above its estimate at which the rate is bid for, because a low bid slows the learning that
        would correct it. It grows with the share of the doubt that a day's conversions remove."""
        if not self.conversions:
            return 1.0
        variance = self.conversions.rate.log_variance
        learned = variance * self.conversion_factor * float(self.conversions.due_by_day)
        return math.exp(min(_OPTIMISM * learned / (1 + learned), _MOST_OPTIMISM * math.sqrt(variance)))

    @cached_property
    def delay_hours(self) -> float | None:
        found = self.conversions
        return mean_hours(found.delay.shape) if found and found.timed else None

    @cached_property
    def fault(self) -> Hold | None:
        """What is wrong with the latest outcomes. They have been left out already."""
        if not self.ledger.newest_outcome or not self.given.mean_gap:
            return None
        found, recent = self.conversions, self.hours.table[:, -_RECENT_HOURS:]
        if not recent[books.SUPPLY, -1]:
            # A conversion that names no auction may be a late one of an auction that was seen.
            late = (
                found.arrivals_due[-_RECENT_HOURS:].sum() * found.rate.factor
                if found and not found.timed
                else 0.0
            )
            if recent[[STRAY_CONVERSIONS, STRAY_CLICKS]].sum() >= _LEAST_STRAYS + 2 * late:
                return "auctions_missing"
        if found and found.reported[-_RECENT_HOURS:].max() >= FLOOD:
            return "conversion_flood"
        if any(fit and fit.reported[-1] == 0 for fit in (self.clicks, found)):
            return "tracking_silent"
        return "tracking_silent" if not found and self.predicted[:-_NEVER_HOURS].sum() > SURPRISE else None

    @cached_property
    def expected(self) -> Floats:
        """The conversions of each hour's auctions, by the rate as it then was."""
        return self.predicted * (
            self.conversions.rate.by_hour if self.conversions else self.conversion_factor
        )

    def maturity(self, hours: int, last_auction: float, now: float) -> Floats:
        """For so many hours from the grid's first, the share of their conversions that has come by `now`."""
        shape = self.conversions.delay.shape if self.conversions else self._market_shape
        times = (time / HOUR - self.hours.start for time in (self.given.first_auction, last_auction, now))
        return np.zeros(hours) if shape is None else exposure.maturity(shape, hours, *times)

    @cached_property
    def final_conversions(self) -> Floats:
        """Of each hour's auctions in the end: as counted, and as expected where they are late, lost or excluded."""
        if not (found := self.conversions):
            return self.expected
        final: Floats = self.expected + found.seen - found.rate.by_hour * found.due
        if self.given.calendar.adjustments:
            counted = self.hours.table[TIMED] + self.hours.table[UNTIMED] + self.expected * (1 - found.mature)
            final = np.where(self.included > self.trusted, counted, final)
        return final

    @cached_property
    def revenue(self) -> Revenue:
        given, found = self.given, self.conversions
        prior = given.priors.revenue if given.predicts_revenue else None
        if not found or not self.ledger.conversions.amounts[:, books.VALUED].any():
            return Revenue(prior.mean, 1 / prior.worth) if prior else Revenue(0.0, 0.0)
        believed = np.maximum(found.believed, self.included - self.trusted)
        return fit_revenue(self.hours, self.predicted, believed, self.trusted, prior, given.half_life_hours)

    @cached_property
    def final_revenue(self) -> Floats:
        return self.revenue.final(self.hours, self.final_conversions, self.given.predicts_revenue)

    @cached_property
    def supply(self) -> Supply:
        return fit_supply(self.hours, self.given.run_start)

    @cached_property
    def drift(self) -> Drift:
        return drift(self.hours, self.given.halvings_per_second, with_pcvr=not self.given.cvr)

    @property
    def _market_shape(self) -> Floats | None:
        return None if self.given.priors.delay is None else np.array(self.given.priors.delay)
