"""How long conversions take, so that late ones are not taken for missing ones.

Each band of delay has a rate: its conversions over the exposure that has had time to show them. Bands that have
not had time follow the shapes, the market's among them, that best explain the others.
"""

import math
from typing import NamedTuple

import numpy as np

from tcpa_core.arrays import Floats, Ints, compiled, subroutine
from tcpa_core.books.ledger import BANDS, COUNT
from tcpa_core.learning.rate import Prior
from tcpa_core.learning.shapes import EDGE_HOURS, blind_shapes, log_of, timed_shapes

# No shape is exactly right, so at most this many conversions choose among them.
MOST_EVIDENCE = 500.0
# A band's own count takes over from the shapes once this many conversions would have shown in it.
_SHAPES_WORTH = 50.0
# The conversions that a band must lack to halve the tail.
_TAIL_WORTH = 10.0
_MARKET_LOG_ODDS = math.log(10)
_BLIND_BLOCKS = 48
# Arrival times follow the time of day as well as the auctions, so a block's count is taken as at most this.
_MOST_IN_A_BLOCK = 20.0


class Delay(NamedTuple):
    shape: Floats
    log_variance: float  # that the doubt in the shape adds to the rate


def fit_delay(counts: Floats, exposure: Floats, prior: Prior, market: Floats | None) -> Delay:
    """From the conversions in each band, and the predicted ones that have had time to show in it."""
    shapes = timed_shapes()
    own = np.zeros(0) if market is None else market
    return Delay(*_fit(counts, exposure, prior.mean, prior.worth, *shapes, own, log_of(own)))


def guess_delay(arrived: Floats, predicted: Floats, prior: Prior, market: Floats | None) -> Delay:
    """For conversions that name no auction: from how their hours follow those of the predictions.

    NaN in `arrived` marks an hour that was not watched.
    """
    shares, _, log_prior = blind_shapes()
    if market is not None:
        shares, log_prior = np.column_stack([shares, market]), np.append(log_prior, _MARKET_LOG_ODDS)
    return Delay(
        *_guess(arrived, predicted, prior.mean, prior.worth, np.ascontiguousarray(shares.T), log_prior)
    )


@compiled
def band_counts(cells: Ints, amounts: Floats, weights: Floats) -> Floats:
    """The conversions in each band, weighted by the hour of their auction."""
    counts = np.zeros(BANDS)
    for i in range(len(cells)):
        first, length, band = cells[i, 0], cells[i, 1], cells[i, 2]
        if band < BANDS and amounts[i, COUNT] > 0:
            for hour in range(first, min(first + length, len(weights))):
                counts[band] += weights[hour] * amounts[i, COUNT] / length
    return counts


@compiled
def _fit(
    counts: Floats,
    exposure: Floats,
    mean: float,
    worth: float,
    shares: Floats,
    log_shares: Floats,
    log_prior: Floats,
    market: Floats,
    log_market: Floats,
) -> tuple[Floats, float]:
    size, total = len(log_prior), 0.0
    due, fitness = np.zeros(size + 1), np.zeros(size + 1)
    for band in range(BANDS):
        total += counts[band]
        exposed, counted, share, log_share = exposure[band], counts[band], shares[band], log_shares[band]
        for i in range(size):
            due[i] += exposed * share[i]
            fitness[i] += counted * log_share[i]
        if len(market):
            due[size] += exposed * market[band]
            fitness[size] += counted * log_market[band]
    trust = MOST_EVIDENCE / max(total, MOST_EVIDENCE)
    for i in range(size + 1):
        fitness[i] = trust * (fitness[i] - total * math.log(due[i] + 1e-100))
        fitness[i] += _log_chance_of_total(total, due[i], mean, worth)
        fitness[i] += log_prior[i] if i < size else _MARKET_LOG_ODDS if len(market) else -np.inf
    variance = _weigh(fitness, due, mean, worth)
    shape, expected = np.zeros(BANDS), 0.0
    for i in range(size + 1):
        if fitness[i] > 0:
            expected += fitness[i] * due[i]
            for band in range(BANDS):
                shape[band] += fitness[i] * (shares[band, i] if i < size else market[band])
    return refined(shape, counts, exposure, (total + worth) / (expected + worth / mean)), variance


