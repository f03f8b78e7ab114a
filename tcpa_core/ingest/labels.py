"""Turning the places of labels in scanned JSON into numbers, and a list of the distinct texts."""

import msgspec
import numpy as np

from tcpa_core.arrays import Floats, Ints, Records, compiled
from tcpa_core.ingest import tokens

# It differs between processes, so that no input can be made to collide.
_HASH_SEED = hash(__name__)


def numbered(data: Records, places: Floats) -> tuple[Ints, list[str]]:
    """Each label's index in the list, or -1 where its place is NaN. 7 and "7" are one text."""
    numbers, found = np.empty(len(places), np.int64), np.empty(len(data), np.uint8)
    length = _distinct(data, np.ascontiguousarray(places), _HASH_SEED, numbers, found)
    listed = found[:length].tobytes()[:-1]
    texts = msgspec.json.decode(b"[%s]" % listed)
    # Only an integer or an escape can spell one text in two ways.
    if listed.count(b'"') != 2 * len(texts) or b"\\" in listed:
        indices: dict[str, int] = {}
        merged = [indices.setdefault(str(text), len(indices)) for text in texts]
        numbers, texts = np.array([*merged, -1])[numbers], list(indices)
    return numbers, texts


@compiled
def _distinct(data: Records, places: Floats, seed: int, numbers: Ints, out: Records) -> int:
    """Copy one of each label to `out`, with a comma after it. Returns the length."""
    bits = 4
    while 1 << bits < 2 * len(places):
        bits += 1
    number_in_slot = np.zeros(1 << bits, np.int32)  # plus one
    starts = np.zeros(len(places) + 1, np.int32)  # in `out`
    count = 0
    for i in range(len(places)):
        if np.isnan(places[i]):
            numbers[i] = -1
            continue
        start = int(places[i])
        end = tokens.after_string(data, start, True)
        length = (tokens.read_number(data, start)[2] if end == tokens.STOP else end) - start
        code = seed
        for at in range(start, start + length):
            code = (code ^ tokens.byte_at(data, at)) * 0x2545F4914F6CDD1D
        slot = code >> (64 - bits)
        while True:
            slot &= len(number_in_slot) - 1
            number = number_in_slot[slot] - 1
            if number < 0:
                number, count = count, count + 1
                number_in_slot[slot], starts[count] = count, starts[number] + length + 1
                for at in range(length):
                    out[starts[number] + at] = data[start + at]
                out[starts[count] - 1] = tokens.COMMA
                break
            different = starts[number + 1] - starts[number] - 1 - length
            for at in range(0 if different else length):
                different |= tokens.byte_at(out, starts[number] + at) ^ tokens.byte_at(data, start + at)
            if not different:
                break
            slot += 1
        numbers[i] = number
    return int(starts[count])
