"""A state partition that this worker owns: its takeover, its recommendations and its checkpoints.

docs/guarantees.md says what a crash after each numbered step leaves.
"""

import asyncio
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain

from streamer.errors import UserError
from streamer.kafka.topics import TopicFacts
from streamer.service import metrics
from streamer.service.state import deletion, records
from streamer.service.state.changelog import Writer
from streamer.service.state.codec import DamagedState, pack
from streamer.service.state.packets import read_packet
from streamer.service.state.partition import Partition, Refusal
from streamer.service.state.publications import Publication
from streamer.service.state.records import Record
from streamer.service.state.restore import Restore
from streamer.service.state.store import LocalStore
from streamer.settings import Settings

log = logging.getLogger(__name__)


class Shard:
    """Methods that write raise OwnershipLost, after which the shard must be closed. One call at a time."""

    partition: Partition

    def __init__(
        self, settings: Settings, number: int, store: LocalStore, rows: TopicFacts, changelog: TopicFacts
    ) -> None:
        self._settings, self.number, self.store = settings, number, store
        self.cancelled = threading.Event()
        self.saved_at = self.applied_at = time.monotonic()
        self._identity = changelog.identity
        self._writer = Writer(settings, number, self.cancelled)
        self._restore = Restore(settings, number, store, rows, changelog, self.cancelled)

    def take_over(self, on_progress: Callable[[], None]) -> None:
        """Blocks. Whoever fenced last is the owner, whatever the consumer group believes."""
        with metrics.RESTORE_SECONDS.time():
            self._writer.fence()
            self._restore.on_progress = on_progress
            self.partition = partition = self._restore.run()
            # A reader of uncommitted records may have seen one more number than was stored. The clock keeps
            # the numbers rising even when the state is rebuilt or imported from an old backup.
            lease, highest = partition.lease, partition.campaigns.statuses.highest_sequence
            lease.least_sequence = max(highest + 2, lease.least_sequence + 1, int(time.time() * 1000))
            self._commit([*partition.checkpoint(), (records.LEASE_KEY, pack(lease))])
            partition.saved()

    def apply(self, offset: int, value: bytes) -> list[Refusal]:
        """Raises UserError for a record of the rows topic that is no packet, which no rebuild would mend."""
        try:
            return self.partition.apply(value)
        except DamagedState as error:
            if _is_packet(value):
                raise
            fault = f"offset {offset} of {self._settings.rows_topic} partition {self.number} is not tcpa's: {error}"
        if not self._settings.accept_lost_rows:
            raise UserError(
                f"{fault}. Stop what wrote it, then start once with --accept-lost-rows to pass over it"
            )
        log.error("%s; passing over it", fault)
        metrics.EXPIRED_RECORDS.labels("rows").inc()
        return []

    async def publish(self, found: list[Publication]) -> None:
        """Publish recommendations together with the heads and the pages of the logbook that remember them."""
        partition = self.partition
        partition.lease.published_offset = partition.offset
        stored, messages, reasons = zip(*found, strict=True)
        pages = records.page_records(partition.campaigns.logbook)
        with metrics.COMMIT_SECONDS.labels("recommendations").time():
            await asyncio.to_thread(
                self._commit,
                [*chain.from_iterable(stored), *pages, (records.LEASE_KEY, pack(partition.lease))],
                messages,
            )
        partition.campaigns.logbook.unsaved.clear()
        for reason, count in Counter(reasons).items():
            metrics.RECOMMENDATIONS.labels(reason).inc(count)

    async def save(self) -> None:
        """Store all that has been applied, together with the offset that it has been applied to.

        If the partition has deletions, they are carried out, and the shard must then be closed.
        """
        with metrics.COMMIT_SECONDS.labels("checkpoint").time():
            checkpoint = self.partition.checkpoint()
            changes, tombstones = (
                deletion.carry_out(self.partition, checkpoint)
                if self.partition.deletions
                else (checkpoint, [])
            )
            await asyncio.to_thread(self._commit, changes, tombstones)
            self.partition.saved()
        self.saved_at = time.monotonic()

    def _commit(self, changes: Sequence[Record], recommendations: Sequence[Record] = ()) -> None:
        # 1. Send the records in a transaction.  2. Commit it.
        offset = self._writer.commit(changes, recommendations)
        # 3. Copy them to the folder.
        self.store.write(changes, self._identity, offset)
        metrics.CHANGELOG_BYTES.inc(sum(len(key) + len(value or b"") for key, value in changes))


def _is_packet(value: bytes) -> bool:
    try:
        read_packet(value)
    except DamagedState:
        return False
    return True
