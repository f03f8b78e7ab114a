"""Counts over a book's campaigns that need none of their accounts."""

import math
from typing import get_args

import numpy as np

from tcpa_core.arrays import Ints, Records, with_room
from tcpa_core.book.account import Account
from tcpa_core.recommendation import Hold, Status

STATUSES: tuple[Status, ...] = get_args(Status)
_HOLDS: tuple[Hold | None, ...] = (None, *get_args(Hold))
_LINE = np.dtype([("status", "u1"), ("hold", "u1"), ("bid_time", "f8")])
_NEW = (STATUSES.index("no_goal"), 0, math.inf)


class Tally:
    """What was last published of each campaign, by its number. Number 0, the market, is never counted."""

    def __init__(self) -> None:
        self._lines: Records = np.zeros(0, _LINE)
        self._count = 0
        self.highest_sequence = 0

    def make_room(self, count: int) -> None:
        self._lines, self._count = with_room(self._lines, count, _NEW), count

    def note(self, account: Account) -> None:
        """After each change of its goal or of what it published."""
        hold, bid_time = 0, math.inf
        if last := account.published:
            hold, bid_time = _HOLDS.index(last.hold), math.inf if last.bid is None else last.time
            self.highest_sequence = max(self.highest_sequence, last.sequence)
        self._lines[account.number] = STATUSES.index(account.status), hold, bid_time

    def statuses(self, numbers: Ints) -> Records:
        """As places in `STATUSES`."""
        return self._lines["status"][numbers]

    def with_status(self, status: Status) -> int:
        return int(np.count_nonzero(self._lines["status"][1 : self._count] == STATUSES.index(status)))

    def with_hold(self, hold: Hold) -> int:
        return int(np.count_nonzero(self._lines["hold"] == _HOLDS.index(hold)))

    def bids_older_than(self, time: float) -> int:
        return int(np.count_nonzero(self._lines["bid_time"] < time))
