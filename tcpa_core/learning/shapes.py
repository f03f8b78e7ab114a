"""The delays that are thought possible before any is seen. A shape is the share of conversions in each band."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tcpa_core.arrays import Floats
from tcpa_core.books.ledger import BAND_EDGES, BANDS
from tcpa_core.times import HOUR

EDGE_HOURS = BAND_EDGES / HOUR
# This share of delays may follow no shape at all, so that a few odd ones cannot rule a shape out.
_OUTLIERS = 1e-3


class Shapes(NamedTuple):
    """One column for each shape."""

    shares: Floats
    log_shares: Floats
    log_prior: Floats


@cache
def timed_shapes() -> Shapes:
    """Weibull delays, from a rush with a long tail to a nearly fixed delay; and a rush followed by a slow hump."""
    fine = np.r_[np.geomspace(1 / 120, 6, 24, endpoint=False), np.geomspace(6, 30 * 24, 52)]
    families = [(24.0, fine, _weibull(fine, 1.0))]
    families += [(1.0, fine[::2], _weibull(fine[::2], power)) for power in (0.3, 0.45, 0.7, 1.5, 3.0, 12.0)]
    slow = np.geomspace(12, 30 * 24, 8)
    for rush in _weibull(np.array([0.1, 0.5, 3.0]), 0.8).T:
        for share in 0.2, 0.4, 0.6, 0.8:
            for power in 0.7, 1.0:
                families.append((0.15, slow, share * rush[:, None] + (1 - share) * _weibull(slow, power)))
    # Mean delays of many days are rare.
    priors = [
        np.gradient(np.log(means)) * np.exp(-(np.log(np.maximum(means / 120, 1)) ** 2))
        for _, means, _ in families
    ]
    log_prior = np.log(np.concatenate([f[0] * p / p.sum() for f, p in zip(families, priors, strict=True)]))
    return _shapes(np.hstack([shares for *_, shares in families]), log_prior)


@cache
def blind_shapes() -> Shapes:
    """For conversions that name no auction: exponential delays, most likely of some hours."""
    means = np.geomspace(1 / 60, 14 * 24, 24)
    return _shapes(_weibull(means, 1.0), -(np.log(means / 4) ** 2) / 10)


def log_of(shares: Floats) -> Floats:
    logs: Floats = np.log(shares + _OUTLIERS / BANDS)
    return logs


def mean_hours(shape: Floats) -> float:
    return float((shape * (EDGE_HOURS[:-1] + EDGE_HOURS[1:])).sum() / 2)


def _shapes(shares: Floats, log_prior: Floats) -> Shapes:
    return Shapes(shares, log_of(shares), log_prior - np.logaddexp.reduce(log_prior))


def _weibull(means: Floats, power: float) -> Floats:
    arrived = -np.expm1(-((EDGE_HOURS[:, None] * math.gamma(1 + 1 / power) / means) ** power))
    shares: Floats = np.diff(arrived, axis=0) / arrived[-1]
    return shares
