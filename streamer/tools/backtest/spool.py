"""The accepted messages in a temporary database, so that files of any size and order are read back by time."""

import sqlite3
from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

import msgspec

from tcpa_core.ingest.decoding import Decoder
from tcpa_core.messages import Goal, Outcome
from tcpa_core.times import parse_time

_SCHEMA: Final = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE auctions (time REAL, message BLOB);
    CREATE TABLE events (campaign, type, id, time REAL, anchor REAL, message BLOB, UNIQUE (campaign, type, id));
    CREATE TABLE corrections (campaign, id, time REAL, message BLOB, PRIMARY KEY (campaign, id, time, message));
"""
_KEEP_EARLIEST: Final = """
    INSERT INTO events VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (campaign, type, id) DO UPDATE
    SET time = excluded.time, anchor = excluded.anchor, message = excluded.message WHERE excluded.time < time
"""


class _Dated(msgspec.Struct, gc=False):
    time: float | str


_dated, _outcomes = Decoder(_Dated), Decoder(Outcome)


class Event(NamedTuple):
    """A click or a conversion, with its corrections in order of time. `anchor` is its auction's time, or its own."""

    outcome: Outcome
    anchor: float
    corrections: list[Outcome]


class Spool:
    """Close it to delete the database. `reported` names what the outcomes hold: clicks, conversions, revenue."""

    def __init__(self) -> None:
        self.goals: dict[str, Goal] = {}
        self.reported: set[str] = set()
        self.auction_count = 0
        self._db = sqlite3.connect("")
        self._db.executescript(_SCHEMA)

    def close(self) -> None:
        self._db.close()

    def add_auctions(self, messages: Sequence[bytes]) -> None:
        """Take messages that an engine has accepted."""
        times = (parse_time(dated.time) for dated in _dated.many(messages)[0])
        self._db.executemany("INSERT INTO auctions VALUES (?, ?)", zip(times, messages, strict=True))
        self.auction_count += len(messages)

    def add_outcomes(self, messages: Sequence[bytes]) -> None:
        """Likewise. Of a campaign's clicks or conversions with one id, the earliest stays."""
        for message in messages:
            self._add_outcome(_outcomes.one(message), message)

    def _add_outcome(self, outcome: Outcome, message: bytes) -> None:
        campaign, time = str(outcome.campaign_id), parse_time(outcome.time)
        name = None if outcome.outcome_id is None else str(outcome.outcome_id)
        if outcome.revenue is not None and outcome.type != "click":
            self.reported.add("revenue")
        if outcome.type in ("click", "conversion"):
            self.reported.add(f"{outcome.type}s")
            anchor = time if outcome.auction_time is None else parse_time(outcome.auction_time)
            kind = "refund" if is_refund(outcome) else outcome.type
            self._db.execute(_KEEP_EARLIEST, (campaign, kind, name, time, anchor, message))
        else:
            self._db.execute(
                "INSERT OR IGNORE INTO corrections VALUES (?, ?, ?, ?)", (campaign, name, time, message)
            )

    def finish(self) -> tuple[float, float]:
        """Sort what was added, which must include an auction. Returns the times of the first and the last."""
        self._db.executescript(
            "CREATE INDEX by_time ON auctions (time); CREATE INDEX by_anchor ON events (anchor)"
        )
        first, last = (
            self._db.execute(f"SELECT {end}(time) FROM auctions").fetchone()[0] for end in ("min", "max")
        )
        return first, last

    def outcome_span(self) -> tuple[float, float] | None:
        """The first and the last anchor of the events, if there are any."""
        first, last = self._db.execute("SELECT min(anchor), max(anchor) FROM events").fetchone()
        return None if first is None else (first, last)

    def auctions(self) -> Iterator[tuple[float, bytes]]:
        """Each auction with its time, in order of time."""
        return self._db.execute("SELECT time, message FROM auctions ORDER BY time, rowid")

    def events(self, start: float, end: float) -> Iterator[Event]:
        """Those anchored from `start` up to `end`, without the clicks that were credited."""
        query = "SELECT campaign, id, anchor, message FROM events WHERE ? <= anchor AND anchor < ? ORDER BY anchor"
        for campaign, name, anchor, message in self._db.execute(query, (start, end)):
            outcome, found = _outcomes.one(message), []
            if name is not None:
                later = "SELECT message FROM corrections WHERE campaign = ? AND id = ? ORDER BY time"
                found = [
                    _outcomes.one(correction) for (correction,) in self._db.execute(later, (campaign, name))
                ]
            retractions = [correction for correction in found if correction.type == "retraction"]
            if outcome.type == "conversion":
                yield Event(outcome, anchor, retractions if is_refund(outcome) else found)
            elif not retractions or self._has_conversion(campaign, name):
                yield Event(outcome, anchor, [])

    def _has_conversion(self, campaign: str, name: str) -> bool:
        """A retraction is then that conversion's, and no credit for the click with the same id."""
        query = "SELECT 1 FROM events WHERE campaign = ? AND type IN ('conversion', 'refund') AND id = ?"
        return self._db.execute(query, (campaign, name)).fetchone() is not None


def is_refund(outcome: Outcome) -> bool:
    return outcome.type == "conversion" and (outcome.revenue or 0.0) < 0
