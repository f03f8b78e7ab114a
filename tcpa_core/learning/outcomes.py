"""Fitting one campaign's clicks and conversions: which hours to believe, the delay, and then the rate."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcpa_core.arrays import Floats
from tcpa_core.books import ledger as books
from tcpa_core.learning import exposure
from tcpa_core.learning.delay import Delay, band_counts, fill_lags, fit_delay, guess_delay
from tcpa_core.learning.hours import STRAY_CONVERSIONS, TIMED, UNTIMED, Hours
from tcpa_core.learning.rate import Prior, Rate, fit_rate
from tcpa_core.learning.tracking import FLOOD, hours_between_uploads, reported_shares
from tcpa_core.times import HOUR

# With this many conversions that name their auction, those alone teach the delay.
_ENOUGH_TIMED = 20.0
# An hour is left out once a flood may have added this share to its conversions. One late conversion that is sent
# many times adds far more than its chance, so for an hour with plainly too many any chance at all is enough.
_SWOLLEN, _TOUCHED = 1.25, 1.001


class Clicks(NamedTuple):
    rate: Rate
    reported: Floats  # by the hour, as `reported_shares` gives it


def fit_clicks(hours: Hours, trusted: Floats, half_life_hours: float) -> Clicks:
    seen, predicted = hours.table[books.CLICKS], hours.table[books.PREDICTED_CLICKS]
    reported = reported_shares(seen, predicted, Prior().worth)
    believed = trusted * (reported == 1)
    seen, predicted = seen * believed, predicted * believed
    return Clicks(
        fit_rate(seen, predicted, hours.weights(seen, predicted, half_life_hours), Prior()), reported
    )


@dataclass(slots=True)
class Conversions:
    """Arrays are by the hour. `seen` and `due` are what the rate was fitted to."""

    rate: Rate
    delay: Delay
    timed: bool  # whether the delay was measured
    mature: Floats  # the share of an hour's conversions that has come
    reported: Floats  # by the hour of arrival
    believed: Floats  # the weight of an hour's outcomes
    seen: Floats
    due: Floats
    weights: Floats  # of forgetting
    arrivals_due: Floats

    @property
    def due_by_day(self) -> float:
        """The predicted conversions that were due in the believed hours of the last day."""
        return float(self.arrivals_due[-24:][self.reported[-24:] == 1].sum())


def fit_conversions(
    hours: Hours,
    predicted: Floats,
    trusted: Floats,
    prior: Prior,
    market: Floats | None,
    half_life_hours: float,
) -> Conversions:
    """Only `trusted` hours teach. The delay, the faults and the rate each depend on the others, so it takes rounds."""
    table, clock = hours.table, grid_times(hours)
    timed, untimed = float(table[TIMED].sum()), float(table[UNTIMED].sum())
    timed_share = timed / (timed + untimed) if timed + untimed else 1.0
    measured = timed >= min(_ENOUGH_TIMED, untimed)
    watched = table[books.SUPPLY] > 0
    reported, believed, level, factor = np.ones(len(hours)), trusted, predicted, prior.mean
    for _ in range(3):
        if measured:
            counts = band_counts(hours.cells, hours.amounts, believed)
            delay = fit_delay(
                counts, exposure.by_band(level * believed * timed_share, *clock, reported), prior, market
            )
        else:
            arrived = np.where(watched & (reported == 1) & (believed > 0), table[books.ARRIVED], np.nan)
            arrived[-1] /= max(clock[2] - (len(hours) - 1), 0.25)
            delay = guess_delay(arrived, predicted, prior, market)
        lags, mature = np.empty(len(hours)), exposure.maturity(delay.shape, len(hours), *clock)
        fill_lags(delay.shape, 1.0, lags)
        # The conversions of unseen auctions come on top of those that are due, and are no flood.
        arrivals_due = exposure.arrivals(predicted, lags, mature)
        unseen = table[STRAY_CONVERSIONS] / prior.mean
        all_due = (
            exposure.arrivals(predicted + unseen / np.maximum(mature, 0.1), lags, mature)
            if unseen.any()
            else arrivals_due
        )
        before, reported = reported, reported_shares(table[books.ARRIVED], all_due * prior.mean, prior.worth)
        shown = exposure.reported_share(mature, lags, reported, clock[2] - (len(hours) - 1))
        due = predicted * np.maximum(shown, 0.0) * timed_share
        usual = predicted * mature * timed_share * factor
        swollen = np.where(table[TIMED] > usual + 3 * np.sqrt(usual), _TOUCHED, _SWOLLEN)
        believed = trusted * (shown <= swollen * mature)
        believed = believed * (reported_shares(table[TIMED], due * prior.mean, prior.worth) < FLOOD)
        # Where conversions come in uploads, how many of the latest have come depends on when the last upload was.
        if waiting := hours_between_uploads(table[books.ARRIVED], arrivals_due, reported):
            believed[-waiting:] = 0.0
        seen, due = table[TIMED] * believed, due * believed
        if untimed:
            # These are fitted by the hour of their arrival, unless that is owed to auctions that are not trusted.
            clean = exposure.arrivals(predicted * trusted, lags, mature) * _SWOLLEN >= arrivals_due
            counted = watched & (reported == 1) & clean
            seen, due = seen + table[UNTIMED] * counted, due + arrivals_due * (1 - timed_share) * counted
            believed = believed if measured else counted * 1.0
        weights = hours.weights(seen, due, half_life_hours)
        rate = fit_rate(seen, due, weights, prior)
        # A step in the rate would pass for a longer or shorter delay, unless the delay is fitted knowing it.
        steady = np.abs(rate.by_hour[0] / rate.by_hour[-1] - 1) < 0.05
        if (reported == before).all() and (steady or level is not predicted):
            break
        level, factor = predicted * rate.by_hour / rate.by_hour[0], rate.factor
    return Conversions(
        rate, delay, measured and timed > 0, mature, reported, believed, seen, due, weights, arrivals_due
    )


def grid_times(hours: Hours) -> tuple[float, float, float]:
    """The first auction, the last, and now, in hours from the start of the grid."""
    first, last, now = (
        time / HOUR - hours.start for time in (hours.first_auction, hours.last_auction, hours.now)
    )
    return first, last, now
