"""Picking the auctions of a batch that may represent their minutes."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from tcpa_core.arrays import Ints, Records, compiled
from tcpa_core.ingest.decoding import Decoder
from tcpa_core.messages import Auction
from tcpa_core.rows import AuctionRows

MINUTE_MS = 60_000
NO_RANK = 2**63 - 1
# Bounds the decoding, where a log's auctions differ in little but their ids.
_MOST_TIES = 64
_SLOTS = 256
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_decode = Decoder(Auction).one


class Sample(Struct, array_like=True, gc=False):
    minute: int
    rank: int  # a hash of one ad's time, pctr, bid and price
    digest: bytes  # a hash of the whole auction, however it was spelt
    has_id: bool
    offset: int
    written: float  # the record's time stamp


def pick(
    rows: AuctionRows,
    messages: Sequence[bytes],
    record_of: Callable[[int], Any],
    lowest_rank: Callable[[int], int],
) -> list[Sample]:
    """By offset. `record_of` takes a place in `messages`, and `lowest_rank` a minute."""
    lowest: dict[int, tuple[int, dict[int, None]]] = {}
    for minute, rank, place in _contenders(rows.entries, rows.steps, rows.origin).tolist():
        if minute not in lowest or rank < lowest[minute][0]:
            lowest[minute] = rank, {}
        if rank == lowest[minute][0] <= lowest_rank(minute) and len(lowest[minute][1]) < _MOST_TIES:
            lowest[minute][1][place] = None
    samples = []
    for minute, (rank, places) in lowest.items():
        tied = []
        for place in places:
            auction, record = _decode(messages[place]), record_of(place)
            has_id, written = auction.auction_id is not None, record.timestamp / 1000
            tied.append(Sample(minute, rank, _digest(auction), has_id, record.offset, written))
        least = min((sample.digest for sample in tied), default=None)
        samples += [sample for sample in tied if sample.digest == least]
    return sorted(samples, key=lambda sample: sample.offset)


@compiled
def _contenders(entries: Records, steps: Records, origins: Ints) -> Ints:
    """The minute, rank and origin of some entries, among which are all that rank lowest in their minutes."""
    found, count, step = np.empty((len(entries), 3), np.int64), 0, 0
    minutes, lows = np.full(_SLOTS, -1), np.zeros(_SLOTS, np.int64)
    for i in range(len(entries)):
        entry = entries[i]
        figures = np.float64(entry["pctr"] + entry["bid"] + (steps[step]["price"] if entry["steps"] else 0.0))
        step += entry["steps"]
        milliseconds = np.uint64(entry["time"] * 1000 + 0.5)
        mixed = milliseconds * _MIXER + figures.view(np.uint64)
        rank = np.int64((mixed ^ mixed >> np.uint64(32)) * _MIXER >> np.uint64(2))
        minute = np.int64(milliseconds // np.uint64(MINUTE_MS))
        slot = minute & (_SLOTS - 1)
        if minutes[slot] != minute or rank <= lows[slot]:
            minutes[slot], lows[slot] = minute, rank
            found[count, 0], found[count, 1], found[count, 2] = minute, rank, origins[i]
            count += 1
    return found[:count]


def _digest(auction: Auction) -> bytes:
    """The time is left to the rank, which has it in one spelling."""
    encode = msgspec.msgpack.encode
    ads = sorted(map(encode, auction.candidates))
    rest = replace(auction, time=0, candidates=[], auction_id=str(auction.auction_id))
    return hashlib.blake2b(encode((rest, ads)), digest_size=8).digest()
