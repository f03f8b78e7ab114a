"""What a campaign tells the market of itself."""

import numpy as np

from tcpa_core.books import ledger as books
from tcpa_core.learning import exposure
from tcpa_core.learning.beliefs import Beliefs, Given
from tcpa_core.learning.delay import band_counts
from tcpa_core.learning.hours import TIMED, UNTIMED
from tcpa_core.learning.outcomes import grid_times
from tcpa_core.learning.pool import Sample
from tcpa_core.learning.refit import closed
from tcpa_core.learning.revenue import ORDER_WORTH
from tcpa_core.times import HOUR


def sample_of(ledger: books.Ledger, given: Given) -> Sample | None:
    """Of the hours that have closed, so it changes once an hour and with late messages."""
    beliefs = Beliefs(ledger.before(int(given.now // HOUR)), closed(given))
    if not given.mean_gap or beliefs.given.now < given.first_auction or not (found := beliefs.conversions):
        return None
    hours = beliefs.hours
    table, clock = hours.table, grid_times(hours)
    timed, untimed = float(table[TIMED].sum()), float(table[UNTIMED].sum())
    if not timed + untimed:
        return None
    believed = beliefs.predicted * found.believed
    counts = band_counts(hours.cells, hours.amounts, found.believed)
    level = believed * found.rate.by_hour / found.rate.factor * (timed / (timed + untimed))

    recent = revenue = None
    if table[books.PREDICTED_CONVERSIONS].sum() > given.cvr * table[books.UNRATED_CLICKS].sum():
        due = exposure.by_band(believed * found.weights, *clock, found.reported)
        if not found.timed:
            due = np.full(books.BANDS, (found.due * found.weights).sum())
        recent = beliefs.counted, due.tolist()
    if given.predicts_revenue and beliefs.revenue.orders:
        revenue = ORDER_WORTH * beliefs.revenue.ratios, ORDER_WORTH * beliefs.revenue.orders
    return Sample(counts.tolist(), exposure.by_band(level, *clock, found.reported).tolist(), recent, revenue)
