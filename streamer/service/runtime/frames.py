"""Receiving a broker's responses into one buffer. aiokafka's own stream allocates and copies each several times."""

import asyncio
import io
from types import SimpleNamespace
from typing import Any

import numpy as np
from aiokafka import conn

_SMALL_BYTES = 2**16


class _Frames(asyncio.StreamReader):
    """It never pauses the transport: a broker sends only the responses that were asked for."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._space = memoryview(b"")
        self._start = self._end = self._wanted = 0

    def room(self) -> memoryview:
        """Where the next bytes go, with room for all of the frame that is awaited."""
        held = self._space[self._start : self._end]
        needed = max(len(held), self._wanted) + _SMALL_BYTES
        if not held or self._start + needed > len(self._space):
            if needed > len(self._space):
                self._space = np.empty(2 * needed, np.uint8).data
            self._space[: len(held)], self._start, self._end = held, 0, len(held)
        return self._space[self._end :]

    def arrived(self, count: int) -> None:
        self._end += count
        if self._end - self._start >= self._wanted:
            self._wakeup_waiter()  # type: ignore[attr-defined]

    async def readexactly(self, n: int) -> bytes | memoryview:  # type: ignore[override]
        """A large frame is a view, which holds only until the caller next waits."""
        self._wanted = n
        while self._end - self._start < n:
            if error := self.exception():
                raise error
            if self.at_eof():
                raise asyncio.IncompleteReadError(b"", n)
            await self._wait_for_data("readexactly")  # type: ignore[attr-defined]
        self._start, self._wanted = self._start + n, 0
        frame = self._space[self._start - n : self._start]
        return frame if n > _SMALL_BYTES else bytes(frame)


class _Protocol(conn.AIOKafkaProtocol, asyncio.BufferedProtocol):  # type: ignore[misc]
    def __init__(self, closed: Any, frames: _Frames, *, loop: Any) -> None:
        super().__init__(closed, frames, loop=loop)
        self._frames = frames

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._frames.room()

    def buffer_updated(self, nbytes: int) -> None:
        self._frames.arrived(nbytes)


class _ViewFile:
    """All that aiokafka's decoders use of a BytesIO, which would copy the view first."""

    def __init__(self, view: memoryview) -> None:
        self._rest = view

    def read(self, size: int) -> bytes:
        taken, self._rest = self._rest[:size], self._rest[size:]
        return bytes(taken)


def _file_of(frame: bytes | memoryview) -> io.BytesIO | _ViewFile:
    return io.BytesIO(frame) if isinstance(frame, bytes) else _ViewFile(frame)


def receive_in_place() -> None:
    """Affects every aiokafka connection that the process opens from now on."""
    conn.asyncio = SimpleNamespace(**vars(asyncio) | {"StreamReader": _Frames})
    conn.AIOKafkaProtocol, conn.io = _Protocol, SimpleNamespace(BytesIO=_file_of)
