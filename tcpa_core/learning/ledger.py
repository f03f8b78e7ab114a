"""What a campaign really won, and what came of it, period by period. Nothing here is decayed or estimated."""

import math

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from tcpa_core.arrays import Floats, Ints, Records, compiled, subroutine
from tcpa_core.learning.register import CONVERTED, REMEMBERED_IDS, credit, new_clicks, registered
from tcpa_core.learning.timeline import CODES, QUARTER, Timeline
from tcpa_core.rows import CLICK, FIRST_PRICE, NO_PCVR, PER_THOUSAND
from tcpa_core.times import HOUR

# Columns of `periods`. Of all auctions entered: their weight; that of those with a price; the logs of the top
# and of the lowest slot's price per thousand; pctr; pctr × pcvr.
SUPPLY, PRICED, LOG_TOP_ECPM, LOG_LOW_ECPM, OFFERED_CLICKS, OFFERED_CONVERSIONS = range(6)
# Predicted of the slots won: clicks; conversions; clicks that came with no pcvr; revenue; the conversions that
# this revenue is of; spend on clicks; and the spend on impressions, which is certain.
PREDICTED_CLICKS, PREDICTED_CONVERSIONS, UNRATED_CLICKS, PREDICTED_REVENUE, VALUED_PREDICTIONS = range(6, 11)
CLICK_SPEND, IMPRESSION_SPEND = range(11, 13)
# Reported: clicks; those with a cost; that cost; and conversions by their own time, not their auction's.
CLICKS, BILLED_CLICKS, BILLED, ARRIVED = range(13, 17)
COLUMNS = 17

# Columns of `conversions`: their credit; that of those with a revenue; the revenue. A key is the auction's
# period and the band of the delay, or for a conversion that names no auction its own period and UNTIMED.
COUNT, VALUED, REVENUE = range(3)
# Band i is the delays from BAND_EDGES[i] up to the next, in seconds: from an hour on 26% apart, up to 91 days.
BAND_EDGES = np.r_[0.0, 60 * 2 ** (np.r_[0, 6, 12, 15, 18:52] / 3)]
BANDS = len(BAND_EDGES) - 1
UNTIMED = CODES - 1


