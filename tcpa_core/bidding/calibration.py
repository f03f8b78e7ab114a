"""Correcting the predicted click and conversion rates by the outcomes reported.

Outcomes are Poisson with a mean of the predictions times a factor, and the factor has a Gamma prior. For
conversions the factor and the delay are estimated together, so that late conversions are not taken for
missing ones. Hours in which tracking was evidently down are left out. docs/learning.md has the details.
"""

import math
from typing import NamedTuple

import numpy as np

from tcpa_core.arrays import Floats
from tcpa_core.bidding.delays import TYPICAL_SECONDS, delay_grid
from tcpa_core.state import ledger as books
from tcpa_core.times import HOUR

# A prior is worth this many outcomes: predictions are trusted to about 40%, a guess hardly at all.
PREDICTION_WORTH = 6.0
GUESS_WORTH = 0.5
# No outcome where this many were due is taken for an outage; by chance it happens once in 20,000.
_SILENCE = 10.0
_LARGEST_FACTOR = 1e3


class Calibration(NamedTuple):
    """Real clicks and conversions for each one predicted."""

    click_factor: float = 1.0
    conversion_factor: float = 1.0
    log_variance: float = 1 / PREDICTION_WORTH  # of the conversion factor
    conversions: float = 0.0  # those that the factor rests on
    delay_hours: float | None = None
    silent: bool = False


def calibrate(
    ledger: books.Ledger, first_auction: float, now: float, cvr: float, worth: float, half_life_seconds: float
) -> Calibration:
    """`cvr` stands for a missing pcvr. A kind of outcome that was never reported leaves its prediction alone."""
    now = max(now, ledger.newest_outcome)
    end = int(now // HOUR) + 1
    start = max(int(first_auction // HOUR), end - books.KEPT_HOURS)
    hours = ledger.hours.between(start, end)
    recency = np.exp2(np.arange(start + 1 - end, 1) * HOUR / half_life_seconds)

    click_factor, clicks_silent = 1.0, False
    if ledger.clicks:
        click_factor, clicks_silent = _clicks(
            hours[:, books.CLICKS], hours[:, books.PREDICTED_CLICKS], recency
        )
    predicted = click_factor * (hours[:, books.PREDICTED_CONVERSIONS] + cvr * hours[:, books.UNRATED_CLICKS])
    if not ledger.conversions:
        overdue = predicted[: -7 * 24].sum() > _SILENCE
        return Calibration(click_factor, click_factor, 1 / worth, silent=clicks_silent or bool(overdue))

    arrivals = _arrivals(ledger, start, end, max(first_auction, start * HOUR))
    fit = _conversions(arrivals, predicted, recency, now % HOUR / HOUR, worth)
    return fit._replace(
        click_factor=click_factor,
        conversion_factor=click_factor * fit.conversion_factor,
        silent=fit.silent or clicks_silent,
    )


def _clicks(seen: Floats, predicted: Floats, recency: Floats) -> tuple[float, bool]:
    tracked = np.ones(len(seen))
    for _ in range(3):
        weights = recency * tracked
        factor = _bounded(
            float(PREDICTION_WORTH + weights @ seen) / float(PREDICTION_WORTH + weights @ predicted)
        )
        tracked, before = _tracked(seen, factor * predicted), tracked
        if (tracked == before).all():
            break
    return factor, not tracked[-1]


def _arrivals(ledger: books.Ledger, start: int, end: int, first_auction: float) -> Floats:
    """Conversions by hour and delay code, without those of auctions from before the ledger began."""
    hour, code = np.divmod(ledger.conversion_keys, books.DELAY_CODES)
    delay = np.where(
        code == books.UNKNOWN_DELAY, 0, TYPICAL_SECONDS[np.minimum(code, len(TYPICAL_SECONDS) - 1)]
    )
    # A code spans 26%; a conversion is dropped only if even the shortest of its delays is too long.
    ours = (hour >= start) & ((hour + 1) * HOUR - delay / 1.13 > first_auction)
    arrivals = np.zeros((end - start, books.DELAY_CODES))
    arrivals[hour[ours] - start, code[ours]] = ledger.conversion_counts[ours]
    return arrivals


def _conversions(
    arrivals: Floats, predicted: Floats, recency: Floats, last_hour_share: float, worth: float
) -> Calibration:
    grid, count = delay_grid(), len(predicted)
    lag_shares, seen = grid.lag_shares[:, :count], arrivals.sum(axis=1)
    by_code = recency @ arrivals
    timed, untimed = by_code[: len(TYPICAL_SECONDS)], by_code[books.UNKNOWN_DELAY]
    total = float(by_code.sum())
    log_evidence = (grid.log_prior if timed.any() else grid.blind_log_prior) + grid.log_code_shares @ timed
    elapsed = np.ones(count)
    elapsed[-1] = last_hour_share

    tracked = np.ones(count)
    for _ in range(4):
        weights = recency * tracked
        # exposure[d]: predicted conversions that would have been counted had they come d hours late.
        exposure = np.correlate(weights * elapsed, predicted, "full")[count - 1 :]
        exposure[0] = weights @ predicted
        due = lag_shares @ exposure
        log_posterior = log_evidence + untimed * np.log(due + 1e-300) - (worth + total) * np.log(worth + due)
        posterior = np.exp(log_posterior - log_posterior.max())
        posterior /= posterior.sum()
        factors = (worth + total) / (worth + due)
        expected = np.convolve(predicted, (posterior * factors) @ lag_shares)[:count] * elapsed
        tracked, before = _tracked(seen, expected), tracked
        if (tracked == before).all():
            break

    log_factors = np.log(factors)
    mean_log = float(posterior @ log_factors)
    variance = 1 / (worth + total) + float(posterior @ (log_factors - mean_log) ** 2)
    delay = math.exp(posterior @ np.log(grid.mean_hours)) if timed.any() else None
    return Calibration(1.0, _bounded(math.exp(mean_log)), variance, total, delay, not tracked[-1])


def _tracked(seen: Floats, expected: Floats) -> Floats:
    """1 for each hour, but 0 for those in a stretch with no outcome in which many were expected."""
    stretch, empty = np.cumsum(seen > 0), seen == 0
    missed = np.bincount(stretch, expected * empty)
    return np.where(empty & (missed[stretch] > _SILENCE), 0.0, 1.0)


def _bounded(factor: float) -> float:
    return min(max(float(factor), 1 / _LARGEST_FACTOR), _LARGEST_FACTOR)
