"""Algorithms 1-3 as printed in Kong, Shmakov and Yang, "Demystifying Advertising Campaign Bid
Recommendation: A Constraint target CPA Goal Optimization" (2022).

These functions are a reference to read and to test against, so they keep the paper's faults: eCPM is per
impression, bin 0 is discarded, the win rate is over intervals and falls to 0 past the last upper bound, and
each interval carries the cost of the position that was really held. `--estimator paper` is a fairer reading.

>>> observations = [Observation(0.04, 0.01, 0.008), Observation(0.05, 0.02, 0.015)]
>>> win_rate_distribution(observations).win_rate
[0.0, 0.5, 1.0, 1.0, 0.5, 0.0]
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple


class Ad(NamedTuple):
    """One logged candidate of an auction."""

    advertiser: str
    context: str
    position: int
    score: float
    bid_cpc: float
    cost_cpc: float
    pctr: float


class Observation(NamedTuple):
    """The range of eCPM bids that takes some position, and its cost. All are per impression."""

    ecpm_up: float
    ecpm_dn: float
    ecpm_cost: float


class BidRange(NamedTuple):
    """A row of Algorithm 1's output."""

    advertiser: str
    context: str
    position: int
    observation: Observation


class WinRateTable(NamedTuple):
    """The rows of the paper's win-rate training table, by bin index from 0."""

    pdf_dn: list[float]
    pdf_up: list[float]
    cdf_dn: list[float]
    cdf_up: list[float]
    win_rate: list[float]


class CostTable(NamedTuple):
    """The rows that the cost training table adds. `ecpm_cost` is `None` in a bin that no range covers."""

    pdf_cost_dn: list[float]
    pdf_cost_up: list[float]
    cdf_cost_dn: list[float]
    cdf_cost_up: list[float]
    ecpm_cost: list[float | None]


def bid_ranges(auction: Sequence[Ad], max_ecpm: float = 9.99) -> list[BidRange]:
    """Algorithm 1: for each ad and each position, the eCPM bids that would have taken that position.

    Raises ValueError if a score is not above zero, since the algorithm divides by it.
    """
    ads = sorted(auction, key=lambda ad: ad.position)
    if not all(ad.score > 0 for ad in ads):
        raise ValueError("every ranking score must be above zero")
    last = len(ads) - 1
    ranges = []
    for i, ad in enumerate(ads):
        ecpm = ad.bid_cpc * ad.pctr
        for j, holder in enumerate(ads):
            # The three printed cases differ only in who would stand just above and just below position j.
            above = j if j > i else j - 1
            below = j if j < i else j + 1
            up = ads[above].score / ad.score * ecpm if j > 0 else max_ecpm
            dn = ads[below].score / ad.score * ecpm if j < last else ecpm
            if up >= dn:
                observation = Observation(up, dn, ad.cost_cpc * ad.pctr)
                ranges.append(BidRange(ad.advertiser, ad.context, holder.position, observation))
    return ranges


def bin_index(ecpm: float, bin_size: float) -> int:
    """`ecpm / bin_size`, rounded down as in decimal: in binary, 0.29 / 0.01 falls just short of 29."""
    if not bin_size > 0:
        raise ValueError(f"bin_size must be above zero, not {bin_size}")
    return math.floor(round(ecpm / bin_size, 9))


def win_rate_distribution(observations: Sequence[Observation], bin_size: float = 0.01) -> WinRateTable:
    """Algorithm 2: in each bin, the share of the observations whose range covers it."""
    pdf_dn, pdf_up = _histograms(observations, [1.0] * len(observations), bin_size)
    cdf_dn, cdf_up = list(accumulate(pdf_dn)), list(accumulate(pdf_up))
    win_rate = [(dn - up) / len(observations) for dn, up in zip(cdf_dn, cdf_up, strict=True)]
    return WinRateTable(pdf_dn, pdf_up, cdf_dn, cdf_up, win_rate)


def cost_distribution(observations: Sequence[Observation], bin_size: float = 0.01) -> CostTable:
    """Algorithm 3: in each bin, the mean cost of the observations whose range covers it."""
    counts = win_rate_distribution(observations, bin_size)
    pdf_dn, pdf_up = _histograms(observations, [seen.ecpm_cost for seen in observations], bin_size)
    cdf_dn, cdf_up = list(accumulate(pdf_dn)), list(accumulate(pdf_up))
    ecpm_cost = [
        (cost_dn - cost_up) / (dn - up) if dn > up else None
        for cost_dn, cost_up, dn, up in zip(cdf_dn, cdf_up, counts.cdf_dn, counts.cdf_up, strict=True)
    ]
    return CostTable(pdf_dn, pdf_up, cdf_dn, cdf_up, ecpm_cost)


def _histograms(
    observations: Sequence[Observation], amounts: Sequence[float], bin_size: float
) -> tuple[list[float], list[float]]:
    """Each observation's amount, added to the bin of its lower bound and to that of its upper bound."""
    if any(seen.ecpm_dn > seen.ecpm_up for seen in observations):
        raise ValueError("an observation's lower bound is above its upper bound")
    bins = [(bin_index(seen.ecpm_dn, bin_size), bin_index(seen.ecpm_up, bin_size)) for seen in observations]
    size = max((high + 1 for _, high in bins), default=0)
    pdf_dn, pdf_up = [0.0] * size, [0.0] * size
    for (low, high), amount in zip(bins, amounts, strict=True):
        if low > 0 and high > 0:
            pdf_dn[low] += amount
            pdf_up[high] += amount
    return pdf_dn, pdf_up