class Ledger(Struct, gc=False):
    """Never changed in place."""

    periods: Timeline = field(default_factory=lambda: Timeline.empty(COLUMNS))
    conversions: Timeline = field(default_factory=lambda: Timeline.empty(3))
    # The part of `conversions` that came in the hour of the newest.
    latest: Timeline = field(default_factory=lambda: Timeline.empty(3))
    latest_hour: int = 0
    click_ids: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    register: Records = field(default_factory=lambda: np.zeros(0, CONVERTED))
    click_count: int = 0
    conversion_count: float = 0.0
    click_lag_seconds: float = 0.0  # summed over all clicks
    newest_click: float = 0.0
    newest_outcome: float = 0.0
    newest_quarter: int = 0
    spend_known_from: float = 0.0  # format 1 kept the spend of one day only
    # The ids that came before those of `click_ids`, and of `register`.
    forgotten_clicks: int = 0
    forgotten_conversions: int = 0

    def converted(self, first: float, share: float, end: float) -> Floats:
        """The columns of `conversions`, from the period that starts at `first` and counts with `share`, up to `end`."""
        cells = self.conversions
        return _converted(cells.keys, cells.amounts, first / QUARTER, share, end / QUARTER)

    def before(self, hour: int) -> "Ledger":
        """As it stood when this hour began, but for late messages, and without the ids. No outcome is later."""
        cells, end = self.conversions, 4 * hour * CODES
        if self.latest_hour == hour:
            cells = cells.plus(self.latest.keys, -self.latest.amounts, self.newest_quarter)
        periods, cells = self.periods.before(end), cells.before(end)
        return replace(
            self,
            periods=periods,
            conversions=cells,
            click_ids=self.click_ids[:0].copy(),
            register=self.register[:0].copy(),
            newest_outcome=min(self.newest_outcome, hour * HOUR - 1),
        )

    def around(self, hour: int) -> tuple[float, Floats]:
        """A checksum of all that `before` gives, and the columns of `periods` from this hour on."""
        latest = self.latest.amounts[: None if self.latest_hour == hour else 0]
        return _around(
            self.periods.keys, self.periods.amounts, self.conversions.amounts, latest, 4 * hour * CODES
        )

    def plus_entries(self, entries: Records, steps: Records) -> "Ledger":
        return self.plus_rows(*_entry_rows(entries, steps)) if len(entries) else self

    def plus_outcomes(self, outcomes: Records) -> "Ledger":
        """Repeats of the last `REMEMBERED_IDS` clicks, or as many conversions, are dropped."""
        clicked = outcomes["kind"] == CLICK
        ledger = self._plus_clicks(outcomes[clicked]) if clicked.any() else self
        return ledger if clicked.all() else ledger._plus_conversions(outcomes[~clicked])

    def plus_rows(self, keys: Ints, rows: Floats, cells: Timeline | None = None) -> "Ledger":
        """With more `periods` and `conversions`, in any order. Every cell of the latter gets a period."""
        if cells is not None:
            keys = np.concatenate([keys, cells.keys // CODES * CODES])
            rows = np.concatenate([rows, np.zeros((len(cells.keys), COLUMNS))])
        newest = max(self.newest_quarter, int(keys.max(initial=0)) // CODES)
        conversions = self.conversions
        if cells is not None or newest // 4 > self.newest_quarter // 4:
            cells = cells or Timeline.empty(3)
            conversions = conversions.plus(cells.keys, cells.amounts, newest)
        periods = self.periods.plus(keys, rows, newest)
        return replace(self, periods=periods, conversions=conversions, newest_quarter=newest)

    def _plus_clicks(self, clicks: Records) -> "Ledger":
        clicks, ids = new_clicks(clicks, self.click_ids)
        times, rows = np.fmin(clicks["auction_time"], clicks["time"]), np.zeros((len(clicks), COLUMNS))
        rows[:, CLICKS], rows[:, BILLED_CLICKS] = 1.0, clicks["cost"] >= 0
        rows[:, BILLED] = np.fmax(clicks["cost"], 0.0)
        newest = float(clicks["time"].max(initial=self.newest_click))
        return replace(
            self.plus_rows((times // QUARTER).astype(np.int64) * CODES, rows),
            click_ids=ids[-REMEMBERED_IDS:],
            forgotten_clicks=self.forgotten_clicks + max(len(ids) - REMEMBERED_IDS, 0),
            click_count=self.click_count + len(clicks),
            click_lag_seconds=self.click_lag_seconds + float((clicks["time"] - times).sum()),
            newest_click=newest,
            newest_outcome=max(self.newest_outcome, newest),
        )

    def _plus_conversions(self, outcomes: Records) -> "Ledger":
        before, after, register = registered(outcomes, self.register)
        keys, rows, cell_keys, cells, newest = conversion_rows(before, after)
        ledger, hour = (
            self.plus_rows(keys, rows, Timeline(cell_keys, cells)),
            max(self.latest_hour, int(newest // HOUR)),
        )
        latest, new = self.latest if hour == self.latest_hour else Timeline.empty(3), keys >= 4 * hour * CODES
        return replace(
            ledger,
            latest=latest.plus(cell_keys[new], cells[new], ledger.newest_quarter),
            latest_hour=hour,
            register=register[-REMEMBERED_IDS:],
            forgotten_conversions=self.forgotten_conversions + max(len(register) - REMEMBERED_IDS, 0),
            conversion_count=max(round(self.conversion_count + float(cells[:, COUNT].sum()), 9), 0.0),
            newest_outcome=max(self.newest_outcome, newest),
        )


@compiled
def _around(keys: Ints, periods: Floats, cells: Floats, latest: Floats, end: int) -> tuple[float, Floats]:
    checksum, since = 0.0, np.zeros(COLUMNS)
    for i in range(len(keys)):
        if keys[i] < end:
            checksum += (
                math.pi * periods[i, SUPPLY] + math.e * periods[i, CLICKS] + periods[i, ARRIVED] * (i + 1)
            )
        else:
            for column in range(COLUMNS):
                since[column] += periods[i, column]
    revenue = 0.0
    for i in range(len(cells)):
        revenue += cells[i, REVENUE] + cells[i, VALUED]
    for i in range(len(latest)):
        revenue -= latest[i, REVENUE] + latest[i, VALUED]
    return checksum + np.rint(revenue * 1e4), since


@compiled
def _converted(keys: Ints, cells: Floats, first: float, share: float, end: float) -> Floats:
    totals = np.zeros(3)
    for i in range(len(keys)):
        quarter = keys[i] // CODES
        if quarter >= first and (quarter < end or keys[i] % CODES == UNTIMED):
            for column in range(3):
                totals[column] += cells[i, column] * (share if quarter == first else 1.0)
    return totals


@compiled
def conversion_rows(before: Records, after: Records) -> tuple[Ints, Floats, Ints, Floats, float]:
    """Rows that take back what the lines counted for before, and add what they count for now."""
    most = len(before) + len(after)
    keys, rows = np.empty(most, np.int64), np.zeros((most, COLUMNS))
    cell_keys, cells = np.empty(most, np.int64), np.zeros((most, 3))
    row, newest = 0, 0.0
    for i in range(most):
        line, sign = (before[i], -1.0) if i < len(before) else (after[i - len(before)], 1.0)
        if line["time"] == np.inf:
            continue
        count, revenue = credit(line)
        newest, start, band = max(newest, line["time"]), line["time"], UNTIMED
        if line["auction_time"] >= 0:
            start, band = min(line["auction_time"], line["time"]), 0
            while band < BANDS - 1 and line["time"] - start >= BAND_EDGES[band + 1]:
                band += 1
        keys[row], cell_keys[row] = int(line["time"] // QUARTER) * CODES, int(start // QUARTER) * CODES + band
        rows[row, ARRIVED] = cells[row, COUNT] = sign * count
        if revenue >= 0:
            cells[row, VALUED], cells[row, REVENUE] = sign * count, sign * revenue
        row += 1
    return keys[:row], rows[:row], cell_keys[:row], cells[:row], newest


@subroutine
def price_paid(entry: Records, won: Records) -> float:
    """As logged, or else by the auction's rule. No rule charges more than the bid, which is kept to 7 digits."""
    if not np.isnan(entry["cost"]):
        return np.float64(entry["cost"])
    dearer = entry["kind"] & FIRST_PRICE or won["price"] > entry["bid"] * (1 + 1e-6)
    return np.float64(entry["bid"] if dearer else won["price"])


@compiled
def _entry_rows(entries: Records, steps: Records) -> tuple[Ints, Floats]:
    """A row for each run of entries in one quarter."""
    keys, rows = np.empty(len(entries), np.int64), np.empty((len(entries), COLUMNS))
    row, next_step = -1, 0
    for i in range(len(entries)):
        entry = entries[i]
        first_step, next_step = next_step, next_step + entry["steps"]
        key = int(entry["time"]) // int(QUARTER) * CODES
        if row < 0 or keys[row] != key:
            row += 1
            keys[row] = key
            for column in range(COLUMNS):
                rows[row, column] = 0.0
        weight, pctr = entry["weight"], entry["pctr"]
        rows[row, SUPPLY] += weight
        rows[row, OFFERED_CLICKS] += weight * pctr
        rows[row, OFFERED_CONVERSIONS] += weight * pctr * entry["pcvr"]
        top, low = 0.0, np.inf
        units = 1.0 if entry["kind"] & PER_THOUSAND else 1000 * pctr
        for step in range(first_step, next_step):
            ecpm = steps[step]["price"] * units
            if ecpm > 0:
                top, low = max(top, ecpm), min(low, ecpm)
        if top > 0:
            log_top = np.log(top)
            rows[row, PRICED] += weight
            rows[row, LOG_TOP_ECPM] += weight * log_top
            rows[row, LOG_LOW_ECPM] += weight * (np.log(low) if low < top else log_top)
        if entry["won_step"] < 0:
            continue
        won = steps[first_step + entry["won_step"]]
        clicks = pctr * entry["logged_weight"] * won["slot_weight"]
        rows[row, PREDICTED_CLICKS] += clicks
        rows[row, UNRATED_CLICKS if entry["kind"] & NO_PCVR else PREDICTED_CONVERSIONS] += (
            clicks * entry["pcvr"]
        )
        if entry["revenue"] >= 0:
            rows[row, VALUED_PREDICTIONS] += clicks * entry["pcvr"]
            rows[row, PREDICTED_REVENUE] += clicks * entry["pcvr"] * entry["revenue"]
        price = price_paid(entry, won)
        if entry["kind"] & PER_THOUSAND:
            rows[row, IMPRESSION_SPEND] += price * entry["logged_weight"] / 1000
        else:
            rows[row, CLICK_SPEND] += price * clicks
    return keys[: row + 1], rows[: row + 1]
