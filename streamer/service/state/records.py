"""The keys and values of one state partition. Its changelog and its RocksDB folder hold the same ones.

| key | value |
|---|---|
| `m` | Meta: the settings that shaped the state, and how far its input is applied |
| `l` | Lease: what the next owner must know of the recommendations published |
| `h` id | Head: a campaign's goal, its last recommendation, and what else is stored for it |
| `p` id | PortfolioHead: a portfolio's goal, of which every partition has a copy |
| `s` part id | a piece of the campaign's summary |
| `r` batch id | rows that came after the summary |
| `b` page id | a page of the campaign's logbook: its past bids and forecasts |
"""

from collections.abc import Iterator

import msgspec
import numpy as np
from msgspec import Struct

from streamer.service.state.codec import VERSION_BYTE, pack, payload, unpack
from streamer.service.state.packets import Lane
from tcpa_core.campaigns.campaign import Campaign, GoalSource, Stored
from tcpa_core.campaigns.results.logbook import PAGES, Logbook, Page
from tcpa_core.config import Config
from tcpa_core.messages import Goal
from tcpa_core.policy.publishing import Decision

Record = tuple[bytes, bytes | None]

META_KEY, LEASE_KEY, HEAD_PREFIX, PORTFOLIO_PREFIX = b"m", b"l", b"h", b"p"
# No value is larger, so none can pass the broker's limit.
PART_BYTES = 512 * 1024


class Shape(Struct, frozen=True):
    """The settings that stored state depends on. All workers must agree on them, but for the half-life."""

    partitions: int
    estimator: str
    half_life_seconds: float | None
    currency: str

    @classmethod
    def of(cls, config: Config, partitions: int) -> "Shape":
        return cls(partitions, config.estimator, config.half_life_seconds, config.currency)

    def misfit(self, stored: "Shape") -> str | None:
        """What to tell an operator whose settings are these, if they do not fit."""
        if stored.partitions != self.partitions:
            return (
                f"the state was built with {stored.partitions} partitions, but its topics now have {self.partitions}. "
                "Move it with `tcpa state export`, then `tcpa state import --partitions N` under a new --app-id"
            )
        if (stored.estimator, stored.currency) == (self.estimator, self.currency):
            return None
        flags = f"--estimator {stored.estimator} --currency {stored.currency}"
        return f"the state was built with {flags}. Use those, or start afresh under a new --app-id"


class Meta(Struct):
    shape: Shape
    rows_identity: str
    rows_offset: int = 0  # the first that is not applied
    marks: list[tuple[Lane, int]] = []  # the highest position applied from each lane
    campaigns: int = 0
    newest_time: float = -np.inf
    context_names: dict[int, str] = {}
    panel: list[str] = []  # the campaigns that teach the priors
    has_heard: bool = False  # from another partition
    # The decay of the summaries in format 1, which do not say it themselves. None: that of `shape`.
    format_1_halvings: float | None = None


class Lease(Struct):
    least_sequence: int = 1
    published_offset: int = 0  # how far the rows were applied when the last recommendation went out


class Head(Struct, array_like=True, gc=False):
    goal: Goal | None
    goal_version: int
    goal_source: GoalSource | None
    published: Decision | None
    stored: Stored
    deleted_version: int = 0


class PortfolioHead(Struct, array_like=True, gc=False):
    goal: Goal | None
    goal_source: GoalSource
    key: str  # of the record that set it, whose tombstone removes it


META, LEASE, HEAD = (
    msgspec.msgpack.Decoder(Meta),
    msgspec.msgpack.Decoder(Lease),
    msgspec.msgpack.Decoder(Head),
)
PORTFOLIO, PAGE = msgspec.msgpack.Decoder(PortfolioHead), msgspec.msgpack.Decoder(Page)


def head_record(campaign: Campaign, stored: Stored) -> Record:
    head = Head(
        campaign.goal,
        campaign.goal_version,
        campaign.goal_source,
        campaign.published,
        stored,
        campaign.deleted_version,
    )
    return HEAD_PREFIX + campaign.campaign_id.encode(), pack(head)


def unpack_campaign(data: bytes, campaign_id: str, number: int) -> Campaign:
    head = unpack(data, HEAD)
    return Campaign(
        campaign_id,
        number,
        head.goal,
        head.goal_version,
        head.goal_source,
        head.published,
        head.stored,
        head.deleted_version,
    )


def summary_keys(campaign_id: str, summary_bytes: int) -> list[bytes]:
    name = campaign_id.encode()
    return [b"s%c%s" % (part, name) for part in range(-(-summary_bytes // PART_BYTES))]


def row_key(campaign_id: str, batch: int) -> bytes:
    return b"r%c%s" % (batch, campaign_id.encode())


def history_keys(campaign_id: str, stored: Stored) -> list[bytes]:
    batches = (row_key(campaign_id, batch) for batch in range(stored.row_batches))
    return [*summary_keys(campaign_id, stored.summary_bytes), *batches]


def page_key(campaign_id: str, number: int) -> bytes:
    return b"b%c%s" % (number, campaign_id.encode())


def page_keys(campaign_id: str) -> list[bytes]:
    """Any of them may be absent."""
    return [page_key(campaign_id, number) for number in PAGES]


def page_records(logbook: Logbook) -> list[Record]:
    return [(page_key(*place), pack(page)) for place, page in logbook.unsaved.items()]


def in_parts(value: bytes) -> Iterator[bytes]:
    """A packed value as values of at most `PART_BYTES`, each with its own version byte."""
    if len(value) <= PART_BYTES + 1:
        yield value
    else:
        yield from (
            VERSION_BYTE + value[start : start + PART_BYTES] for start in range(1, len(value), PART_BYTES)
        )


def joined(parts: list[bytes]) -> bytes:
    return parts[0] if len(parts) == 1 else b"".join([parts[0], *map(payload, parts[1:])])
