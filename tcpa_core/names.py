"""Many short texts in one array, so that compiled loops can work on campaign ids."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from tcpa_core.arrays import Ints, Records, compiled, copy_into, eight_bytes, subroutine

# It differs between processes, so that no input can be made to collide.
HASH_SEED = hash(__name__)


@dataclass(slots=True)
class Names:
    """Text `i` is the UTF-8 in `data` from `starts[i]` up to `starts[i + 1]`. `starts[0]` is 0."""

    data: Records
    starts: Ints

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Names":
        """A lone surrogate gives bytes that equal no valid text's."""
        encoded = [text.encode(errors="surrogatepass") for text in texts]
        starts = np.array([0, *accumulate(map(len, encoded))], np.int64)
        return cls(np.frombuffer(bytearray().join(encoded), np.uint8), starts)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, index: int) -> str:
        return str(self.data.data[self.starts[index] : self.starts[index + 1]], "utf-8")

    def tolist(self) -> list[str]:
        data = self.data.tobytes()
        return [data[start:end].decode() for start, end in pairwise(self.starts.tolist())]

    def are_text(self) -> bool:
        """Whether each is valid UTF-8."""
        try:
            self.data.tobytes().decode()
        except UnicodeDecodeError:
            return False
        first_bytes = self.data[self.starts[self.starts < len(self.data)]]
        return not (first_bytes & 0xC0 == 0x80).any()

    def take(self, chosen: Ints) -> "Names":
        """The chosen texts, in the order given."""
        return Names(*_take(self.data, self.starts, chosen))


@compiled
def _take(data: Records, starts: Ints, chosen: Ints) -> tuple[Records, Ints]:
    new_starts = np.zeros(len(chosen) + 1, np.int64)
    for i in range(len(chosen)):
        new_starts[i + 1] = new_starts[i] + starts[chosen[i] + 1] - starts[chosen[i]]
    taken = np.zeros(new_starts[-1], np.uint8)
    for i in range(len(chosen)):
        copy_into(data, starts[chosen[i]], taken, new_starts[i], new_starts[i + 1] - new_starts[i])
    return taken, new_starts


@subroutine
def hash_of(text: Records, start: int, length: int, seed: int) -> int:
    code = seed * (2 * length + 1)
    for at in range(0, length, 8):
        code = (code ^ _piece(text, start, length, at)) * 0x2545F4914F6CDD1D
        code = (code ^ code >> 32) * 0x2545F4914F6CDD1D
    return code >> 32


@subroutine
def _piece(text: Records, start: int, length: int, at: int) -> int:
    """Up to eight bytes of a name as a number. The last piece overlaps the one before, so as not to pass the end."""
    if length >= 8:
        return eight_bytes(text, start + min(at, length - 8))
    piece = 0
    for i in range(length):
        piece = piece << 8 | np.int64(text[np.uint64(start + i)])  # type: ignore[assignment]
    return piece


@subroutine
def slot_of(
    text: Records, start: int, length: int, slot: int, slots: Records, data: Records, starts: Ints
) -> int:
    """Where some bytes of `text` stand, or belong, in a hash table of the names `data` and `starts`.

    The search begins at `slot`, their hash. A slot holds a name's index plus one, or 0. The count of slots is a
    power of two, and one is always free.
    """
    while True:
        slot &= len(slots) - 1
        if slots[slot] == 0:
            return slot
        other = starts[slots[slot] - 1]
        different = starts[slots[slot]] - other - length
        for at in range(0, 0 if different else length, 8):
            different |= _piece(data, other, length, at) ^ _piece(text, start, length, at)
        if not different:
            return slot
        slot += 1


@subroutine
def append(text: Records, start: int, length: int, data: Records, starts: Ints, count: int) -> None:
    """Add some bytes of `text` to the `count` names in `data` and `starts`, which have room."""
    starts[count + 1] = copy_into(text, start, data, starts[count], length)
