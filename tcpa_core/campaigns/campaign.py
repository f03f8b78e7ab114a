"""One campaign, and where its history is kept."""

from typing import Protocol

from msgspec import Struct

from tcpa_core.campaigns.results.logbook import Page
from tcpa_core.learning.history import RawRows, Summary
from tcpa_core.messages import Goal
from tcpa_core.policy.publishing import Decision
from tcpa_core.recommendation import Status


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


class Campaign(Struct, gc=False):
    """A campaign's goal and last decision. Its history is in the archive, as `stored` says.

    `summary`, when present, replaces all that is archived. The journal's rows come after it, or after the archive.
    """

    campaign_id: str
    number: int
    goal: Goal | None = None
    goal_version: int = 0
    goal_source: GoalSource | None = None
    published: Decision | None = None
    stored: Stored = Stored()
    deleted_version: int = 0  # of the goal that outlived a deletion of its history
    summary: Summary | None = None

    @property
    def status(self) -> Status:
        """As last published."""
        return self.published.status if self.published else "learning" if self.goal else "no_goal"


class Archive(Protocol):
    """Where the service keeps what is no longer held in memory."""

    def campaign(self, campaign_id: str, number: int) -> Campaign:
        """The campaign as it was last stored."""

    def load(self, campaign: Campaign) -> tuple[Summary, RawRows]:
        """The summary and the rows that `campaign.stored` counts."""

    def page(self, campaign_id: str, number: int) -> Page:
        """A page of the logbook, which is empty if none is stored."""
