"""Priors learned from other campaigns (empirical Bayes).

A campaign's factor is a draw from the market's factors, whose mean and spread are unknown and have a posterior on
a grid. A few campaigns may be odd ones, which is why broken tracking in those does not move the rest.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from msgspec import Struct

from tcpa_core.arrays import Floats, compiled
from tcpa_core.books.ledger import BANDS
from tcpa_core.learning.delay import fit_delay, refined
from tcpa_core.learning.rate import ODD_SHARE, Prior, log_evidence

# The market's mean is within about 30% of the predictions; campaigns differ from it by one of these shares.
_LOG_MEANS = np.arange(-80, 81) * 0.025
_MEANS = np.exp(_LOG_MEANS)
_SPREADS = np.array([0.07, 0.12, 0.18, 0.25, 0.35, 0.5])
_LOG_PRIOR = np.tile(-3 * np.log1p(_LOG_MEANS**2 / 0.35), (len(_SPREADS), 1))
# A campaign's delays count for at most this many conversions, so that no one campaign is the market.
_MOST_VOTES = 300.0
_ROUNDS = 3


class Sample(Struct, frozen=True, array_like=True, gc=False):
    """What one campaign tells the market. Lists are by band of delay."""

    counts: list[float]
    exposure: list[float]
    # The recent conversions and their exposure. None where the rate that they correct is not the exchange's.
    recent: tuple[float, list[float]] | None
    revenue: tuple[float, float] | None  # as outcomes and their exposure


class Pool:
    """Each campaign's prior rests on the others alone, so a lone campaign trusts its predictions."""

    def __init__(self, samples: Mapping[str, Sample]) -> None:
        self._samples = dict(sorted(samples.items()))
        self._votes = {name: min(sum(sample.counts), _MOST_VOTES) for name, sample in self._samples.items()}
        self._all_votes = sum(self._votes.values())

    def delay(self, campaign_id: str) -> tuple[float, ...] | None:
        """The market's shape, unless it is mostly the campaign's own."""
        return self._shares if self._all_votes > 2 * self._votes.get(campaign_id, 0.0) else None

    def rate(self, campaign_id: str) -> Prior:
        return self._rates.without(campaign_id)

    def revenue(self, campaign_id: str) -> Prior:
        return self._revenues.without(campaign_id)

    @cached_property
    def _shape(self) -> Floats:
        counts = np.array([sample.counts for sample in self._samples.values()])
        exposure = np.array([sample.exposure for sample in self._samples.values()])
        return fit_delay(*_pooled_bands(counts, exposure), Prior(), None).shape

    @cached_property
    def _shares(self) -> tuple[float, ...]:
        return tuple(self._shape.tolist())

    @cached_property
    def _rates(self) -> "_Factors":
        found = {}
        for name, sample in self._samples.items():
            if sample.recent and len(self._samples) > 1:
                counts, exposure = np.array(sample.counts), np.array(sample.exposure)
                shape = self._shape if self._all_votes else np.eye(BANDS)[0]
                shape = refined(shape, counts, exposure, (counts.sum() + 1) / ((shape * exposure).sum() + 1))
                found[name] = sample.recent[0], float((shape * sample.recent[1]).sum())
        return _Factors(found, conditional=True)

    @cached_property
    def _revenues(self) -> "_Factors":
        return _Factors(
            {name: s.revenue for name, s in self._samples.items() if s.revenue}, conditional=False
        )


class _Factors:
    """The posterior of the market's mean and spread, from each campaign's outcomes and exposure.

    `conditional` says that only campaigns with an outcome are among them, which is then no evidence.
    """

    def __init__(self, evidence: Mapping[str, tuple[float, float]], conditional: bool) -> None:
        self._own = {
            name: _log_likelihood(*pair, conditional) for name, pair in evidence.items() if min(pair) > 0
        }
        self._log_posterior = sum(self._own.values(), _LOG_PRIOR)
        self._priors: dict[str | None, Prior] = {}

    def without(self, campaign_id: str) -> Prior:
        name = campaign_id if campaign_id in self._own else None
        if len(self._own) == (name is not None):
            return Prior()
        if name not in self._priors:
            self._priors[name] = Prior(
                *_predictive(self._log_posterior - (self._own[name] if name else 0.0)), right=0.0
            )
        return self._priors[name]


