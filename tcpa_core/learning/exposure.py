"""How much of what was predicted has had time to show. Times are in hours from the start of the grid."""

import numpy as np

from tcpa_core.arrays import Floats, compiled, subroutine
from tcpa_core.books.ledger import BANDS
from tcpa_core.learning.shapes import EDGE_HOURS

_SAMPLES = 4
# Later arrivals change slowly from hour to hour, so they are worked out once for each day.
_NEAR_HOURS, _FAR_STRIDE = 72, 24


@compiled
def by_band(predicted: Floats, first: float, last: float, now: float, reported: Floats) -> Floats:
    """The predictions old enough for each band of delay. Auctions ran from `first` to `last`.

    `reported` is the share of the conversions due in each hour that were reported.
    """
    totals = np.zeros(len(predicted) + 1)
    for hour in range(len(predicted)):
        totals[hour + 1] = totals[hour] + predicted[hour]
    exposure, start = np.zeros(BANDS), 0
    for end in range(1, len(reported) + 1):
        if end < len(reported) and reported[end] == reported[start]:
            continue
        for band in range(BANDS):
            for sample in range(_SAMPLES):
                delay = EDGE_HOURS[band] + (sample + 0.5) / _SAMPLES * (
                    EDGE_HOURS[band + 1] - EDGE_HOURS[band]
                )
                due = _up_to(totals, first, last, min(end, now) - delay) - _up_to(
                    totals, first, last, start - delay
                )
                exposure[band] += reported[start] * due / _SAMPLES
        start = end
    return exposure


@subroutine
def _up_to(totals: Floats, first: float, last: float, time: float) -> float:
    if time <= max(first, 0.0) or time >= last:
        return float(totals[-1]) if time >= last else 0.0
    hour = int(time)
    low, high = max(hour, first), min(hour + 1, last)
    return float(totals[hour] + (totals[hour + 1] - totals[hour]) * (time - low) / (high - low))


@compiled
def maturity(shape: Floats, hours: int, first: float, last: float, now: float) -> Floats:
    """For each hour, the share of its auctions' conversions that have come by `now`."""
    shares, band, arrived = np.zeros(hours), 0, 0.0
    for hour in range(hours - 1, -1, -1):
        low, high = max(hour, min(first, hour + 1)), min(hour + 1, max(last, hour))
        samples = 4 * _SAMPLES if now - hour < 3 else 1
        for sample in range(samples):
            age = max(now - high + (sample + 0.5) / samples * (high - low), 0.0)
            while band < BANDS and EDGE_HOURS[band + 1] <= age:
                band, arrived = band + 1, arrived + shape[band]
            into = (
                (age - EDGE_HOURS[band]) / (EDGE_HOURS[band + 1] - EDGE_HOURS[band]) if band < BANDS else 0.0
            )
            shares[hour] += (arrived + max(into, 0.0) * shape[min(band, BANDS - 1)]) / samples
    return shares


@compiled
def arrivals(predicted: Floats, lags: Floats, mature: Floats) -> Floats:
    """The predicted conversions by the hour in which they are due. The last hour has not ended."""
    size = len(predicted)
    due = np.zeros(size)
    for lag in range(min(size, _NEAR_HOURS)):
        share, later = lags[lag], due[lag:]
        for hour in range(size - lag if share > 1e-9 else 0):
            later[hour] += share * predicted[hour]
    for end in range(size, _NEAR_HOURS, -_FAR_STRIDE):
        middle, far = end - _FAR_STRIDE // 2, 0.0
        for lag in range(_NEAR_HOURS, middle + 1):
            far += lags[lag] * predicted[np.uint64(middle - lag)]
        for hour in range(max(end - _FAR_STRIDE, _NEAR_HOURS), end):
            due[hour] += far
    # What is due in the last hour so far is what has matured since it began.
    by_its_start, due[size - 1] = 0.0, 0.0
    for lag in range(size):
        due[size - 1] += predicted[size - 1 - lag] * max(mature[size - 1 - lag] - by_its_start, 0.0)
        by_its_start += lags[lag]
    return due


@compiled
def reported_share(mature: Floats, lags: Floats, reported: Floats, last_hour_passed: float) -> Floats:
    """`mature`, less what fell into an outage and with what a flood added."""
    shares = mature.copy()
    for hour in range(len(reported)):
        if reported[hour] != 1:
            passed = last_hour_passed if hour == len(reported) - 1 else 1.0
            for lag in range(hour + 1):
                shares[hour - lag] += (reported[hour] - 1) * (
                    lags[lag] * passed if lag or passed == 1 else mature[hour]
                )
    return shares
