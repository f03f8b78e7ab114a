"""A curve: what each bid buys in a day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tcpa_core.arrays import Floats, compiled
from tcpa_core.landscape.bins import TIE
from tcpa_core.recommendation import Point

# Columns of a curve's table. SPEND includes the first-price part, which is BID × SPEND_PER_BID.
BID, IMPRESSIONS, CLICKS, CONVERSIONS, SPEND, REVENUE, SPEND_PER_BID = range(7)
COLUMNS = 7
_POWERS = np.array([float(f"1e{power}") for power in range(23)])


@dataclass(slots=True)
class Curve:
    """One row for each bin edge, from the last that wins nothing to the first that wins all there is."""

    table: Floats
    supply: float
    knows_revenue: bool = False

    def points(self, bids: Sequence[float]) -> list[Point]:
        """Exact at bin edges and interpolated between them, to 12 digits."""
        figures = np.empty((len(bids), 10))
        _read(self.table, self.supply, np.array(bids, np.float64), figures)
        return list(map(self._point, figures.tolist()))

    def at(self, bid: float) -> Point:
        return self._point(_figures(self.table, self.supply, float(bid)))

    def _point(self, figures: Sequence[float]) -> Point:
        point = Point(*figures)
        if not point.conversions:
            point.cpa = None
        if not point.impressions:
            point.ecpm_cost = None
        if not self.supply:
            point.win_rate = None
        if not (point.spend and self.knows_revenue):
            point.roas = None
        if not self.knows_revenue:
            point.revenue = None
        return point

    def at_rate(self, factor: float) -> "Curve":
        """The curve if conversions came this many times as often."""
        if factor == 1:
            return self
        table = self.table.copy()
        table[:, [CONVERSIONS, REVENUE]] *= factor
        return Curve(table, self.supply, self.knows_revenue)

    def thinned(self, participation: float) -> "Curve":
        """The curve of a campaign that enters this share of its auctions."""
        if participation == 1:
            return self
        table = self.table.copy()
        table[:, IMPRESSIONS:] *= participation
        return Curve(table, self.supply, self.knows_revenue)

    def spread(self, count: int) -> list[float]:
        """At most `count` edges, evenly spaced in the log, that span all but the outer 1% of the spend's rise."""
        bids = np.empty(count)
        found: list[float] = bids[: _spread(self.table, bids)].tolist()
        return found


@compiled
def rounded(value: float) -> float:
    """To 12 significant digits, which hides the last bits that the order of additions leaves."""
    if not 1e-10 < value < 1e11:
        return value if value > 0 else 0.0
    power = 11
    while value * _POWERS[power] >= 1e12:
        power -= 1
    while value * _POWERS[power] < 1e11:
        power += 1
    return float(np.rint(value * _POWERS[power]) / _POWERS[power])


@compiled
def _spread(table: Floats, bids: Floats) -> int:
    if not len(table):
        return 0
    first = last = count = 0
    while last < len(table) - 1 and table[last, SPEND] < 0.99 * table[-1, SPEND]:
        last += 1
    while first < last and (
        table[first, IMPRESSIONS] < 0.01 * table[-1, IMPRESSIONS] or table[first, SPEND] <= 0
    ):
        first += 1
    for i in range(len(bids)):
        bid = table[first + (2 * i * (last - first) + len(bids) - 1) // max(2 * len(bids) - 2, 1), BID]
        if not count or bid > bids[count - 1]:
            bids[count] = bid
            count += 1
    return count


@compiled
def _read(table: Floats, supply: float, bids: Floats, out: Floats) -> None:
    for i in range(len(bids)):
        for column, figure in enumerate(_figures(table, supply, bids[i])):
            out[i, column] = figure


@compiled
def _figures(table: Floats, supply: float, bid: float) -> tuple[float, ...]:
    """The fields of a Point."""
    row, above = -1, len(table)
    while above - row > 1:
        middle = (row + above) // 2
        if table[middle, BID] <= bid * (1 + TIE):
            row = middle
        else:
            above = middle
    impressions = clicks = conversions = spend = revenue = 0.0
    if row >= 0:
        above = min(above, len(table) - 1)
        low, high = table[row], table[above]
        share = 0.0
        gain = high[CLICKS] - low[CLICKS]
        if gain > 0 and bid > low[BID] * (1 + TIE):
            # What a bin gains beyond twice its neighbours is a pile on its edge, which a lower bid misses.
            before = low[CLICKS] - table[max(row - 1, 0), CLICKS]
            after = table[min(above + 1, len(table) - 1), CLICKS] - high[CLICKS]
            spread = min(1.0, 2 * max(before, after, 0.0) / gain)
            share = spread * (bid - low[BID]) / (high[BID] - low[BID])
        rest = 1 - share
        impressions = rest * low[IMPRESSIONS] + share * high[IMPRESSIONS]
        clicks = rest * low[CLICKS] + share * high[CLICKS]
        conversions = rest * low[CONVERSIONS] + share * high[CONVERSIONS]
        revenue = rest * low[REVENUE] + share * high[REVENUE]
        spend = rest * (low[SPEND] + (bid - low[BID]) * low[SPEND_PER_BID])
        spend += share * (high[SPEND] + (bid - high[BID]) * high[SPEND_PER_BID])
    return (
        rounded(bid),
        rounded(min(impressions / supply, 1.0)),
        rounded(min(1000 * spend / impressions, 1e300)),
        rounded(impressions),
        rounded(clicks),
        rounded(conversions),
        rounded(spend),
        rounded(min(spend / conversions, 1e300)),
        rounded(revenue),
        rounded(min(revenue / spend, 1e300)),
    )