@compiled
def _log_likelihood(count: float, due: float, conditional: bool) -> Floats:
    logs = np.empty((len(_SPREADS), len(_MEANS)))
    # Relative to the chance of an odd campaign, which is the same everywhere on the grid.
    odd = log_evidence(count, due, 1.0, 1.0) - (math.log(due / (1 + due)) if conditional else 0.0)
    for row in range(len(_SPREADS)):
        shape = _SPREADS[row] ** -2
        fixed = math.lgamma(shape + count) - math.lgamma(shape) - count * math.log(shape) - odd
        for column in range(len(_MEANS)):
            spread = math.log1p(due * _MEANS[column] / shape)
            usual = fixed + count * _LOG_MEANS[column] - (shape + count) * spread
            if conditional and shape * spread < 12:
                usual -= math.log(-math.expm1(-shape * spread))
            logs[row, column] = math.log(ODD_SHARE + (math.exp(min(usual, 50.0)) if usual > -20 else 0.0))
    return logs


@compiled
def _predictive(log_posterior: Floats) -> tuple[float, float]:
    """The mean of a further campaign's factor, and the worth of a Gamma prior with as much spread in the log."""
    best, total, first, second = -np.inf, 0.0, 0.0, 0.0
    for row in range(len(_SPREADS)):
        for column in range(len(_MEANS)):
            best = max(best, log_posterior[row, column])
    for row in range(len(_SPREADS)):
        for column in range(len(_MEANS)):
            if log_posterior[row, column] > best - 15:
                chance = math.exp(log_posterior[row, column] - best)
                total, first = total + chance, first + chance * _LOG_MEANS[column]
                second += chance * (_LOG_MEANS[column] ** 2 + _SPREADS[row] ** 2)
    return math.exp(first / total), 1 / (second / total - (first / total) ** 2)


@compiled
def _pooled_bands(counts: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """The campaigns' counts and exposure, as if all had one rate. One whose delays are odd counts little."""
    rates, say = np.ones(BANDS) / BANDS, np.ones(len(counts))
    pooled, exposed = np.zeros(BANDS), np.zeros(BANDS)
    for turn in range(2 * _ROUNDS):
        for band in range(BANDS):
            pooled[band] = exposed[band] = 0.0
        total = plain = 1e-100
        for i in range(len(counts)):
            count = due = misfit = 0.0
            for band in range(BANDS):
                count, due = count + counts[i, band], due + exposure[i, band] * rates[band]
            if not (count > 0 and due > 0):
                continue
            vote = min(1.0, _MOST_VOTES / count)
            for band in range(BANDS if turn >= _ROUNDS else 0):
                if counts[i, band] > 0:
                    expected = count * exposure[i, band] * rates[band] / due
                    misfit += vote * counts[i, band] * math.log(counts[i, band] / (expected + 1e-3))
            say[i] = vote * BANDS / max(misfit, BANDS)
            for band in range(BANDS):
                pooled[band] += say[i] * counts[i, band]
                exposed[band] += say[i] * exposure[i, band] * count / due
            total, plain = total + say[i] * count / due * exposure[i, 0], plain + say[i] * exposure[i, 0]
        for band in range(BANDS):
            rates[band] = (pooled[band] + 1e-3 / BANDS) / (exposed[band] + 1e-3)
    # Back in units of predicted conversions, so that the prior on the rate has its say about an unseen tail.
    for band in range(BANDS):
        exposed[band] *= plain / total
    return pooled, exposed
