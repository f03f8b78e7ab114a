"""A factor on predictions: real outcomes for each one predicted.

Outcomes are Poisson around the predictions times the factor, which has a Gamma prior, wanders slowly, and now and
then takes a step. Clicks, conversions and revenue all go through this one model.
"""

import math
from typing import NamedTuple

import numpy as np

from tcpa_core.arrays import Floats, compiled, subroutine

_LARGEST_FACTOR = 1e3
# This share of campaigns is unlike all others: its prior is worth one outcome.
ODD_SHARE = 0.03
_RIGHT_WORTH = 400.0
# A step comes about once a month, is of about 40%, and needs some hours to show. The rate also varies by about 22%
# from hour to hour, which no number of outcomes makes a step.
_STEPS_PER_HOUR = 1 / 720
_STEP_VARIANCE = 0.4**2
_LEAST_HOURS = 6
_HOURLY_VARIANCE = 0.05
_CERTAIN = 0.99
# Under this many outcomes an hour, the half-life grows as the root of their rarity. That suits one speed of wandering.
_BUSY = 100 / 24
_FADING_HALF_LIFE_HOURS = 12


class Prior(NamedTuple):
    mean: float = 1.0
    worth: float = 5.0  # in outcomes; 5 trusts a prediction to about 45%
    right: float = 0.25  # the chance that the mean is right to within a few percent


class Rate(NamedTuple):
    factor: float
    log_variance: float
    by_hour: Floats  # the factor in each hour


@compiled
def forgetting(seen: Floats, exposure: Floats, half_life_hours: float) -> Floats:
    """Each hour's weight. Only hours with exposure age the others, so nothing is forgotten in an outage."""
    count, hours = 0.0, 0
    for hour in range(len(seen)):
        count, hours = count + seen[hour], hours + (exposure[hour] > 0)
    kept = 0.5 ** (min(math.sqrt((count + 1) / max(hours, 1) / _BUSY), 1.0) / half_life_hours)
    weights, weight = np.empty(len(seen)), 1.0
    for hour in range(len(seen) - 1, -1, -1):
        weights[hour] = weight
        weight *= kept if exposure[hour] > 0 else 1.0
    return weights


@compiled
def fading(offered: Floats, won: Floats) -> Floats:
    """A further weight for each hour, which falls while the campaign enters auctions and has won none for a day.

    A rate that is wrongly believed to be low buys nothing, so no outcome could ever correct it. Its evidence fades
    instead, until the prior lets the campaign try again.
    """
    weights, weight, since_win = np.empty(len(won)), 1.0, np.zeros(len(won))
    for hour in range(1, len(won)):
        since_win[hour] = 0 if won[hour] > 0 else since_win[hour - 1] + (offered[hour] > 0)
    for hour in range(len(won) - 1, -1, -1):
        weights[hour] = weight
        if offered[hour] > 0 and since_win[hour] > 24:
            weight *= 0.5 ** (1 / _FADING_HALF_LIFE_HOURS)
    return weights


def fit_rate(seen: Floats, exposure: Floats, weights: Floats, prior: Prior) -> Rate:
    return Rate(*_fit(seen, exposure, weights, *prior))


@compiled
def steady_rate(
    count: float, due: float, mean: float, worth: float, right: float
) -> tuple[float, float, float]:
    """The Gamma prior, as shape and rate, that has the posterior mean of a `Prior`; and the variance it lacks."""
    worths, chances = (_RIGHT_WORTH, worth, min(worth, 1.0)), (right, 1 - right, ODD_SHARE)
    usual = log_evidence(count, due, worth, worth / mean)
    total = pull = first = second = 0.0
    for kind in range(3):
        shape, scale = worths[kind], worths[kind] / mean
        chance = chances[kind] * math.exp(min(log_evidence(count, due, shape, scale) - usual, 50.0))
        level = (shape + count) / (scale + due)
        total, pull = total + chance, pull + chance * scale / (scale + due + 1e-9)
        first, second = first + chance * level, second + chance * level**2 * (1 + 1 / (shape + count))
    scale = pull * (due + 1e-9) / max(total - pull, 1e-300)
    return scale * mean, scale, second * total / first**2 - 1 - 1 / (scale * mean + count)


