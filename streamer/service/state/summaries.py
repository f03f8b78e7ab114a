"""A campaign's summary and its later rows, as stored values."""

from collections.abc import Iterable

import msgspec
import numpy as np
from msgspec import Struct

from streamer.service.state import format_1
from streamer.service.state.codec import DamagedState, array, check_rows, pack, raw, unpack
from tcpa_core.landscape import histograms as hist
from tcpa_core.landscape.landscape import Landscape
from tcpa_core.learning.history import RawRows, Summary
from tcpa_core.learning.ledger import COLUMNS, Ledger
from tcpa_core.learning.register import CONVERTED
from tcpa_core.learning.timeline import CODES, QUARTER, Timeline
from tcpa_core.times import LAST_TIME


class _Rows(Struct, array_like=True, gc=False):
    entries: memoryview
    steps: memoryview
    outcomes: memoryview


class _Summary(Struct, array_like=True, gc=False):
    auctions: int
    spans: list[tuple[float, float]]
    halvings_per_second: float
    segments: bytearray
    totals: bytearray
    sums: bytearray
    probes: bytearray
    keys: bytearray
    cells: bytearray
    period_keys: bytearray
    periods: bytearray
    conversion_keys: bytearray
    conversions: bytearray
    latest_keys: bytearray
    latest: bytearray
    click_ids: bytearray
    register: bytearray
    latest_hour: int
    click_count: int
    conversion_count: float
    click_lag_seconds: float
    newest_click: float
    newest_outcome: float
    newest_quarter: int
    spend_known_from: float


_ROWS, _SUMMARY = msgspec.msgpack.Decoder(_Rows), msgspec.msgpack.Decoder(_Summary)
_LEDGER_NUMBERS = _Summary.__struct_fields__[_Summary.__struct_fields__.index("latest_hour") :]


def unpack_rows(batches: Iterable[bytes]) -> RawRows:
    """The rows of packed `RawRows`, one batch after another."""
    entries, steps, outcomes = bytearray(), bytearray(), bytearray()
    for batch in batches:
        rows = unpack(batch, _ROWS)
        entries += format_1.entries(rows.entries) if batch[0] == 1 else rows.entries
        steps += rows.steps
        outcomes += format_1.outcomes(rows.outcomes) if batch[0] == 1 else rows.outcomes
    check_rows(entries, steps, outcomes)
    return entries, steps, outcomes


def pack_summary(summary: Summary) -> bytes:
    scape, ledger = summary.landscape, summary.ledger
    periods, conversions = ledger.periods, ledger.conversions
    return pack(
        (
            scape.auctions,
            scape.spans,
            scape.halvings_per_second,
            *map(raw, (scape.segments, scape.totals, scape.sums, scape.probes, scape.keys, scape.cells)),
            *map(raw, (periods.keys, periods.amounts, conversions.keys, conversions.amounts)),
            *map(raw, (ledger.latest.keys, ledger.latest.amounts, ledger.click_ids, ledger.register)),
            *(getattr(ledger, name) for name in _LEDGER_NUMBERS),
        )
    )


def unpack_summary(data: bytes, format_1_halvings: float) -> Summary:
    """Compiled loops check no index, so all that they rely on is checked here."""
    summary = format_1.summary(data, format_1_halvings) if data[:1] == b"\x01" else _present(data)
    scape, ledger = summary.landscape, summary.ledger
    most_keys = len(scape.segments) * hist.CELLS_PER_SEGMENT
    if not (
        len(scape.totals) == len(scape.segments) <= hist.MOST_SEGMENTS
        and (len(scape.sums), scape.probes.shape, len(scape.cells)) == (4, hist.PROBES_SHAPE, len(scape.keys))
        and (not len(scape.keys) or scape.keys.view("<u4").max() < most_keys)
        and len(scape.keys) <= most_keys
        and all(0 <= start <= end < LAST_TIME for start, end in scape.spans)
        and 0 <= ledger.newest_outcome < LAST_TIME
        and 0 <= ledger.newest_quarter < LAST_TIME / QUARTER
        and all(
            _is_sound(timeline, ledger.newest_quarter)
            for timeline in (ledger.periods, ledger.conversions, ledger.latest)
        )
    ):
        raise DamagedState("a stored summary contradicts itself")
    return summary


def _is_sound(timeline: Timeline, newest: int) -> bool:
    keys = timeline.keys
    in_range = not len(keys) or (keys[0] >= 0 and keys[-1] // CODES <= newest)
    return len(keys) == len(timeline.amounts) and in_range and bool((keys[1:] > keys[:-1]).all())


def _present(data: bytes) -> Summary:
    stored = unpack(data, _SUMMARY)
    scape = Landscape(
        stored.auctions,
        stored.spans,
        array(stored.segments, "<i8"),
        array(stored.totals, "<f8", hist.TOTALS),
        array(stored.sums, "<f8"),
        array(stored.probes, "<f8", hist.PROBES_SHAPE[1]),
        array(stored.keys, "<i4"),
        array(stored.cells, "<f8", hist.CHANNELS),
        stored.halvings_per_second,
    )
    ledger = Ledger(
        Timeline(array(stored.period_keys, np.int64), array(stored.periods, "<f8", COLUMNS)),
        Timeline(array(stored.conversion_keys, np.int64), array(stored.conversions, "<f8", 3)),
        Timeline(array(stored.latest_keys, np.int64), array(stored.latest, "<f8", 3)),
        click_ids=array(stored.click_ids, "<i8"),
        register=array(stored.register, CONVERTED),
        **{name: getattr(stored, name) for name in _LEDGER_NUMBERS},
    )
    return Summary(scape, ledger)
