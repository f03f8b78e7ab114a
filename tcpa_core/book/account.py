"""One campaign's place in a book."""

from typing import Protocol

from msgspec import Struct

from tcpa_core.bidding.publishing import Decision
from tcpa_core.messages import Goal
from tcpa_core.recommendation import Status
from tcpa_core.state.history import RawRows, Summary


class Stored(Struct, frozen=True, gc=False, array_like=True):
    """How much of a campaign is in the archive: a summary, and batches of later rows."""

    summary_bytes: int = 0
    row_batches: int = 0
    row_bytes: int = 0


class GoalSource(Struct, frozen=True, gc=False, array_like=True):
    """Where a goal, or its removal, was read, and when it was written there."""

    stream: int
    position: int
    time: float

    def supersedes(self, earlier: "GoalSource | None") -> bool:
        """Within one stream the position decides, and between two the time."""
        if earlier is None:
            return True
        return (
            self.position > earlier.position if self.stream == earlier.stream else self.time >= earlier.time
        )


class Account(Struct, gc=False):
    """What stays in memory. The rest is in the book's archive, as `stored` says.

    `summary`, when present, replaces all that is archived. The rows here come after it, or after the archive.
    """

    campaign_id: str
    number: int
    goal: Goal | None = None
    goal_version: int = 0
    goal_source: GoalSource | None = None
    published: Decision | None = None
    stored: Stored = Stored()
    summary: Summary | None = None
    batches: list[RawRows] | None = None
    # The last batch, which is still growing.
    entries: bytes = b""
    steps: bytes = b""
    outcomes: bytes = b""
    row_bytes: int = 0

    @property
    def status(self) -> Status:
        """As last published."""
        return self.published.status if self.published else "learning" if self.goal else "no_goal"

    @property
    def rows(self) -> list[RawRows]:
        return [*(self.batches or ()), (self.entries, self.steps, self.outcomes)]

    def start_batch(self, entries: bytes, steps: bytes) -> None:
        self.batches = self.batches or []
        self.batches.append((self.entries, self.steps, self.outcomes))
        self.entries, self.steps, self.outcomes = entries, steps, b""

    def drop_rows(self) -> None:
        self.batches, self.entries, self.steps, self.outcomes, self.row_bytes = None, b"", b"", b"", 0


class Archive(Protocol):
    """Where the service keeps what a book no longer holds in memory."""

    def load(self, account: Account) -> tuple[Summary, list[RawRows]]:
        """The summary and the batches of rows that `account.stored` counts."""
