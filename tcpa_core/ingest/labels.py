"""Turning the places of labels in scanned JSON into numbers, and a list of the distinct texts."""

import msgspec
import numpy as np

from tcpa_core.arrays import Floats, Ints, Records, compiled
from tcpa_core.ingest import tokens
from tcpa_core.names import HASH_SEED, Names, append, hash_of, slot_of


def numbered(data: Records, places: Floats) -> tuple[Ints, Names]:
    """Each label's index among the names, or -1 where its place is NaN. 7 and "7" are one text."""
    numbers, starts = np.empty(len(places), np.int64), np.empty(len(places) + 1, np.int64)
    found = np.empty(len(data), np.uint8)
    count = _distinct(data, np.ascontiguousarray(places), HASH_SEED, numbers, found, starts)
    names = Names(found[: starts[count]].copy(), starts[: count + 1])
    if b"\\" in names.data.tobytes():
        # With escapes, one text can be spelt in several ways.
        indices: dict[str, int] = {}
        texts = (msgspec.json.decode(f'"{spelling}"') for spelling in names.tolist())
        merged = [indices.setdefault(text, len(indices)) for text in texts]
        numbers, names = np.array([*merged, -1])[numbers], Names.of(indices)
    return numbers, names


@compiled
def _distinct(data: Records, places: Floats, seed: int, numbers: Ints, out: Records, starts: Ints) -> int:
    """Copy one of each label, without its quotes, to `out` and `starts`. Returns their count."""
    bits = 4
    while 1 << bits < 2 * len(places):
        bits += 1
    slots = np.zeros(1 << bits, np.int32)
    count = starts[0] = 0
    for i in range(len(places)):
        if np.isnan(places[i]):
            numbers[i] = -1
            continue
        start = int(places[i])
        end = tokens.after_string(data, start, True)
        start, end = (
            (start, tokens.read_number(data, start)[2]) if end == tokens.STOP else (start + 1, end - 1)
        )
        slot = slot_of(data, start, end - start, hash_of(data, start, end - start, seed), slots, out, starts)
        if not slots[slot]:
            append(data, start, end - start, out, starts, count)
            count = slots[slot] = count + 1
        numbers[i] = slots[slot] - 1
    return count
