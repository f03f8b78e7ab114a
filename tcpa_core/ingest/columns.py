"""From a batch of auction messages to columns of numbers, with NaN for an absent value."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count

import msgspec
import numpy as np

from tcpa_core.arrays import Floats, Ints, Records, compiled
from tcpa_core.messages import Auction
from tcpa_core.rows import context_key
from tcpa_core.times import MILLISECONDS_FROM, parse_time

# Rows of Columns.auctions, and of Columns.candidates.
TIME, SLOTS, FLOOR_CPM, SAMPLE_RATE, IS_FIRST_PRICE = range(5)
BID_CPC, BID_CPM, PCTR, PCVR, SCORE, POSITION, COST_CPC, COST_CPM, PARTICIPATION_RATE = range(9)

_pack = msgspec.msgpack.Encoder().encode


@dataclass
class Columns:
    """Auction `a` has the candidates from `starts[a]` to `starts[a + 1]`, and slot weights likewise."""

    auctions: Floats
    starts: Ints
    weight_starts: Ints
    slot_weights: Floats
    candidates: Floats
    campaign: Ints  # an index into `ids`, or -1 for a mere rival
    context: Ints
    ids: list[str]
    contexts: dict[int, str]


def to_columns(batch: list[Auction]) -> Columns:
    lists = [auction.candidates for auction in batch]
    ads = list(chain.from_iterable(lists))
    weights = [auction.slot_weights or () for auction in batch]
    starts = _starts(lists)
    auctions = _table(
        len(batch),
        [parse_time(a.time) if type(a.time) is str or a.time >= MILLISECONDS_FROM else a.time for a in batch],  # type: ignore[operator]
        [auction.slots for auction in batch],
        [auction.floor_cpm for auction in batch],
        [auction.sample_rate for auction in batch],
        [1 if auction.pricing == "first_price" else 0 for auction in batch],
    )
    candidates = _table(
        len(ads),
        [ad.bid_cpc for ad in ads],
        [ad.bid_cpm for ad in ads],
        [ad.pctr for ad in ads],
        [ad.pcvr for ad in ads],
        [ad.score for ad in ads],
        [ad.position for ad in ads],
        [ad.cost_cpc for ad in ads],
        [ad.cost_cpm for ad in ads],
        [ad.participation_rate for ad in ads],
    )
    flat_weights = list(chain.from_iterable(weights))
    slot_weights = _table(len(flat_weights), flat_weights)[0]
    campaign, ids = _numbered([ad.campaign_id for ad in ads])

    contexts = {context_key("default"): "default"}
    context = np.repeat(_context_keys([a.context for a in batch], contexts), np.diff(starts))
    overrides = [ad.context for ad in ads]
    if overrides.count(None) < len(ads):
        own = _context_keys(overrides, contexts)
        context = np.where(own < 0, context, own)
    context[context < 0] = context_key("default")
    return Columns(
        auctions, starts, _starts(weights), slot_weights, candidates, campaign, context, ids, contexts
    )


def _starts(lists: Sequence[Sequence[object]]) -> Ints:
    return np.cumsum(np.fromiter(chain((0,), map(len, lists)), np.int64, len(lists) + 1))


def _numbered(names: Sequence[str | int | None]) -> tuple[Ints, list[str]]:
    """Each name's place among the distinct names, or -1 for `None`. 7 and "7" are one name."""
    places: dict[str | int | None, int] = defaultdict(count().__next__)
    places[None] = -1
    numbers = np.fromiter(map(places.__getitem__, names), np.int64, len(names))
    distinct = list(map(str, places))[1:]
    if int in set(map(type, places)):
        merged, distinct = _numbered(distinct)
        numbers = np.append(merged, -1)[numbers]
    return numbers, distinct


def _context_keys(names: Sequence[str | int | None], known: dict[int, str]) -> Ints:
    numbers, distinct = _numbered(names)
    keys = [context_key(name) if name else -1 for name in distinct]
    known.update((key, name) for key, name in zip(keys, distinct, strict=True) if name)
    return np.array([*keys, -1], np.int64)[numbers]


def _table(length: int, *columns: Sequence[float | str | None]) -> Floats:
    # Going through MessagePack is several times faster than numpy.array on a list that holds None.
    table = np.empty((len(columns), length))
    header = 1 if length < 16 else 3 if length < 2**16 else 5
    for row, column in zip(table, columns, strict=True):
        _unpack(np.frombuffer(_pack(column), np.uint8), header, row)
    return table


@compiled
def _unpack(packed: Records, at: int, out: Floats) -> None:
    """Read a MessagePack array of nil, float 64 and unsigned integers."""
    for i in range(len(out)):
        tag = packed[at]
        at += 1
        if tag == 0xC0:
            out[i] = np.nan
        elif tag < 0x80:
            out[i] = tag
        else:
            size = 8 if tag == 0xCB else 1 << (tag - 0xCC)
            bits = np.int64(0)
            for byte in range(at, at + size):
                bits = bits << 8 | np.int64(packed[byte])
            out[i] = np.int64(bits).view(np.float64) if tag == 0xCB else bits
            at += size
