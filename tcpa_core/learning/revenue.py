"""What conversions earn, with no single order allowed to say too much."""

import math
from typing import NamedTuple

import numpy as np

from tcpa_core.arrays import Floats, Ints, compiled
from tcpa_core.books import ledger as books
from tcpa_core.books.ledger import REVENUE, VALUED
from tcpa_core.learning.hours import Hours
from tcpa_core.learning.rate import Prior, forgetting, steady_rate

# Orders differ in size, so one says as much of the mean as this many conversions say of a rate.
ORDER_WORTH = 0.5
# An order or a refund counts for at most this many usual orders, or for half the root of their number,
# which is less than their noise.
_LEAST_CAP = 8.0
_ROUNDS = 4


class Revenue(NamedTuple):
    """`factor` is on the predicted revenue. Where no auction predicts any it is the revenue of a conversion, or 0."""

    factor: float
    log_variance: float
    # What it rests on, with the old forgotten: the conversions with a revenue, and that revenue over its prediction.
    orders: float = 0.0
    ratios: float = 0.0
    by_hour: Floats | None = None  # the same two, with nothing forgotten

    def final(self, hours: Hours, conversions: Floats, is_predicted: bool) -> Floats:
        """Of each hour's auctions, which end up with these conversions."""
        orders, ratios = (0.0, 0.0) if self.by_hour is None else self.by_hour
        final: Floats = predictions(hours, is_predicted) * (ratios + (conversions - orders) * self.factor)
        return final


def fit_revenue(
    hours: Hours,
    exposure: Floats,
    believed: Floats,
    usual: Floats,
    prior: Prior | None,
    half_life_hours: float,
) -> Revenue:
    """Only hours that are both `believed` and `usual` teach. There is no prior where nothing is predicted."""
    mean, worth, right = prior or (1.0, 1e-6, 0.0)
    by_prediction = predictions(hours, prior is not None)
    by_hour = (
        _capped_orders(hours.cells, hours.amounts, by_prediction, believed, min(worth, Prior().worth))
        * believed
    )
    weights = (hours.weights if prior else forgetting)(by_hour[0], exposure, half_life_hours)
    orders, ratios = (by_hour * usual * weights).sum(axis=1).tolist()
    ratios = max(ratios, 0.0)
    shape, scale, _ = steady_rate(ORDER_WORTH * ratios, ORDER_WORTH * orders, mean, worth, right)
    factor = (shape + ORDER_WORTH * ratios) / (scale + ORDER_WORTH * orders) if prior or ratios else 0.0
    return Revenue(factor, 1 / (worth + ORDER_WORTH * orders + 1e-3), orders, ratios, by_hour)


def predictions(hours: Hours, is_predicted: bool) -> Floats:
    """Of a conversion in each hour. An auction with none gets the mean of the others."""
    revenue, valued = hours.table[books.PREDICTED_REVENUE], hours.table[books.VALUED_PREDICTIONS]
    if not is_predicted:
        return np.ones(len(hours))
    mean = revenue.sum() / max(valued.sum(), 1e-300)
    rated = hours.table[books.PREDICTED_CONVERSIONS] + hours.table[books.UNRATED_CLICKS] + 1e-100
    each: Floats = mean + (revenue - mean * valued) / rated
    return each


@compiled
def _capped_orders(cells: Ints, amounts: Floats, predicted: Floats, weights: Floats, worth: float) -> Floats:
    """By the hour of the auction: the orders with a revenue, and that revenue over what was predicted of one.

    `predicted` is the revenue of a conversion in each hour. The prior that it is right is worth `worth`.
    """
    orders, ratios, trust = np.zeros(len(cells)), np.zeros(len(cells)), np.zeros(len(cells))
    count = paying = logs = 0.0
    for i in range(len(cells)):
        first, length = cells[i, 0], cells[i, 1]
        counts = amounts[i, VALUED] > 1e-9 or amounts[i, REVENUE] < -1e-9  # an order, or a refund
        if length and first < len(weights) and counts and predicted[first] > 0:
            orders[i], trust[i] = max(amounts[i, VALUED], 0.0), weights[first]
            ratios[i] = amounts[i, REVENUE] / predicted[first]
            count += trust[i] * orders[i]
            if ratios[i] > 1e-9:
                paying += trust[i] * orders[i]
                logs += trust[i] * orders[i] * math.log(ratios[i] / orders[i])
    # The geometric mean, which one order hardly moves, is where the search for the mean starts.
    prior_orders, spare = worth / ORDER_WORTH, max(_LEAST_CAP, math.sqrt(count) / 2)
    usual = math.exp(logs / (paying + prior_orders + 1e-9))
    for _ in range(_ROUNDS if count else 0):
        total = prior_orders
        for i in range(len(cells)):
            total += trust[i] * min(max(ratios[i], 0.0), usual * (orders[i] + spare))
        usual = total / (count + prior_orders)
    by_hour = np.zeros((2, len(weights)))
    for i in range(len(cells)):
        first, length = cells[i, 0], cells[i, 1]
        for hour in range(first, min(first + length, len(weights)) if orders[i] or ratios[i] else first):
            by_hour[0, hour] += orders[i] / length
            by_hour[1, hour] += min(max(ratios[i], -usual * spare), usual * (orders[i] + spare)) / length
    return by_hour
