"""Counts over a book's campaigns that cost no pass over their accounts."""

import math
from array import array
from typing import get_args

import numpy as np

from tcpa_core.book.account import Account
from tcpa_core.recommendation import Hold, Status

_STATUSES: tuple[Status, ...] = get_args(Status)
_HOLDS: tuple[Hold | None, ...] = (None, *get_args(Hold))


class Tally:
    """What was last published of each campaign, by its number. Number 0, the market, is never counted."""

    def __init__(self) -> None:
        self._statuses, self._holds, self._bid_times = bytearray(), bytearray(), array("d")

    def note(self, account: Account) -> None:
        """For a new account, and after each change of its goal or of what it published."""
        last, line = account.published, slice(account.number, account.number + 1)
        self._statuses[line] = (_STATUSES.index(account.status),)
        self._holds[line] = (_HOLDS.index(last.hold if last else None),)
        self._bid_times[line] = array("d", [last.time if last and last.bid is not None else math.inf])

    def with_status(self, status: Status) -> int:
        return self._statuses.count(_STATUSES.index(status), 1)

    def with_hold(self, hold: Hold) -> int:
        return self._holds.count(_HOLDS.index(hold))

    def bids_older_than(self, time: float) -> int:
        return int(np.count_nonzero(np.frombuffer(self._bid_times) < time))
