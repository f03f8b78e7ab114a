"""Deleting campaigns: which are idle, and what takes them out of the stored state."""

import math
from collections.abc import Iterator

from streamer.service.state import records
from streamer.service.state.codec import pack, unpack
from streamer.service.state.partition import Partition
from streamer.service.state.records import Record
from tcpa_core.campaigns.campaign import Campaign, Stored
from tcpa_core.campaigns.campaigns import Campaigns
from tcpa_core.policy.terms import Terms
from tcpa_core.rows import MARKET


def idle(campaigns: Campaigns, seconds: float) -> Iterator[Campaign]:
    """Those with no auction, outcome or new goal for so long before the newest auction.

    One whose flight has yet to end is not idle, since its spend counts against a budget.
    """
    now = campaigns.newest_time
    for campaign in campaigns.all():
        last, goal = campaign.published, campaign.goal
        if campaigns.is_dormant(campaign) or (
            goal and not (last and last.goal_version == campaign.goal_version)
        ):
            continue
        if goal and now < Terms.of(campaigns.portfolios.in_force(goal)[0]).end < math.inf:
            continue
        history = campaigns.history(campaign)
        times = (
            history.landscape.newest_time,
            history.ledger.newest_outcome,
            last.active_time if last else 0.0,
        )
        if max(times) < now - seconds:
            yield campaign


def carry_out(partition: Partition, checkpoint: list[Record]) -> tuple[list[Record], list[Record]]:
    """The checkpoint's records with the deletions made, and the tombstones to publish with them.

    Once those are committed, the partition in memory is out of date and must be loaded again.
    """
    *changes, (_, packed_meta) = checkpoint
    meta, lease = unpack(packed_meta or b"", records.META), partition.lease
    tombstones: list[Record] = []
    for name, seen in dict(pair for own in partition.deletions for pair in own.campaigns.items()).items():
        if name == MARKET or (campaign := partition.campaigns.find(name)) is None:
            continue
        stored = partition.campaigns.stored(campaign)
        if seen and seen != (campaign.goal_version, stored):
            continue
        changes += ((key, None) for key in records.history_keys(name, stored))
        changes += (records.tally_key(name), None), (records.message_key(name), None)
        if goal := campaign.goal:
            version = campaign.goal_version
            kept = Campaign(
                name, campaign.number, goal, version, campaign.goal_source, deleted_version=version
            )
            changes.append(records.head_record(kept, Stored()))
        else:
            changes.append((records.HEAD_PREFIX + name.encode(), None))
            meta.campaigns -= 1
        if campaign.published:
            lease.least_sequence = max(lease.least_sequence, campaign.published.sequence + 1)
            changes += ((key, None) for key in records.page_keys(name))
            tombstones.append((name.encode(), None))
    return [*changes, (records.LEASE_KEY, pack(lease)), (records.META_KEY, pack(meta))], tombstones
