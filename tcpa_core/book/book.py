"""The campaigns of one engine or one state partition, and all that has been learned of them."""

import math

import numpy as np

from tcpa_core.book.account import Account, Archive, Stored
from tcpa_core.book.agenda import Agenda
from tcpa_core.config import Config
from tcpa_core.messages import Goal
from tcpa_core.rows import (
    ENTRY,
    MARKET,
    STEP,
    AuctionRows,
    OutcomeRows,
    grouped_order,
    run_bounds,
    step_bounds,
)
from tcpa_core.state.history import EMPTY, History, Summary

# A campaign's rows are folded when there are this many bytes of them, which makes a fold's fixed cost small.
_MOST_ROW_BYTES = 256_000
# New rows are joined to the last batch while it is this small, since each batch has its own overhead.
_LOOSE_BYTES = 600
_MOST_CONTEXT_NAMES = 4_096
_MOST_CONTEXT_CHARACTERS = 100_000
_NOTHING_STORED = Stored()


class Book:
    """Adding rows only appends them; they are folded in bulk. Not thread-safe."""

    def __init__(self, config: Config, archive: Archive | None = None) -> None:
        self.config = config
        self.accounts: dict[str, Account] = {}
        self.by_number: list[Account] = []
        self.agenda = Agenda()
        self.context_names: dict[int, str] = {}
        self.newest_time = -math.inf  # of any auction
        # The campaigns, and about how many bytes, that are in memory and not in the archive.
        self.unsaved: set[int] = set()
        self.unsaved_bytes = 0
        self._archive = archive
        self.open(MARKET)

    def open(self, campaign_id: str) -> Account:
        """The campaign's account, new if need be, whatever the limit on campaigns."""
        account = self.accounts.get(campaign_id)
        if account is None:
            account = self.accounts[campaign_id] = Account(campaign_id, len(self.by_number))
            self.by_number.append(account)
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
            self.unsaved.add(account.number)
            self.agenda.hurry(account.number)

    def add_auctions(self, rows: AuctionRows) -> list[tuple[str, int]]:
        """Returns the id and the origin of each row refused for the limit on campaigns."""
        self.newest_time = max(self.newest_time, rows.newest_time)
        self._remember(rows.contexts)
        if not len(rows.entries):
            return []
        if (rows.campaign[1:] < rows.campaign[:-1]).any():
            rows = rows.take(grouped_order(rows.campaign, len(rows.ids)))
        bounds = run_bounds(rows.campaign)
        entry_bytes = (bounds * ENTRY.itemsize).tolist()
        step_bytes = (step_bounds(rows.entries, bounds) * STEP.itemsize).tolist()
        entries, steps = rows.entries.tobytes(), rows.steps.tobytes()

        refused: list[tuple[str, int]] = []
        numbers, ids, known = [], rows.ids, self.accounts.get
        for run, campaign in enumerate(rows.campaign[bounds[:-1]].tolist()):
            account = known(ids[campaign]) or self.admit(ids[campaign])
            if account is None:
                refused += [
                    (ids[campaign], origin) for origin in rows.origin[bounds[run] : bounds[run + 1]].tolist()
                ]
                numbers.append(0)
                continue
            own_entries, own_steps = (
                entries[entry_bytes[run] : entry_bytes[run + 1]],
                steps[step_bytes[run] : step_bytes[run + 1]],
            )
            if len(account.entries) < _LOOSE_BYTES:
                account.entries += own_entries
                account.steps += own_steps
            else:
                account.start_batch(own_entries, own_steps)
            account.row_bytes += len(own_entries) + len(own_steps)
            if account.row_bytes > _MOST_ROW_BYTES:
                self.fold(account)
            numbers.append(account.number)
        self.unsaved.update(numbers)
        self.unsaved_bytes += len(entries) + len(steps)
        self.agenda.gained(np.array(numbers), bounds[1:] - bounds[:-1])
        return refused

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
        self.unsaved.update(numbers)
        self.unsaved_bytes += len(numbers) * size
        self.agenda.gained(*np.unique(np.array(numbers, np.int64), return_counts=True))
        return refused

    def history(self, account: Account) -> History:
        """All that is known of the campaign. Changes nothing."""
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
        self.unsaved.add(account.number)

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
