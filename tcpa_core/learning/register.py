"""The outcomes that are remembered by id, so that repeats are dropped and conversions can be corrected."""

import numpy as np

from tcpa_core.arrays import Ints, Records, compiled, subroutine
from tcpa_core.rows import CONVERSION, RETRACTION

REMEMBERED_IDS = 32_768

# All that is known under one id. Each part is the greatest of its kind, so the order of arrival cannot matter.
CONVERTED = np.dtype(
    [
        ("identity", "<i8"),
        ("time", "<f8"),  # infinite until the conversion itself has come
        ("auction_time", "<f8"),
        ("count", "<f8"),
        ("revenue", "<f8"),
        ("restated_time", "<f8"),  # -1 if it is not restated, and infinite once it is retracted
        ("restated_count", "<f8"),
        ("restated_revenue", "<f8"),
    ]
)
_UNKNOWN = np.array((0, np.inf, np.nan, np.nan, np.nan, -1.0, np.nan, np.nan), CONVERTED)


def new_clicks(clicks: Records, known: Ints) -> tuple[Records, Ints]:
    """The clicks that are no repeats, and the known ids with theirs."""
    identities = clicks["identity"].astype(np.int64)
    places, count = _places(known, identities)
    fresh = identities == 0
    firsts = np.empty(count + 1, np.int64)
    firsts[places[::-1]] = np.arange(len(places))[::-1]
    fresh[firsts[len(known) : count]] = True
    remembered = np.concatenate([known, identities[firsts[len(known) : count]]])
    return clicks[fresh], remembered


def registered(outcomes: Records, register: Records) -> tuple[Records, Records, Records]:
    """Apply conversions and corrections. Returns the lines they touch, before and after, and the new register."""
    identities = outcomes["identity"].astype(np.int64)
    places, count = _places(np.ascontiguousarray(register["identity"]), identities)
    nameless = np.flatnonzero(places < 0)
    places[nameless] = count + np.arange(len(nameless))
    lines = np.empty(count + len(nameless), CONVERTED)
    lines.view(np.uint8)[: register.nbytes], lines[len(register) :] = register.view(np.uint8), _UNKNOWN
    touched = np.sort(places)
    touched = touched[np.diff(touched, prepend=-1) > 0]
    before = lines[touched]
    _apply(outcomes, places, lines)
    return before, lines[touched], lines[:count]


@subroutine
def credit(line: Records) -> tuple[float, float]:
    """What a line counts for, and its revenue, which is NaN if none was given."""
    if line["time"] == np.inf or line["restated_time"] == np.inf:
        return 0.0, np.nan
    count = line["restated_count"] if line["restated_count"] >= 0 else line["count"]
    revenue = line["restated_revenue"] if line["restated_revenue"] >= 0 else line["revenue"]
    return (count if count >= 0 else 1.0), revenue  # type: ignore[return-value]


@compiled
def _places(known: Ints, wanted: Ints) -> tuple[Ints, int]:
    """Where each wanted id stands in `known`, or after it if it is new; -1 for no id. And the new length."""
    mask = 1023
    while mask < 8 * len(wanted):
        mask = 2 * mask + 1
    ids, found, slots = np.zeros(mask + 1, np.int64), np.zeros(mask + 1, np.int64), np.empty_like(wanted)
    for i in range(len(wanted)):
        slots[i] = _slot(ids, wanted[i])
        ids[slots[i]] = wanted[i]
    for i in range(len(known)):
        if ids[known[i] & mask]:
            slot = _slot(ids, known[i])
            found[slot] = i + 1 if ids[slot] else 0
    count = len(known)
    for i in range(len(wanted)):
        if wanted[i] and not found[slots[i]]:
            count = found[slots[i]] = count + 1
        slots[i] = found[slots[i]] - 1 if wanted[i] else -1
    return slots, count


@subroutine
def _slot(ids: Ints, identity: int) -> int:
    slot = identity & len(ids) - 1
    while ids[slot] and ids[slot] != identity:
        slot = slot + 1 & len(ids) - 1
    return slot


@compiled
def _apply(outcomes: Records, places: Ints, lines: Records) -> None:
    for i in range(len(outcomes)):
        new, line = outcomes[i], lines[places[i]]
        line["identity"] = new["identity"]
        if new["kind"] == CONVERSION:
            # Of two reports of one conversion, the earlier counts.
            ours = -new["time"], _rank(new["revenue"]), _rank(new["count"]), _rank(new["auction_time"])
            if ours > (
                -line["time"],
                _rank(line["revenue"]),
                _rank(line["count"]),
                _rank(line["auction_time"]),
            ):
                line["time"], line["auction_time"] = new["time"], new["auction_time"]
                line["count"], line["revenue"] = new["count"], new["revenue"]
        elif new["kind"] == RETRACTION:
            line["restated_time"], line["restated_count"], line["restated_revenue"] = np.inf, np.nan, np.nan
        elif (new["time"], _rank(new["revenue"]), _rank(new["count"])) > (
            line["restated_time"],
            _rank(line["restated_revenue"]),
            _rank(line["restated_count"]),
        ):
            line["restated_time"] = new["time"]
            line["restated_count"], line["restated_revenue"] = new["count"], new["revenue"]


@subroutine
def _rank(value: float) -> float:
    return value if value >= 0 else -1.0
