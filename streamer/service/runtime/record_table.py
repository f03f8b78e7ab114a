"""The records of Kafka's batches of format 2, as one table. A Python object for each would cost more than its decoding.

The layout is in Kafka's documentation, under "Message Format".
"""

import struct
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple, overload

import numpy as np
from aiokafka import codec
from aiokafka.errors import CorruptRecordException

from tcpa_core.arrays import Ints, Records, compiled, copy_into, subroutine
from tcpa_core.ingest.packed import Packed
from tcpa_core.ingest.tokens import PADDING
from tcpa_core.rows import run_bounds

# The first offset, the attributes, the first and the greatest time stamp, and the count of records.
_HEAD = struct.Struct(">q13xh4xqq14xi")
_CODEC_BITS, _STAMPED_BY_BROKER = 7, 8
_DECODERS = {1: codec.gzip_decode, 2: codec.snappy_decode, 3: codec.lz4_decode, 4: codec.zstd_decode}
_SHORTEST_RECORD = 7
_OFFSET, _TIMESTAMP, _BUFFER, _KEY, _KEY_LENGTH, _VALUE, _VALUE_LENGTH, _END = range(8)


class Record(NamedTuple):
    offset: int
    timestamp: int  # in milliseconds; -1 if it has none
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


class Body(NamedTuple):
    """The records of one batch, uncompressed, from `start` up to `end` of `data`."""

    data: bytes
    start: int
    end: int
    records: int
    first_offset: int
    first_timestamp: int
    own_timestamps: bool
    least_offset: int  # a fetch begins with the whole batch that holds its offset

    @classmethod
    def of(cls, data: bytes, start: int, end: int, least_offset: int) -> "Body":
        offset, attributes, first_time, last_time, count = _HEAD.unpack_from(data, start)
        start += _HEAD.size
        if compression := attributes & _CODEC_BITS:
            if compression not in _DECODERS:
                raise CorruptRecordException(f"a record batch has the unknown compression {compression}")
            data = bytes(_DECODERS[compression](data[start:end]))
            start, end = 0, len(data)
        if not 0 <= count * _SHORTEST_RECORD <= end - start:
            raise CorruptRecordException("a record batch has an impossible count")
        own = not attributes & _STAMPED_BY_BROKER
        return cls(data, start, end, count, offset, first_time if own else last_time, own, least_offset)


class RecordTable(Sequence[Record]):
    def __init__(self, buffers: list[bytes], table: Ints) -> None:
        self._buffers, self._table = buffers, table

    @classmethod
    def of(cls, bodies: Sequence[Body]) -> "RecordTable":
        """Raises CorruptRecordException."""
        buffers: list[bytes] = []
        table, count = np.empty((sum(body.records for body in bodies), _END + 1), np.int64), 0
        for _, group in groupby(bodies, lambda body: id(body.data)):
            own = list(group)
            heads, data = np.array([body[1:] for body in own], np.int64), np.frombuffer(own[0].data, np.uint8)
            if (count := _index(data, heads, len(buffers), table, count)) < 0:
                raise CorruptRecordException("a record batch contradicts itself")
            buffers.append(own[0].data)
        return cls(buffers, table[:count])

    @property
    def offsets(self) -> Ints:
        return self._table[:, _OFFSET]

    @property
    def timestamps(self) -> Ints:
        return self._table[:, _TIMESTAMP]

    @property
    def lengths(self) -> Ints:
        """Of the values; -1 for a tombstone."""
        return self._table[:, _VALUE_LENGTH]

    def take(self, chosen: Records | slice) -> "RecordTable":
        return RecordTable(self._buffers, self._table[chosen])

    def values(self) -> Packed:
        """A tombstone's is empty."""
        table, lengths, at = self._table, np.maximum(self.lengths, 0), 0
        data = np.empty(int(lengths.sum()) + len(lengths) + len(PADDING), np.uint8)
        for first, end in pairwise(run_bounds(table[:, _BUFFER].copy()).tolist()):
            source = np.frombuffer(self._buffers[table[first, _BUFFER]], np.uint8)
            at = _copy_values(source, table[first:end], data, at)
        data[at:], data.flags.writeable = 0, False
        return Packed(data, lengths)

    def __len__(self) -> int:
        return len(self._table)

    @overload
    def __getitem__(self, place: int) -> Record: ...

    @overload
    def __getitem__(self, place: slice) -> "RecordTable": ...

    def __getitem__(self, place: int | slice) -> "Record | RecordTable":
        return self.take(place) if isinstance(place, slice) else self._record(*self._table[place].tolist())

    def __iter__(self) -> Iterator[Record]:
        return (self._record(*line) for line in self._table.tolist())

    def _record(self, offset: int, timestamp: int, buffer: int, *places: int) -> Record:
        data, (key, key_length, value, value_length, end) = self._buffers[buffer], places
        headers = _headers(data[value + max(value_length, 0) : end])
        return Record(
            offset, timestamp, _field(data, key, key_length), _field(data, value, value_length), headers
        )


