"""The envelope of every stored value: one byte of format version, then MessagePack."""

from typing import Any, TypeVar

import msgspec
import numpy as np

from streamer.errors import UserError
from tcpa_core.arrays import Records, compiled
from tcpa_core.landscape.bins import BINS
from tcpa_core.rows import ENTRY, OUTCOME, OUTCOME_KINDS, STEP
from tcpa_core.times import LAST_TIME

FORMAT_VERSION = 3
VERSION_BYTE = bytes([FORMAT_VERSION])

Value = TypeVar("Value")
_encode = msgspec.msgpack.Encoder().encode


class DamagedState(UserError):
    """Stored bytes are not what tcpa wrote."""


class NewerFormat(UserError):
    """Stored bytes are from a later release."""


def pack(value: object) -> bytes:
    return VERSION_BYTE + _encode(value)


def payload(data: bytes) -> memoryview:
    """What follows the version byte."""
    if not data or not 0 < data[0] < 32:
        raise DamagedState("a stored value does not start with a format version")
    if data[0] > FORMAT_VERSION:
        raise NewerFormat(
            f"stored state has format {data[0]}, and this release reads up to {FORMAT_VERSION}; upgrade tcpa"
        )
    return memoryview(data)[1:]


def unpack(data: bytes, decoder: "msgspec.msgpack.Decoder[Value]") -> Value:
    try:
        return decoder.decode(payload(data))
    except (msgspec.DecodeError, UnicodeError, RecursionError, OverflowError) as error:
        raise DamagedState(f"a stored value cannot be decoded: {error}") from None


def raw(array: Records) -> Any:
    """An array's bytes, for a `bytearray` field that is about to be encoded. Nothing is copied."""
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def array(data: bytes | bytearray | memoryview, dtype: Any, columns: int = 0) -> Records:
    try:
        values = np.frombuffer(data, dtype)
        return values.reshape(-1, columns) if columns else values
    except ValueError:
        raise DamagedState("a stored array has an impossible length") from None


def check_rows(entries: bytearray, steps: bytearray, outcomes: bytearray) -> None:
    """Compiled loops check no index, so rows from outside the process are checked here first."""
    if not _well_formed(array(entries, ENTRY), array(steps, STEP), array(outcomes, OUTCOME)):
        raise DamagedState("stored rows contradict themselves")


@compiled
def _well_formed(entries: Records, steps: Records, outcomes: Records) -> bool:
    count, good = 0, True
    for i in range(len(entries)):
        count += entries[i]["steps"]
        good &= entries[i]["won_step"] < entries[i]["steps"] and 0 <= entries[i]["time"] < LAST_TIME
    for i in range(len(steps)):
        good &= 0 <= steps[i]["flat_bin"] <= BINS and 0 <= steps[i]["value_bin"] <= BINS
    for i in range(len(outcomes)):
        good &= 0 <= outcomes[i]["time"] < LAST_TIME and not outcomes[i]["auction_time"] < 0
        good &= outcomes[i]["kind"] < len(OUTCOME_KINDS)
    return good and count == len(steps)