@compiled
def _fit(
    seen: Floats, exposure: Floats, weights: Floats, mean: float, worth: float, right: float
) -> tuple[float, float, Floats]:
    size = len(seen)
    # Totals from each hour to the last: of outcomes, of exposure, of hours with some, and for the sampling variance.
    counts, dues, hours, squares = (
        np.zeros(size + 1),
        np.zeros(size + 1),
        np.zeros(size + 1),
        np.zeros(size + 1),
    )
    for hour in range(size - 1, -1, -1):
        counts[hour] = counts[hour + 1] + weights[hour] * seen[hour]
        dues[hour] = dues[hour + 1] + weights[hour] * exposure[hour]
        hours[hour] = hours[hour + 1] + (exposure[hour] > 0)
        squares[hour] = squares[hour + 1] + weights[hour] ** 2 * seen[hour]
    shape, scale, doubt = steady_rate(counts[0], dues[0], mean, worth, right)
    trust = 1 / max(1 + _HOURLY_VARIANCE * counts[0] / max(hours[0], 1.0), _scatter(seen, exposure))
    by_hour, odds, start = np.empty(size), np.zeros(size), 0
    while True:
        likeliest, total = _step_odds(counts, dues, hours, start, shape, scale, trust, odds)
        if total < 1 / (1 - _CERTAIN):
            break
        # A step is certain. What came before it is only the prior of what came after, where there may be another.
        earlier = (shape + counts[start] - counts[likeliest]) / (scale + dues[start] - dues[likeliest])
        for hour in range(start, likeliest):
            by_hour[hour] = earlier
        shape, scale, start = 1 / _STEP_VARIANCE, 1 / _STEP_VARIANCE / earlier, likeliest

    factor = second = 0.0
    for hour in range(start, size):
        chance = (odds[hour] if hour > start else 1.0) / total
        if chance:
            own_shape, own_scale = shape, scale
            if hour > start:
                own_shape, own_scale = _after_step(
                    shape + counts[start] - counts[hour], scale + dues[start] - dues[hour]
                )
            level = (own_shape + counts[hour]) / (own_scale + dues[hour])
            factor += chance * level
            second += chance * level**2 * (1 + (own_shape + squares[hour]) / (own_shape + counts[hour]) ** 2)
    stepped, steady = 0.0, (shape + counts[start]) / (scale + dues[start])
    for hour in range(start, size):
        stepped += odds[hour] / max(total - 1, 1e-300) if hour > start else 0.0
        by_hour[hour] = min(steady + stepped * (factor - steady), _LARGEST_FACTOR)
    variance = math.log(max(second / factor**2 + (doubt / total if not start else 0.0), 1 + 1e-9))
    return min(max(factor, 1 / _LARGEST_FACTOR), _LARGEST_FACTOR), variance, by_hour


@compiled
def _step_odds(
    counts: Floats,
    dues: Floats,
    hours: Floats,
    start: int,
    shape: float,
    scale: float,
    trust: float,
    odds: Floats,
) -> tuple[int, float]:
    """Fill in the odds of a step at some hours, against none. Returns the likeliest, and 1 plus their sum."""
    for hour in range(len(odds)):
        odds[hour] = 0.0
    likeliest, best, hour = start, -np.inf, len(odds) - 1
    while hour > start:
        stride = 1 + (len(odds) - hour) // 10
        if min(hours[hour], hours[start] - hours[hour]) >= _LEAST_HOURS:
            old_shape = shape + trust * (counts[start] - counts[hour])
            old_scale = scale + trust * (dues[start] - dues[hour])
            new_shape, new_scale = _after_step(old_shape, old_scale)
            count, due = trust * counts[hour], trust * dues[hour]
            gain = log_evidence(count, due, new_shape, new_scale) - log_evidence(
                count, due, old_shape, old_scale
            )
            odds[hour] = stride * _STEPS_PER_HOUR * math.exp(min(gain, 200.0))
            if gain > best:
                likeliest, best = hour, gain
        hour -= stride
    total = 1.0
    for chance in odds:
        total += chance
    return likeliest, total


@subroutine
def _after_step(shape: float, scale: float) -> tuple[float, float]:
    wider = 1 / (1 / shape + _STEP_VARIANCE)
    return wider, wider * scale / shape


@subroutine
def _scatter(seen: Floats, exposure: Floats) -> float:
    """Outcomes that come in bursts say as much less as they scatter more than Poisson counts would."""
    count = due = squares = 1e-100
    for hour in range(len(seen)):
        count, due = count + seen[hour], due + exposure[hour]
    for hour in range(1, len(seen)):
        squares += (seen[hour] - seen[hour - 1] - (exposure[hour] - exposure[hour - 1]) / due * count) ** 2
    return squares / 2 / count


@subroutine
def log_evidence(count: float, due: float, shape: float, scale: float) -> float:
    """Of a count under a Gamma prior, without the terms that no prior changes."""
    total = shape + count
    return math.lgamma(total) - math.lgamma(shape) + shape * math.log(scale) - total * math.log(scale + due)