@compiled
def refined(shape: Floats, counts: Floats, exposure: Floats, rate: float) -> Floats:
    """A shape, moved towards each band's own rate as far as the evidence goes.

    Real delays end at an attribution window, and no smooth shape does. So where the last bands that have had time
    fall short of the shape, the later ones are taken to fall as short.
    """
    own, total, kept = np.empty(BANDS), 0.0, 1.0
    for band in range(BANDS):
        due = rate * exposure[band]
        own[band] = (counts[band] + _SHAPES_WORTH * shape[band] * kept) / (due + _SHAPES_WORTH)
        kept = min((counts[band] + _TAIL_WORTH * kept) / (due * shape[band] + _TAIL_WORTH), 1.0)
        total += own[band]
    for band in range(BANDS):
        own[band] /= total
    return own


@compiled
def _guess(
    arrived: Floats, predicted: Floats, mean: float, worth: float, shares: Floats, log_prior: Floats
) -> tuple[Floats, float]:
    width = (len(arrived) + _BLIND_BLOCKS - 1) // _BLIND_BLOCKS
    blocks, total = (len(arrived) + width - 1) // width, 0.0
    seen, caused, watched, lags = np.zeros(blocks), np.zeros(blocks), np.zeros(blocks), np.zeros(blocks)
    for hour in range(len(arrived)):
        block = blocks - 1 - (len(arrived) - 1 - hour) // width
        caused[block] += predicted[hour]
        if arrived[hour] >= 0:
            seen[block], total = seen[block] + arrived[hour], total + arrived[hour]
            watched[block] += 1 / width
    watched[0] *= width / (len(arrived) - (blocks - 1) * width)
    due, fitness = np.zeros(len(shares)), np.zeros(len(shares))
    for i in range(len(shares)):
        fill_lags(shares[i], width, lags)
        for block in range(blocks):
            expected = 1e-100
            for earlier in range(block + 1):
                expected += caused[earlier] * lags[block - earlier] * watched[block]
            due[i] += expected
            fitness[i] += seen[block] * math.log(expected)
        fitness[i] = (fitness[i] - total * math.log(due[i])) / (1 + total / blocks / _MOST_IN_A_BLOCK)
        fitness[i] += log_prior[i] + _log_chance_of_total(total, due[i], mean, worth)
    variance, shape = _weigh(fitness, due, mean, worth), np.zeros(BANDS)
    for i in range(len(shares)):
        for band in range(BANDS):
            shape[band] += fitness[i] * shares[i, band]
    return shape, variance


@subroutine
def _log_chance_of_total(total: float, due: float, mean: float, worth: float) -> float:
    return total * math.log(due + 1e-100) - (total + worth) * math.log(due + worth / mean)


@compiled
def _weigh(fitness: Floats, due: Floats, mean: float, worth: float) -> float:
    """Turn log chances into chances. Returns the variance of the log of the rate among them."""
    best, total, first, second = -np.inf, 0.0, 0.0, 0.0
    for i in range(len(fitness)):
        best = max(best, fitness[i])
    for i in range(len(fitness)):
        fitness[i] = math.exp(fitness[i] - best) if fitness[i] > best - 20 else 0.0
        if fitness[i] > 0:
            log_due = math.log(due[i] + worth / mean)
            total, first = total + fitness[i], first + fitness[i] * log_due
            second += fitness[i] * log_due**2
    for i in range(len(fitness)):
        fitness[i] /= total
    return max(second / total - (first / total) ** 2, 0.0)


@compiled
def fill_lags(shape: Floats, width: float, lags: Floats) -> None:
    """The share of a block's conversions that come so many blocks later. A block is `width` hours."""
    band, arrived, area, before, last = 0, 0.0, 0.0, 0.0, 0.0
    for lag in range(len(lags)):
        # An auction is equally likely at any moment of its block, so this needs the area under the distribution.
        age = (lag + 1) * width
        while band < BANDS and EDGE_HOURS[band + 1] <= age:
            area += (arrived + shape[band] / 2) * (EDGE_HOURS[band + 1] - EDGE_HOURS[band])
            band, arrived = band + 1, arrived + shape[band]
        into = age - EDGE_HOURS[band]
        rise = shape[band] * into / (EDGE_HOURS[band + 1] - EDGE_HOURS[band]) if band < BANDS else 0.0
        now = area + (arrived + rise / 2) * into
        lags[lag], before, last = max((now - last) / width - before, 0.0), (now - last) / width, now