def body_of(records: Sequence[Any]) -> Body:
    """Of records that are objects already, as those of Kafka's older formats are."""

    def field(data: bytes | None) -> bytes:
        return _encoded(-1) if data is None else _encoded(len(data)) + data

    lines = []
    for record in records:
        numbers = -1 if record.timestamp is None else int(record.timestamp), record.offset
        line = b"\0" + b"".join(map(_encoded, numbers)) + field(record.key) + field(record.value)
        line += _encoded(len(record.headers))
        lines.append(
            field(line + b"".join(field(name.encode()) + field(text) for name, text in record.headers))
        )
    data = b"".join(lines)
    return Body(data, 0, len(data), len(lines), 0, 0, True, 0)


def _encoded(number: int) -> bytes:
    bits, out = number << 1 ^ number >> 63, bytearray()
    while bits > 127:
        out.append(bits & 127 | 128)
        bits >>= 7
    return bytes([*out, bits])


def _field(data: bytes, start: int, length: int) -> bytes | None:
    return None if length < 0 else data[start : start + length]


def _headers(data: bytes) -> list[tuple[str, bytes | None]]:
    """Brokers take a name that is not UTF-8. Its bad bytes become U+FFFD, as in Kafka's Java client."""
    if len(data) < 2:
        return []
    fields = [_field(data, *place) for place in _header_fields(np.frombuffer(data, np.uint8)).tolist()]
    names = ((name or b"").decode(errors="replace") for name in fields[::2])
    return list(zip(names, fields[1::2], strict=False))


@subroutine
def _number(data: Records, at: int, end: int) -> tuple[int, int]:
    """A zigzag varint, and the place after it, which is past `end` if it does not fit."""
    bits = np.uint64(0)
    for shift in range(0, 70, 7):
        if at >= end:
            break
        byte, at = np.uint64(data[at]), at + 1
        bits |= (byte & np.uint64(127)) << np.uint64(shift)
        if byte < 128:
            return np.int64(bits >> np.uint64(1)) ^ -np.int64(bits & np.uint64(1)), at  # type: ignore[return-value]
    return 0, end + 1


@subroutine
def _span(data: Records, at: int, end: int) -> tuple[int, int, int]:
    """A field that begins with its length: its start, its length or -1, and the place after it, as above."""
    length, at = _number(data, at, end)
    return at, max(length, -1), at + max(length, 0) if length <= end - at else end + 1


@compiled
def _index(data: Records, heads: Ints, buffer: int, table: Ints, count: int) -> int:
    """`heads` are `Body` without its data. Returns the count of lines in the table, or -1."""
    for body in range(len(heads)):
        at, last, records, first_offset, first_timestamp, own_timestamps, least_offset = heads[body]
        for _ in range(records):
            at, _, end = _span(data, at, last)
            if end > last:
                return -1
            later, at = _number(data, at + 1, end)
            further, at = _number(data, at, end)
            table[count, _KEY], table[count, _KEY_LENGTH], at = _span(data, at, end)
            table[count, _VALUE], table[count, _VALUE_LENGTH], at = _span(data, at, end)
            if at >= end:
                return -1
            table[count, _OFFSET], table[count, _BUFFER], table[count, _END] = (
                first_offset + further,
                buffer,
                end,
            )
            table[count, _TIMESTAMP] = first_timestamp + later * own_timestamps
            count, at = count + (first_offset + further >= least_offset), end
        if at != last:
            return -1
    return count


@compiled
def _copy_values(source: Records, lines: Ints, out: Records, at: int) -> int:
    for line in range(len(lines)):
        at = copy_into(source, lines[line, _VALUE], out, at, max(lines[line, _VALUE_LENGTH], 0))
        out[at], at = 0, at + 1
    return at


@compiled
def _header_fields(data: Records) -> Ints:
    """The start and the length of each name and each value that is whole."""
    fields, count, at = np.empty((len(data), 2), np.int64), 0, _number(data, 0, len(data))[1]
    while at < len(data):
        fields[count, 0], fields[count, 1], at = _span(data, at, len(data))
        count += at <= len(data)
    return fields[:count]
