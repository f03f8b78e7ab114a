"""What the samples say: each minute's auction, and where it has been seen. No I/O, and no clock."""

from collections import OrderedDict
from typing import NamedTuple

from msgspec import Struct

from streamer.service.state.packets import Lane
from streamer.service.worker.repeats.sampling import NO_RANK, Sample

KEPT_DAYS = 14
REPORT_SECONDS = 3_600.0
_MOST_PLACES = 8
# Without ids, two honest auctions can be alike. Those are written at about one time, and in the order of time.
_TOGETHER_SECONDS = 60.0
_IN_ORDER_MINUTES = 2


class Note(Struct, array_like=True):
    """The samples of one batch, as the topic holds them."""

    version: int
    time: float
    lane: Lane
    samples: list[Sample]


class Copy(NamedTuple):
    noticed: float
    lane: Lane
    sample: Sample
    may_be_honest: bool


class _Minute(NamedTuple):
    lane: Lane
    sample: Sample  # where it was written first
    places: list[tuple[Lane, int]]


class Minutes:
    """One thread calls `add` and `copies`, while any other calls `lowest_rank`."""

    def __init__(self) -> None:
        self._minutes: OrderedDict[int, _Minute] = OrderedDict()
        self._copies: dict[int, Copy] = {}
        self._newest: dict[Lane, int] = {}
        self._has_look_alikes = False

    def lowest_rank(self, minute: int) -> int:
        known = self._minutes.get(minute)
        return known.sample.rank if known else NO_RANK

    def add(self, note: Note) -> None:
        """A sample that comes again from the same offset, as after a crash, changes nothing."""
        for sample in note.samples:
            place, known = (note.lane, sample.offset), self._minutes.get(sample.minute)
            if known is None or _order(sample) < _order(known.sample):
                self._minutes[sample.minute] = _Minute(note.lane, sample, [place])
                self._copies.pop(sample.minute, None)
                if len(self._minutes) > KEPT_DAYS * 1_440:
                    self._minutes.popitem(last=False)
            elif _order(sample) == _order(known.sample) and place not in known.places:
                self._add_copy(note, sample, known)
            self._newest[note.lane] = max(sample.minute, self._newest.get(note.lane, 0))

    def copies(self, now: float) -> list[Copy]:
        """One for each minute that was found to be sent again in the last `REPORT_SECONDS`."""
        self._copies = {m: copy for m, copy in self._copies.items() if copy.noticed > now - REPORT_SECONDS}
        return [copy for copy in self._copies.values() if not (copy.may_be_honest and self._has_look_alikes)]

    def _add_copy(self, note: Note, sample: Sample, known: _Minute) -> None:
        may_be_honest = (
            not sample.has_id
            and abs(sample.written - known.sample.written) < _TOGETHER_SECONDS
            and self._newest.get(note.lane, 0) <= sample.minute + _IN_ORDER_MINUTES
        )
        # Only within a partition does the order show that they are no copies; it is then assumed of the others.
        self._has_look_alikes |= may_be_honest and any(lane == note.lane for lane, _ in known.places)
        if len(known.places) < _MOST_PLACES:
            known.places.append((note.lane, sample.offset))
        copy = Copy(note.time, note.lane, sample, may_be_honest)
        if sample.written < known.sample.written:  # in a backlog, the copy may be read before the original
            self._minutes[sample.minute] = _Minute(note.lane, sample, known.places)
            copy = copy._replace(lane=known.lane, sample=known.sample)
        if not may_be_honest or sample.minute not in self._copies:
            self._copies[sample.minute] = copy


def _order(sample: Sample) -> tuple[int, bytes]:
    return sample.rank, sample.digest
