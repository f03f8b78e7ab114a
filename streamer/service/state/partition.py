"""One state partition in memory: its campaigns, and how far its input is applied. No Kafka client is in here."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np
from msgspec.structs import replace

from streamer.service import metrics
from streamer.service.state import records
from streamer.service.state.codec import DamagedState, array, pack, unpack
from streamer.service.state.exchange import Exchange
from streamer.service.state.goals import StoredGoals
from streamer.service.state.packets import (
    ROW_BITS,
    AuctionPacket,
    Deletion,
    Digest,
    Lane,
    OutcomePacket,
    auction_rows,
    read_packet,
)
from streamer.service.state.records import Lease, Meta, Record
from streamer.service.state.summaries import pack_summary, unpack_rows, unpack_summary
from tcpa_core.arrays import Ints
from tcpa_core.campaigns.campaign import Campaign, Stored
from tcpa_core.campaigns.campaigns import Campaigns
from tcpa_core.campaigns.recommender import Recommender
from tcpa_core.campaigns.results.logbook import Page
from tcpa_core.config import Config
from tcpa_core.learning.history import EMPTY, NO_ROWS, RawRows, Summary
from tcpa_core.names import Names
from tcpa_core.rows import OUTCOME, OutcomeRows

_MANY_ROW_BATCHES, _MOST_ROW_BATCHES = 64, 250
_MOST_FOLDED_BYTES = 32 * 2**20
_LEAST_FOLD_BYTES = 64_000
_HEADS_AT_ONCE = 1_024


class Source(Protocol):
    """Stored records, by key."""

    def get(self, key: bytes) -> bytes | None: ...

    def scan(self, prefix: bytes) -> Iterator[tuple[bytes, bytes]]: ...


class Refusal(NamedTuple):
    """Input for a campaign that the partition has no room for."""

    lane: Lane
    offset: int
    campaign_id: str


class Checkpoint(NamedTuple):
    records: list[Record]
    stored: dict[int, Stored]  # by the campaign's number


class Partition:
    """The archive of its campaigns: a campaign's head and history are loaded whenever they are needed."""

    def __init__(self, config: Config, source: Source, meta: Meta, lease: Lease) -> None:
        self._source, self._meta = source, meta
        self.lease = lease
        self.offset = self.saved_offset = meta.rows_offset
        self.marks = dict(meta.marks)
        self.deletions: list[Deletion] = []  # to be carried out before anything more is published
        self.campaigns = campaigns = Campaigns(config, self, meta.shape.partitions)
        self.exchange = Exchange(campaigns, meta.shape.partitions, meta.has_heard)
        self._goals = StoredGoals(campaigns, source.scan(records.PORTFOLIO_PREFIX))
        self._format_1_halvings = meta.format_1_halvings
        if self._format_1_halvings is None:
            self._format_1_halvings = 1 / (meta.shape.half_life_seconds or np.inf)
        campaigns.newest_time, campaigns.context_names = meta.newest_time, dict(meta.context_names)
        heads = source.scan(records.HEAD_PREFIX)
        while some := {key[1:].decode(): value for key, value in islice(heads, _HEADS_AT_ONCE)}:
            for (name, value), number in zip(
                some.items(), campaigns.restore(list(some)).tolist(), strict=True
            ):
                campaigns.restored(campaign := records.unpack_campaign(value, name, number))
                self._goals.note(campaign.goal_source)
        for name, number in zip(
            meta.panel, campaigns.index.numbers(Names.of(meta.panel)).tolist(), strict=True
        ):
            if number >= 0:
                campaigns.panel.offer(number, name)
        if len(campaigns.index) < meta.campaigns:
            raise DamagedState(f"only {len(campaigns.index):,} of {meta.campaigns:,} campaigns are stored")
        if meta.format_1_halvings is None:  # format 1 had no panel
            campaigns.panel.recruit(campaigns.index.names.tolist(), self._has_converted)

    def _has_converted(self, number: int) -> bool:
        history = self.campaigns.history(self.campaigns.peek(number))
        return history.has_outcomes and history.ledger.conversion_count > 0

    @property
    def caught_up(self) -> bool:
        """Whether the state is at least as new as every recommendation published from it."""
        return self.offset >= self.lease.published_offset

    def recommender(self, in_steps: bool = False) -> Recommender:
        return Recommender(self.campaigns, self._goals.newest_time, self.lease.least_sequence, in_steps)

    def apply(self, value: bytes) -> list[Refusal]:
        """Apply the rows of a packet that have not been applied before. The caller advances `offset`."""
        packet, positions = read_packet(value)
        if isinstance(packet, Digest):
            self.exchange.hear(packet)
            return []
        if isinstance(packet, Deletion):
            self.deletions.append(packet)
            return []
        fresh = self.unapplied(packet.lane, positions)
        if isinstance(packet, AuctionPacket):
            rows = auction_rows(packet, positions)
            refused = self.campaigns.add_auctions(rows if len(fresh) == len(positions) else rows.take(fresh))
        elif isinstance(packet, OutcomePacket):
            ids = [packet.ids[place] for place in fresh.tolist()]
            refused = self.campaigns.add_outcomes(
                OutcomeRows(array(packet.outcomes, OUTCOME)[fresh], ids, positions[fresh])
            )
        else:
            refused = self._goals.apply(packet, positions, fresh)
        if len(fresh):
            self.marks[packet.lane] = int(positions.max())
        if not packet.lane.market:
            metrics.ROWS.inc(len(fresh) - len(refused))
            metrics.DUPLICATE_ROWS.inc(len(positions) - len(fresh))
        return [Refusal(packet.lane, position >> ROW_BITS, name) for name, position in refused]

    def unapplied(self, lane: Lane, positions: Ints) -> Ints:
        """The offset check: the places of the positions above the lane's mark."""
        return np.flatnonzero(positions > self.marks.get(lane, -1))

    def campaign(self, campaign_id: str, number: int) -> Campaign:
        head = self._part(records.HEAD_PREFIX + campaign_id.encode(), campaign_id)
        return records.unpack_campaign(head, campaign_id, number)

    def load(self, campaign: Campaign) -> tuple[Summary, RawRows]:
        name, stored, summary, rows = campaign.campaign_id, campaign.stored, EMPTY, NO_ROWS
        if stored.summary_bytes:
            parts = [self._part(key, name) for key in records.summary_keys(name, stored.summary_bytes)]
            summary = unpack_summary(records.joined(parts), self._format_1_halvings or 0.0)
        if stored.row_batches:
            rows = unpack_rows(
                [self._part(records.row_key(name, n), name) for n in range(stored.row_batches)]
            )
        return summary, rows

    def page(self, campaign_id: str, number: int) -> Page:
        value = self._source.get(records.page_key(campaign_id, number))
        return Page() if value is None else unpack(value, records.PAGE)

    def _part(self, key: bytes, campaign_id: str) -> bytes:
        if (value := self._source.get(key)) is None:
            raise DamagedState(f"a part of the campaign {campaign_id!r} is missing")
        return value

    def checkpoint(self) -> Checkpoint:
        """The records that make the stored state equal to this one. Pass the result to `saved` once they are."""
        campaigns, result = self.campaigns, Checkpoint(self._goals.unsaved(), {})
        result.records.extend(records.page_records(campaigns.logbook))
        most_bytes = campaigns.unsaved_bytes + _MOST_FOLDED_BYTES
        for campaign, rows in campaigns.unsaved():
            # Many campaigns may be due at once. Those that can wait do, so that memory stays bounded.
            if _folding_pays(campaign, _size(rows)) and (
                campaign.stored.row_batches >= _MOST_ROW_BATCHES or campaigns.unsaved_bytes <= most_bytes
            ):
                campaigns.fold(campaign)
                rows = NO_ROWS
            result.stored[campaign.number] = _write_campaign(campaign, rows, result.records)
        meta = Meta(
            replace(self._meta.shape, half_life_seconds=campaigns.config.half_life_seconds),
            self._meta.rows_identity,
            self.offset,
            list(self.marks.items()),
            len(campaigns.index),
            campaigns.newest_time,
            campaigns.context_names,
            sorted(campaigns.panel.members.values()),
            self.exchange.has_heard,
            self._format_1_halvings,
        )
        result.records.append((records.META_KEY, pack(meta)))
        return result

    def saved(self, checkpoint: Checkpoint) -> None:
        """Nothing may have been applied since `checkpoint` was made."""
        self.campaigns.mark_saved(checkpoint.stored)
        self._goals.saved()
        self.saved_offset = self.offset


