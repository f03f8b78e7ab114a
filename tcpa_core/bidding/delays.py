"""The conversion delays that calibration chooses among: a grid of Weibull distributions."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tcpa_core.arrays import Floats
from tcpa_core.state.ledger import DELAY_EDGES_SECONDS, KEPT_HOURS
from tcpa_core.times import HOUR

_MEANS_HOURS = np.geomspace(1 / 120, 14 * 24, 60)
# From a rush with a long tail, through the exponential, to a nearly fixed delay; each with its prior weight.
_SHAPES = {0.4: 1.0, 0.6: 1.0, 0.8: 1.0, 1.0: 6.0, 1.4: 1.0, 2.5: 0.5, 8.0: 0.5}
# This share of delays may follow no curve at all, so that a few odd ones cannot rule a curve out.
_OUTLIERS = 1e-3

# A typical delay for each of the ledger's codes.
TYPICAL_SECONDS = np.r_[
    0.0, np.sqrt(DELAY_EDGES_SECONDS[:-1] * DELAY_EDGES_SECONDS[1:]), DELAY_EDGES_SECONDS[-1]
]


class DelayGrid(NamedTuple):
    """One row for each distribution."""

    mean_hours: Floats
    log_prior: Floats
    blind_log_prior: Floats  # when no outcome tells its auction's time: about an hour
    log_code_shares: Floats  # by the ledger's delay code
    lag_shares: Floats  # by the number of clock hours from the auction's to the conversion's


@cache
def delay_grid() -> DelayGrid:
    shapes = np.repeat(list(_SHAPES), len(_MEANS_HOURS))[:, None]
    means = np.tile(_MEANS_HOURS, len(_SHAPES))
    scales = means[:, None] / np.vectorize(math.gamma)(1 + 1 / shapes)

    def arrived_by(hours: Floats) -> Floats:
        shares: Floats = -np.expm1(-((hours / scales) ** shapes))
        return shares

    code_shares = np.diff(arrived_by(DELAY_EDGES_SECONDS / HOUR), prepend=0, append=1)
    # An auction is equally likely at any moment of its hour.
    moments = (np.arange(8) + 0.5) / 8
    by_hours_end = np.mean([arrived_by(np.arange(KEPT_HOURS) + moment) for moment in moments], axis=0)
    log_prior = np.log(np.repeat(list(_SHAPES.values()), len(_MEANS_HOURS)))
    return DelayGrid(
        means,
        log_prior,
        log_prior - np.log(means) ** 2 / 2,
        np.log(code_shares + _OUTLIERS / code_shares.shape[1]),
        np.diff(by_hours_end, prepend=0),
    )
