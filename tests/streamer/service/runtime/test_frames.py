import asyncio
import random

import pytest

from streamer.service.runtime.frames import _file_of, _Frames


@pytest.mark.parametrize("ending", [None, ConnectionResetError()])
@pytest.mark.parametrize("seed", range(3))
def test_frames_come_out_whole_however_the_bytes_arrive(ending, seed):
    rng = random.Random(seed)
    frames = [rng.randbytes(rng.choice([0, 4, 50, 900, 70_000, 2_000 * n])) for n in range(200)]

    async def arrive(reader, data):
        while data:
            room = reader.room()
            size = min(rng.choice([1, 7, 3000, 500_000]), len(room), len(data))
            room[:size], data = data[:size], data[size:]
            reader.arrived(size)
            if rng.random() < 0.7:
                await asyncio.sleep(0)
        reader.set_exception(ending) if ending else reader.feed_eof()

    async def read():
        reader = _Frames()
        task = asyncio.create_task(arrive(reader, memoryview(b"".join(frames) + b"cut")))
        for frame in frames:
            file = _file_of(await reader.readexactly(len(frame)))
            assert [file.read(3), file.read(len(frame)), file.read(1)] == [frame[:3], frame[3:], b""]
        with pytest.raises(ConnectionResetError if ending else asyncio.IncompleteReadError):
            await reader.readexactly(4)
        await task

    asyncio.run(read())
