"""Moving a curve to the present level of prices and predictions, which the landscape reaches only in days.

Only a step counts: a level that has left the range in which it usually swings, net of its daily cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from tcpa_core.books import ledger as books
from tcpa_core.landscape.curve import BID, CLICKS, COLUMNS, CONVERSIONS, REVENUE, SPEND, SPEND_PER_BID, Curve
from tcpa_core.learning.hours import Hours
from tcpa_core.learning.levels import Level, level
from tcpa_core.recommendation import BidUnit
from tcpa_core.times import HOUR

_WATCHED_HOURS = 7 * 24
# A smaller shift is ignored, which keeps a steady market's bids on the round bin edges.
_LEAST_SHIFT = 0.015


class Drift(NamedTuple):
    """The logs of the price per thousand, of pctr and of pcvr."""

    price: Level = Level()
    pctr: Level = Level()
    pcvr: Level = Level()

    def applied(self, curve: Curve, unit: BidUnit) -> Curve:
        """The curve, had every auction's price and predictions been at today's level."""
        price, pctr, pcvr = (math.exp(_beyond_noise(part.shift)) for part in self)
        if price == pctr == pcvr == 1:
            return curve
        bid = price / {"cpm": 1.0, "cpc": pctr}.get(unit, pctr * pcvr)
        factors = np.ones(COLUMNS)
        factors[[BID, CLICKS, SPEND, SPEND_PER_BID]] = bid, pctr, price, price / bid
        factors[[CONVERSIONS, REVENUE]] = pctr * pcvr
        return Curve(curve.table * factors, curve.supply, curve.knows_revenue)


NO_DRIFT = Drift()


def drift(hours: Hours, halvings_per_second: float, with_pcvr: bool) -> Drift:
    end = int(hours.last_auction // HOUR) + 1 - hours.start
    table, first = hours.table[:, max(end - _WATCHED_HOURS, 0) : max(end, 0)], max(end - _WATCHED_HOURS, 0)

    def follow(total: int, base: int, count: int, logged: bool) -> Level:
        kept = 2 ** (-HOUR * halvings_per_second)
        return Level(*level(table[total], table[base], table[count], logged, hours.start + first, kept))

    top = follow(books.LOG_TOP_ECPM, books.PRICED, books.PRICED, True)
    low = follow(books.LOG_LOW_ECPM, books.PRICED, books.PRICED, True)
    # One slot's price may move apart from the others, and then says nothing of the curve as a whole.
    shared = min(top.shift, low.shift, key=abs) if top.shift * low.shift > 0 else 0.0
    return Drift(
        Level(shared, low.daily_variance),
        follow(books.OFFERED_CLICKS, books.SUPPLY, books.SUPPLY, False),
        follow(books.OFFERED_CONVERSIONS, books.OFFERED_CLICKS, books.SUPPLY, False)
        if with_pcvr
        else Level(),
    )


def _beyond_noise(shift: float) -> float:
    """0 up to `_LEAST_SHIFT`, the whole shift from twice that, and no jump between."""
    return shift * min(max(abs(shift) / _LEAST_SHIFT - 1, 0.0), 1.0)
