"""The campaigns of one engine or one state partition, and all that has been learned of them."""

import math
from itertools import repeat

import numpy as np

from tcpa_core.book.account import Account, Archive, Stored
from tcpa_core.book.agenda import Agenda
from tcpa_core.book.inbox import Inbox
from tcpa_core.book.tally import Tally
from tcpa_core.config import Config
from tcpa_core.messages import Goal
from tcpa_core.rows import (
    MARKET,
    AuctionRows,
    OutcomeRows,
)
from tcpa_core.state.history import EMPTY, History, Summary

# A campaign's rows are folded when there are this many bytes of them, which makes a fold's fixed cost small.
_MOST_ROW_BYTES = 256_000
# New rows are joined to the last batch while it is this small, since each batch has its own overhead.
_LOOSE_BYTES = 600
_MOST_INBOX_BYTES = 6 * 2**20
_MOST_CONTEXT_NAMES = 4_096
_MOST_CONTEXT_CHARACTERS = 100_000
_NOTHING_STORED = Stored()


class Book:
    """Adding rows only keeps them, so they must not be changed afterwards; they are folded in bulk. Not thread-safe."""

    def __init__(self, config: Config, archive: Archive | None = None) -> None:
        self.config = config
        self.accounts: dict[str, Account] = {}
        self.by_number: list[Account] = []
        self.agenda = Agenda()
        self.context_names: dict[int, str] = {}
        self.newest_time = -math.inf  # of any auction
        self.tally = Tally()
        self.unsaved_bytes = 0  # about
        self._unsaved: set[int] = set()
        self._numbers: dict[str, int] = {}  # spares the hot path a visit to each account
        self._inbox = Inbox()
        self._archive = archive
        self.open(MARKET)

    def open(self, campaign_id: str) -> Account:
        """The campaign's account, new if need be, whatever the limit on campaigns."""
        account = self.accounts.get(campaign_id)
        if account is None:
            account = self.accounts[campaign_id] = Account(campaign_id, len(self.by_number))
            self.by_number.append(account)
            self._numbers[campaign_id] = account.number
            self.tally.note(account)
            self.agenda.make_room(len(self.by_number))
        return account

    def admit(self, campaign_id: str) -> Account | None:
        """The campaign's account; `None` for a new campaign when the book is full."""
        if len(self.accounts) > self.config.max_campaigns:
            return self.accounts.get(campaign_id)
        return self.open(campaign_id)

    def set_goal(self, account: Account, goal: Goal | None) -> None:
        if goal != account.goal:
            account.goal = goal
            account.goal_version += 1
            self._unsaved.add(account.number)
            self.tally.note(account)
            self.agenda.hurry(account.number)

    def add_auctions(self, rows: AuctionRows) -> list[tuple[str, int]]:
        """Returns the id and the origin of each row refused for the limit on campaigns."""
        self.newest_time = max(self.newest_time, rows.newest_time)
        self._remember(rows.contexts)
        counts = np.bincount(rows.campaign, minlength=len(rows.ids))
        present = np.flatnonzero(counts)
        ids = rows.ids if len(present) == len(rows.ids) else [rows.ids[i] for i in present.tolist()]
        number_of = np.full(len(rows.ids), -1)
        number_of[present] = np.fromiter(map(self._numbers.get, ids, repeat(-1)), np.int64, len(ids))
        for new in present[number_of[present] < 0].tolist():
            account = self.admit(rows.ids[new])
            number_of[new] = account.number if account else -1

        refused = []
        if (number_of[present] < 0).any():
            admitted = number_of[rows.campaign] >= 0
            places = zip(rows.campaign[~admitted].tolist(), rows.origin[~admitted].tolist(), strict=True)
            refused = [(rows.ids[campaign], origin) for campaign, origin in places]
            rows, present = rows.take(np.flatnonzero(admitted)), np.flatnonzero(number_of >= 0)
        if len(present):
            self._inbox.add(rows.entries, rows.steps, number_of[rows.campaign])
            self.unsaved_bytes += rows.entries.nbytes + rows.steps.nbytes
            self.agenda.gained(number_of[present], counts[present])
        if self._inbox.nbytes > _MOST_INBOX_BYTES:
            self._deliver()
        return refused

    @property
    def unsaved(self) -> set[int]:
        """The numbers of the campaigns of which something is in memory and not in the archive."""
        self._deliver()
        return self._unsaved

    def _deliver(self) -> None:
        if not self._inbox.nbytes:
            return
        accounts, touched = self.by_number, self._unsaved.add
        for number, entries, steps in self._inbox.drain(len(accounts)):
            account = accounts[number]
            if len(account.entries) < _LOOSE_BYTES:
                account.entries += entries
                account.steps += steps
            else:
                account.start_batch(entries, steps)
            account.row_bytes += len(entries) + len(steps)
            if account.row_bytes > _MOST_ROW_BYTES:
                self.fold(account)
            touched(number)

    def add_outcomes(self, rows: OutcomeRows) -> list[tuple[str, int]]:
        """Returns the id and the origin of each row refused for the limit on campaigns."""
        refused, numbers = [], []
        packed, size = rows.outcomes.tobytes(), rows.outcomes.itemsize
        for i, campaign_id in enumerate(rows.ids):
            if (account := self.admit(campaign_id)) is None:
                refused.append((campaign_id, int(rows.origin[i])))
                continue
            if len(account.outcomes) >= _LOOSE_BYTES:
                account.start_batch(b"", b"")
            account.outcomes += packed[i * size : (i + 1) * size]
            account.row_bytes += size
            if account.row_bytes > _MOST_ROW_BYTES:
                self.fold(account)
            numbers.append(account.number)
        self._unsaved.update(numbers)
        self.unsaved_bytes += len(numbers) * size
        self.agenda.gained(*np.unique(np.array(numbers, np.int64), return_counts=True))
        return refused

    def history(self, account: Account) -> History:
        """All that is known of the campaign. Changes nothing."""
        self._deliver()
        summary, rows = account.summary or EMPTY, account.rows
        if account.summary is None and self._archive and account.stored != _NOTHING_STORED:
            summary, archived = self._archive.load(account)
            rows = archived + rows
        return History(summary, rows, self.config.halvings_per_second)

    def fold(self, account: Account) -> None:
        """Fold all the campaign's rows into a summary, which stays in memory until it is saved."""
        history = self.history(account)
        self.unsaved_bytes -= account.row_bytes + (account.summary.nbytes if account.summary else 0)
        account.summary = Summary(history.landscape.compact(), history.ledger)
        account.drop_rows()
        self.unsaved_bytes += account.summary.nbytes
        self._unsaved.add(account.number)

    def mark_stored(self, account: Account, stored: Stored) -> None:
        """Let go of all that the archive now holds."""
        account.stored, account.summary = stored, None
        account.drop_rows()

    def _remember(self, contexts: dict[int, str]) -> None:
        """Keep the names most recently seen."""
        names, before = self.context_names, len(self.context_names)
        for key, name in contexts.items():
            names.pop(key, None)
            names[key] = name
        if len(names) > before:
            characters = sum(map(len, names.values()))
            for key in list(names):
                if len(names) <= _MOST_CONTEXT_NAMES and characters <= _MOST_CONTEXT_CHARACTERS:
                    break
                characters -= len(names.pop(key))
