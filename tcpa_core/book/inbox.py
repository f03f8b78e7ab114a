"""Rows on their way to their campaigns."""

from collections.abc import Iterator

import numpy as np

from tcpa_core.arrays import Ints, Records
from tcpa_core.rows import ENTRY, STEP, AuctionRows, grouped_order, run_bounds, step_bounds


class Inbox:
    """Gathers batches, so that a campaign's account is touched once for many of them."""

    def __init__(self) -> None:
        self._batches: list[tuple[Records, Records, Ints]] = []
        self.nbytes = 0

    def add(self, entries: Records, steps: Records, numbers: Ints) -> None:
        """`numbers` has each entry's campaign."""
        self._batches.append((entries.view(np.uint8), steps.view(np.uint8), numbers))
        self.nbytes += entries.nbytes + steps.nbytes

    def drain(self, campaigns: int) -> Iterator[tuple[int, bytes, bytes]]:
        """Each campaign's number, with the bytes of its entries and of its steps."""
        entries, steps, numbers = map(np.concatenate, zip(*self._batches, strict=True))
        self._batches, self.nbytes = [], 0
        rows = AuctionRows(entries.view(ENTRY), steps.view(STEP), numbers, numbers, [], {}, 0.0)
        rows = rows.take(grouped_order(numbers, campaigns))
        bounds = run_bounds(rows.campaign)
        return zip(
            rows.campaign[bounds[:-1]].tolist(),
            _pieces(rows.entries, bounds),
            _pieces(rows.steps, step_bounds(rows.entries, bounds)),
            strict=True,
        )


def _pieces(records: Records, bounds: Ints) -> Iterator[bytes]:
    cuts = (bounds * records.itemsize).tolist()
    return map(bytes, map(records.view(np.uint8).data.__getitem__, map(slice, cuts, cuts[1:])))