def _size(rows: RawRows) -> int:
    return len(rows[0]) + len(rows[1]) + len(rows[2])


def _folding_pays(campaign: Campaign, new_bytes: int) -> bool:
    """Rows are smaller than the cells that they fill, until a campaign has many. From then on the summary is
    rewritten when its rows are twice its size, so the changelog grows by at most half as much again as they do.
    """
    stored = campaign.stored
    if campaign.summary is not None:
        return new_bytes > _LEAST_FOLD_BYTES // 4
    too_many = stored.row_bytes + new_bytes > max(_LEAST_FOLD_BYTES, 2 * stored.summary_bytes)
    return too_many or stored.row_batches >= _MANY_ROW_BATCHES


def _write_campaign(campaign: Campaign, rows: RawRows, out: list[Record]) -> Stored:
    """A new summary replaces all that was stored; new rows are only appended."""
    name, stored = campaign.campaign_id, campaign.stored
    if campaign.summary is not None:
        value = pack_summary(campaign.summary)
        keys = records.summary_keys(name, len(value) - 1)
        out += zip(keys, records.in_parts(value), strict=True)
        out += ((key, None) for key in records.summary_keys(name, stored.summary_bytes)[len(keys) :])
        out += ((records.row_key(name, batch), None) for batch in range(stored.row_batches))
        stored = Stored(len(value) - 1)
    if size := _size(rows):
        out.append((records.row_key(name, stored.row_batches), pack(rows)))
        stored = Stored(stored.summary_bytes, stored.row_batches + 1, stored.row_bytes + size)
    out.append(records.head_record(campaign, stored))
    return stored
