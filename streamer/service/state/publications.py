"""Reviewing a partition's campaigns, and the records that publish and remember what comes of it."""

import time
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from streamer.service import metrics
from streamer.service.state import records
from streamer.service.state.partition import Partition
from streamer.service.state.records import Record
from tcpa_core.recommendation import Reason

_to_json = msgspec.json.Encoder().encode


class Publication(NamedTuple):
    """Encoded at once, which is far cheaper than keeping many recommendations as objects."""

    stored: list[Record]
    message: Record
    reason: Reason


def review(
    partition: Partition, numbers: Iterable[int], deadline: float, repeating: bool = False
) -> tuple[list[Publication], int]:
    """Work campaigns out until the monotonic time `deadline`. Returns what to publish and how many were seen.

    With `repeating` they are due for renewal, and one that cannot have changed is renewed with no review.
    """
    recommender, campaigns, archive = (
        partition.recommender(in_steps=True),
        partition.campaigns,
        partition.archive,
    )
    found, seen, repeats, clock = [], 0, 0, time.monotonic()
    for number in numbers:
        campaign = campaigns.campaign(int(number))
        name, may_repeat = campaign.campaign_id, repeating and recommender.may_repeat(campaign)
        last = archive.last_message(name) if may_repeat else None
        if (
            advice := recommender.repeat(campaign, last, clock)
            if last
            else recommender.review(campaign, clock)
        ):
            message, stored = _to_json(advice), [records.head_record(campaign, campaigns.stored(campaign))]
            if not last and campaign.tolerance and campaign.tolerance.repeat_until:
                stored.append(records.message_record(name, message))
            found.append(Publication(stored, (name.encode(), message), advice.reason))
        seen, repeats = seen + 1, repeats + bool(last)
        if (clock := time.monotonic()) > deadline:
            break
    metrics.REVIEWS.labels("full").inc(seen - repeats)
    metrics.REVIEWS.labels("repeat").inc(repeats)
    return found, seen
