"""The backup file: a magic line, a version byte, frames, and the SHA-256 of all that.

A frame is four bytes of length, then MessagePack. A Header comes first. Each state partition follows in order,
as a Part and then its Entries.
"""

import hashlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import msgspec
from msgspec import Struct

from streamer.errors import UserError
from streamer.service.state.codec import DamagedState, NewerFormat
from streamer.service.state.records import Lease, Meta, Shape

MAGIC = b"tcpa backup\n"
FILE_VERSION = 1
_DIGEST_BYTES = 32
_LARGEST_FRAME_BYTES = 2**24


class Input(Struct):
    """An input topic. By partition, all records below `offsets` are in the state, but for those `left_out`."""

    topic: str
    identity: str
    offsets: dict[int, int]
    left_out: dict[int, list[tuple[int, int]]] = {}


class Header(Struct, tag=1):
    app_id: str
    time: float
    shape: Shape
    goal_topic: str
    inputs: list[Input]


class Part(Struct, tag=2):
    meta: Meta
    lease: Lease


class Entry(Struct, tag=3):
    """A campaign's record, as the changelog holds it."""

    key: bytes
    value: bytes


Frame = Header | Part | Entry
_decoder: msgspec.msgpack.Decoder[Frame] = msgspec.msgpack.Decoder(Frame)


def check_destination(path: Path) -> None:
    """Raises UserError unless a backup can go there without replacing anything but another backup."""
    if not path.parent.is_dir():
        raise UserError(f"the folder {path.parent} does not exist")
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(MAGIC)) in (MAGIC, b""):
                return
    if path.exists():
        raise UserError(f"{path} exists and is no tcpa backup; give another name")


def write_backup(path: Path, frames: Iterable[Frame]) -> None:
    """`path` changes only once the whole file is on disk. Only its owner may read it."""
    path, digest = path.resolve(), hashlib.sha256()
    descriptor, draft = tempfile.mkstemp(".partial", f"{path.name}.", path.parent)
    try:
        with open(descriptor, "wb") as file:
            for data in _encoded(frames):
                digest.update(data)
                file.write(data)
            file.write(digest.digest())
            file.flush()
            os.fsync(descriptor)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _encoded(frames: Iterable[Frame]) -> Iterator[bytes]:
    yield MAGIC + bytes([FILE_VERSION])
    for frame in frames:
        data = msgspec.msgpack.encode(frame)
        yield len(data).to_bytes(4) + data


def read_backup(path: Path) -> Iterator[Frame]:
    """Raises UserError for a file that is not a whole backup, at the latest after its last frame."""
    if not path.is_file():
        raise UserError(f"{path} is not a regular file; a backup is read twice, so save it first")
    with path.open("rb") as file:
        start = _read_start(file, path)
        digest, end = hashlib.sha256(start), os.fstat(file.fileno()).st_size - _DIGEST_BYTES
        damaged = DamagedState(f"{path} is cut short or damaged; copy it again, or use another backup")
        while file.tell() < end:
            prefix = file.read(4)
            if (length := int.from_bytes(prefix)) > min(_LARGEST_FRAME_BYTES, end - file.tell()):
                raise damaged
            data = file.read(length)
            digest.update(prefix)
            digest.update(data)
            try:
                frame = _decoder.decode(data)
            except (msgspec.DecodeError, UnicodeError, RecursionError, OverflowError):
                raise damaged from None
            yield frame
        if file.read() != digest.digest():
            raise damaged


def _read_start(file: BinaryIO, path: Path) -> bytes:
    start = file.read(len(MAGIC) + 1)
    if start[:-1] != MAGIC:
        hint = "; unpack it first" if start[:2] in (b"\x1f\x8b", b"PK", b"\x28\xb5", b"\xfd7", b"BZ") else ""
        raise UserError(f"{path} is not a tcpa backup{hint}")
    if start[-1] > FILE_VERSION:
        raise NewerFormat(
            f"{path} has format {start[-1]}, and this release reads up to {FILE_VERSION}; upgrade tcpa"
        )
    return start
