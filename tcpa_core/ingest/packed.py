"""Many messages in one array, as the scanner reads them."""

from collections.abc import Iterator, Sequence
from typing import overload

import numpy as np

from tcpa_core.arrays import Ints, Records
from tcpa_core.ingest.tokens import PADDING


class Packed(Sequence[bytes]):
    """`data` is read-only. It has a zero byte after each message, and then `PADDING`."""

    def __init__(self, data: Records, lengths: Ints) -> None:
        self.data, self.lengths = data, lengths
        self.starts = np.cumsum(lengths + 1) - lengths - 1

    @classmethod
    def of(cls, messages: Sequence[bytes]) -> "Packed":
        data = np.frombuffer(b"\0".join([*messages, PADDING]), np.uint8)
        return cls(data, np.fromiter(map(len, messages), np.int64, len(messages)))

    def __len__(self) -> int:
        return len(self.lengths)

    @overload
    def __getitem__(self, place: int) -> bytes: ...

    @overload
    def __getitem__(self, place: slice) -> list[bytes]: ...

    def __getitem__(self, place: int | slice) -> bytes | list[bytes]:
        if isinstance(place, int | np.integer):
            return self.data[self.starts[place] :][: self.lengths[place]].tobytes()
        data, pairs = (
            self.data.data,
            zip(self.starts[place].tolist(), self.lengths[place].tolist(), strict=True),
        )
        return [data[start : start + length].tobytes() for start, length in pairs]

    def __iter__(self) -> Iterator[bytes]:
        return iter(self[:])
