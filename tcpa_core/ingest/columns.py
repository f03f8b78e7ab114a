"""From a batch of auction messages to columns of numbers, with NaN for an absent value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np

from tcpa_core.arrays import Floats, Ints, Records
from tcpa_core.ingest import fields
from tcpa_core.ingest.decoding import Decoder, Raw, Rejection, Warn, places_kept, say_nothing
from tcpa_core.ingest.labels import numbered
from tcpa_core.ingest.packed import Packed
from tcpa_core.ingest.scanner import count_objects, scan
from tcpa_core.limits import MAX_CANDIDATES, MAX_MESSAGE_BYTES, MAX_SLOTS
from tcpa_core.messages import Auction
from tcpa_core.names import Names
from tcpa_core.rows import context_key
from tcpa_core.times import FINER_UNITS, MILLISECONDS_FROM, parse_time

_decoder = Decoder(Auction)
_to_json = msgspec.json.Encoder().encode


@dataclass
class Columns:
    """Auction `a` has the candidates from `starts[a]` to `starts[a + 1]`, and slot weights likewise.

    `fields` names the columns of `auctions` and `candidates`. The auctions are in no particular order.
    """

    places: Ints  # of the auctions in the batch
    auctions: Floats
    starts: Ints
    weight_starts: Ints
    slot_weights: Floats
    candidates: Floats
    campaign: Ints  # an index into `ids`, or -1 for a mere rival
    ids: Names
    context: Ints
    contexts: dict[int, str]
    currency: Ints  # an index into `currencies`, or -1
    currencies: list[str]


class _Tables(NamedTuple):
    places: Ints
    auctions: Floats
    counts: Ints  # of each auction's ads and slot weights
    ads: Floats
    weights: Floats


def to_columns(batch: Sequence[Raw], warn: Warn = say_nothing) -> tuple[Columns, list[Rejection]]:
    """The columns of the messages whose every field is valid in itself, and the rejections of the others."""
    data, (places, auctions, counts, ads, weights), rejections = _read(batch, warn)
    times = auctions[:, fields.TIME]
    for _ in range(FINER_UNITS):
        times[times >= MILLISECONDS_FROM] /= 1000
    number, spellings = numbered(data, auctions[:, fields.TIME_LABEL])
    times[number >= 0] = np.array([parse_time(text) for text in spellings.tolist()])[number[number >= 0]]

    contexts = {context_key("default"): "default"}
    context = _context_keys(data, auctions[:, fields.CONTEXT], contexts, context_key("default"))
    context = np.repeat(context, counts[:, 0])
    if not np.isnan(ads[:, fields.AD_CONTEXT]).all():
        own = _context_keys(data, ads[:, fields.AD_CONTEXT], contexts, -1)
        context = np.where(own < 0, context, own)

    starts, weight_starts = (np.concatenate([[0], np.cumsum(column)]) for column in counts.T)
    campaign, ids = numbered(data, ads[:, fields.CAMPAIGN])
    currency, currencies = numbered(data, auctions[:, fields.CURRENCY])
    return Columns(
        places,
        auctions,
        starts,
        weight_starts,
        weights,
        ads,
        campaign,
        ids,
        context,
        contexts,
        currency,
        currencies.tolist(),
    ), rejections


def given_time(message: Raw) -> float | str:
    """The time of a message that `to_columns` accepted, as it was written."""
    return _decoder.one(message).time


def _read(batch: Sequence[Raw], warn: Warn) -> tuple[Records, _Tables, list[Rejection]]:
    """Scan what is plain, and let msgspec decide on the rest. The tables' labels are places in the data."""
    packed = batch if isinstance(batch, Packed) else Packed.of([_if_plain(raw) for raw in batch])
    data = packed.data
    tables = _scanned(data, 0, packed.lengths, trusted=False)
    if len(tables.places) == len(batch):
        return data, tables, []

    others = np.delete(np.arange(len(batch)), tables.places)
    auctions, rejections = _decoder.many([batch[place] for place in others.tolist()], warn)
    if auctions:
        checked, first = Packed.of(list(map(_to_json, auctions))), len(data)
        data = np.frombuffer(b"".join([data.data, checked.data.data]), np.uint8)
        more = _scanned(data, first, checked.lengths, trusted=True)
        assert len(more.places) == len(checked)
        more.auctions[:, fields.HAS_UNKNOWN] = 1  # for all that is known: msgspec has dropped any
        more = more._replace(places=others[places_kept(len(others), rejections)])
        tables = _Tables._make(map(np.concatenate, zip(tables, more, strict=True)))
    return data, tables, [rejection._replace(place=int(others[rejection.place])) for rejection in rejections]


def _if_plain(raw: Raw) -> bytes:
    return raw if type(raw) is bytes and len(raw) <= MAX_MESSAGE_BYTES else b""


def _scanned(data: Records, first: int, lengths: Ints, trusted: bool) -> _Tables:
    count, size = len(lengths), len(data) - first
    read, ends = np.empty(count, bool), np.empty((count, 2), np.int64)
    auctions = np.empty((count, fields.AUCTION_COLUMNS))
    most_ads = min(count_objects(data[first:]), count * MAX_CANDIDATES)
    ads, weights = np.empty((most_ads, fields.AD_COLUMNS)), np.empty(min(size // 2, count * MAX_SLOTS))
    count = scan(data, first, lengths, trusted, read, auctions, ends, ads, weights)
    ad_count, weight_count = ends[count - 1] if count else (0, 0)
    counts = np.diff(ends[:count], axis=0, prepend=0)
    return _Tables(np.flatnonzero(read), auctions[:count], counts, ads[:ad_count], weights[:weight_count])


def _context_keys(data: Records, labels: Floats, known: dict[int, str], absent: int) -> Ints:
    numbers, found = numbered(data, labels)
    names = found.tolist()
    keys = [context_key(name) if name else absent for name in names]
    known.update((key, name) for key, name in zip(keys, names, strict=True) if name)
    return np.array([*keys, absent], np.int64)[numbers]
