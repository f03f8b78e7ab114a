"""The reader that replaces aiokafka's, against aiokafka's own on the same bytes."""

import asyncio
import gc
import random
import struct
import sys
from types import SimpleNamespace

import pytest
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.errors import CorruptRecordException
from aiokafka.record import MemoryRecords
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c
from aiokafka.structs import TopicPartition

from streamer.service.runtime.records import _Fetched, _Frames, _WholeFetch

ABORT, COMMIT = 0, 1


def batch(offset, count, producer=-1, marker=None):
    builder = DefaultRecordBatchBuilder(2, 0, producer >= 0, producer, 0, 0, 2**20)
    for number in range(count):
        builder.append(number, 0, None if marker is None else struct.pack(">hh", 0, marker), b"v", [])
    data = bytearray(builder.build())
    data[22] |= 0 if marker is None else 0x20
    struct.pack_into(">q", data, 0, offset)
    struct.pack_into(">I", data, 17, calc_crc32c(bytes(data[21:])))
    return bytes(data)


LOG = b"".join(
    [
        batch(0, 3),
        batch(3, 2, 7),
        batch(5, 2, 8),
        batch(7, 1, 7, ABORT),
        batch(8, 1, 7),
        batch(20, 1, 7, COMMIT),
    ]
)


def partition_records(data, offset, kind=MemoryRecords):
    return PartitionRecords(
        TopicPartition("t", 0), kind(data), [(7, 3)], offset, None, None, True, READ_COMMITTED
    )


def whole_fetch(data, offset):
    state = SimpleNamespace(paused=False, position=offset)
    state.consumed_to = lambda position: setattr(state, "position", position)
    assignment = SimpleNamespace(active=True, state_value=lambda _: state)
    fetch = _WholeFetch(
        "t", assignment=assignment, partition_records=partition_records(data, offset, _Fetched), backoff=0
    )
    return [record.offset for record in fetch.getall()], state.position


@pytest.mark.parametrize(("offset", "expected"), [(0, [0, 1, 2, 5, 6, 8]), (2, [2, 5, 6, 8])])
def test_aborted_records_markers_and_earlier_offsets_are_left_out(offset, expected):
    assert [record.offset for record in partition_records(LOG, offset)] == expected
    assert whole_fetch(LOG, offset) == whole_fetch(LOG + batch(21, 2)[:-3], offset) == (expected, 21)


def test_a_corrupt_batch_is_an_error():
    with pytest.raises(CorruptRecordException):
        whole_fetch(LOG.replace(b"v", b"w", 1), 0)


def test_a_fetchs_bytes_are_freed_without_the_garbage_collector():
    gc.disable()
    try:
        references = sys.getrefcount(LOG)
        whole_fetch(LOG, 0)
        after = sys.getrefcount(LOG)
    finally:
        gc.enable()
    assert after == references


@pytest.mark.parametrize("ending", [None, ConnectionResetError()])
def test_frames_come_out_whole_however_the_bytes_arrive(ending):
    rng = random.Random(0)
    frames = [rng.randbytes(rng.choice([0, 4, 50, 900])) for _ in range(200)]

    async def arrive(reader, data):
        while data:
            size = rng.choice([1, 7, 3000])
            reader.feed_data(data[:size])
            data = data[size:]
            await asyncio.sleep(0)
        reader.set_exception(ending) if ending else reader.feed_eof()

    async def read():
        reader = _Frames()
        task = asyncio.create_task(arrive(reader, b"".join(frames) + b"cut"))
        assert [await reader.readexactly(len(frame)) for frame in frames] == frames
        with pytest.raises(ConnectionResetError if ending else asyncio.IncompleteReadError):
            await reader.readexactly(4)
        await task

    asyncio.run(read())
