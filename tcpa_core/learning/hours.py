"""The ledger on an even grid of hours, which is what beliefs are fitted to."""

from dataclasses import dataclass

import numpy as np

from tcpa_core.arrays import Floats, Ints, Records, compiled
from tcpa_core.books import ledger as books
from tcpa_core.books.timeline import CODES, QUARTER, period_start, quarters_in
from tcpa_core.learning.rate import fading, forgetting
from tcpa_core.times import HOUR

# The longest delay, and a month in which it can show.
_MOST_HOURS = 120 * 24
# A silence this many times the usual gap between a campaign's auctions means that they are missing.
_LONG_SILENCE = 8.0

# Rows of `Hours.table`, after the ledger's columns: conversions by their auction's hour; those that name no
# auction, by their own; and the conversions and clicks of auctions that have not been seen.
TIMED, UNTIMED, STRAY_CONVERSIONS, STRAY_CLICKS = range(books.COLUMNS, books.COLUMNS + 4)


@dataclass(slots=True)
class Hours:
    """`table[row, i]` belongs to the hour `start + i` from the epoch. A ledger's day is spread over its hours.

    The last hour holds `now`. Auctions have been seen up to `last_auction`.
    """

    start: int
    table: Floats
    now: float
    first_auction: float
    last_auction: float
    # For each of the ledger's conversion cells: its first hour, its hours, and its band. No hours for a stray.
    cells: Ints
    amounts: Floats
    newest_quarter: int

    def __len__(self) -> int:
        return int(self.table.shape[1])

    def share_in(self, start: float, end: float) -> Floats:
        """How much of each hour, as far as it has passed, lies between two times."""
        return _share_in(
            len(self), self.now / HOUR - self.start, start / HOUR - self.start, end / HOUR - self.start
        )

    def weights(self, seen: Floats, exposure: Floats, half_life_hours: float) -> Floats:
        """Of each hour's outcomes, for a rate that has a prior to fall back on."""
        faded = fading(self.table[books.SUPPLY], self.table[books.PREDICTED_CLICKS])
        return forgetting(seen, exposure, half_life_hours) * faded

    def of_period(self, time: float) -> tuple[int, int]:
        """Where the ledger's period that holds a time starts and ends on the grid."""
        quarter = int(period_start(time, self.newest_quarter) // QUARTER)
        first, length = _hours_of(quarter, self.newest_quarter, self.start, len(self))
        return first, first + length


def by_hour(ledger: books.Ledger, first: float, last: float, mean_gap: float, now: float) -> Hours:
    """`first` and `last` are the times of the campaign's auctions, and `mean_gap` the seconds between two."""
    now = max(now, last, ledger.newest_outcome)
    end = int(now // HOUR) + 1
    periods, conversions, newest = ledger.periods, ledger.conversions, ledger.newest_quarter
    start = max(int(first // HOUR), end - _MOST_HOURS)
    table = np.zeros((STRAY_CLICKS + 1, end - start))
    seen = _seen(periods.keys, periods.amounts, newest, _LONG_SILENCE * mean_gap / QUARTER)
    _spread(periods.keys, periods.amounts, seen, newest, start, table)
    cells = _place(conversions.keys, conversions.amounts, periods.keys, seen, newest, start, table)
    return Hours(start, table, now, first, last, cells, conversions.amounts, newest)


@compiled
def _share_in(hours: int, now: float, start: float, end: float) -> Floats:
    shares = np.empty(hours)
    for hour in range(hours):
        passed = min(hour + 1, max(now, hour + 1e-6))
        shares[hour] = max(min(passed, end) - max(hour, start), 0.0) / (passed - hour)
    return shares


@compiled
def _seen(keys: Ints, amounts: Floats, newest: int, longest_gap: float) -> Records:
    """Whether each period has auctions, or lies in a gap between them that chance explains."""
    seen, previous = np.zeros(len(keys), np.bool_), -1
    for i in range(len(keys)):
        if amounts[i, books.SUPPLY] > 0:
            seen[i] = True
            if previous >= 0:
                gap_start = keys[previous] // CODES + quarters_in(keys[previous] // CODES, newest)
                for between in range(previous + 1, i):
                    seen[between] = keys[i] // CODES - gap_start < longest_gap
            previous = i
    return seen


@compiled
def _spread(keys: Ints, amounts: Floats, seen: Records, newest: int, start: int, table: Floats) -> None:
    for i in range(len(keys)):
        first, length = _hours_of(keys[i] // CODES, newest, start, table.shape[1])
        for column in range(books.COLUMNS):
            row = STRAY_CLICKS if column == books.CLICKS and not seen[i] else column
            if amounts[i, column]:
                share = amounts[i, column] / max(length, 1)
                for hour in range(first, first + length):
                    table[row, np.uint64(hour)] += share


@compiled
def _place(
    keys: Ints, amounts: Floats, period_keys: Ints, seen: Records, newest: int, start: int, table: Floats
) -> Ints:
    cells, period = np.zeros((len(keys), 3), np.int64), 0
    for i in range(len(keys)):
        quarter, band = keys[i] // CODES, keys[i] % CODES
        first, length = _hours_of(quarter, newest, start, table.shape[1])
        while period < len(period_keys) and period_keys[period] < quarter * CODES:
            period += 1
        known = period < len(period_keys) and seen[period]
        row = STRAY_CONVERSIONS if not known else UNTIMED if band == books.UNTIMED else TIMED
        share = max(amounts[i, books.COUNT], 0.0) / max(length, 1)
        for hour in range(first, first + length):
            table[row, np.uint64(hour)] += share
        cells[i, 0], cells[i, 1], cells[i, 2] = first, length if known else 0, band
    return cells


@compiled
def _hours_of(quarter: int, newest: int, start: int, hours: int) -> tuple[int, int]:
    """A period's first hour on the grid, and how many of its hours are on it."""
    first = quarter // 4 - start
    end = min(first + (quarters_in(quarter, newest) + 3) // 4, hours)
    return max(first, 0), max(end - max(first, 0), 0)
