"""What a turn does with the state after its input: which campaigns to review, which shard to checkpoint."""

import asyncio
import random
import time
from collections.abc import Sequence

from streamer import metrics
from streamer.settings import Settings
from streamer.state.shard import Found, Shard
from streamer.worker.shards import Shards

# The time that one turn may spend on changed goals, and on other reviews. A worker that is behind gives the
# latter only a share of its time, on one partition a turn: what it would publish is about to be overtaken.
_GOAL_SECONDS = 0.25
_REVIEW_SECONDS = 0.08
_REVIEW_SHARE_WHEN_BEHIND = 0.05
_IDLE_SECONDS = 2.0


async def review_and_publish(shards: Shards, behind: bool, busy_seconds: float) -> int:
    """Returns how many reviews are still due."""
    started = time.monotonic()
    budget = _REVIEW_SHARE_WHEN_BEHIND * busy_seconds if behind else _REVIEW_SECONDS
    working = [shard for shard in shards.ready.values() if shard.partition.caught_up]
    favoured = [random.choice(working)] if behind and working else working
    queues = []
    for shard in working:
        book = shard.partition.book
        urgent, due = (
            book.agenda.urgent(),
            book.agenda.due(book.newest_time, started) if shard in favoured else [],
        )
        if urgent or due:
            queues.append((shard, urgent, due))

    waiting, publications = 0, []
    for shard, urgent, due in queues:
        with shards.guard(shard):
            found = []
            for numbers, seconds in ((urgent, _GOAL_SECONDS), (due, budget)):
                more, seen = shard.review(numbers, time.monotonic() + seconds / len(queues))
                found += more
                waiting += len(numbers) - seen
            if found:
                publications.append(asyncio.create_task(_publish(shards, shard, found)))
                await asyncio.sleep(0)  # so that this commit runs during the next shard's reviews
    if queues:
        metrics.BATCH_SECONDS.labels("review").observe(time.monotonic() - started)
    await asyncio.gather(*publications)
    metrics.REVIEWS_DUE.set(waiting * len(working) // max(1, len(favoured)))
    return waiting


async def _publish(shards: Shards, shard: Shard, found: Found) -> None:
    with shards.guard(shard):
        await shard.publish(found)


def next_checkpoint(shards: Sequence[Shard], settings: Settings) -> Shard | None:
    """At most one a turn, so that no turn is long: the largest if memory is short, else the longest unsaved."""
    now = time.monotonic()
    unsaved = [shard for shard in shards if shard.partition.offset > shard.partition.saved_offset]
    if sum(shard.partition.book.unsaved_bytes for shard in unsaved) > settings.buffer_mb * 2**20:
        return max(unsaved, key=lambda shard: shard.partition.book.unsaved_bytes)
    due = [
        shard
        for shard in unsaved
        if now - shard.saved_at > settings.checkpoint_interval or now - shard.applied_at > _IDLE_SECONDS
    ]
    return min(due, key=lambda shard: shard.saved_at, default=None)
