"""The state partitions assigned to this worker: taking them over, and letting them go."""

import asyncio
import gc
import logging
import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from streamer.errors import UserError
from streamer.kafka.topics import TopicFacts
from streamer.service import metrics
from streamer.service.runtime.table import FolderStore
from streamer.service.state.changelog import OwnershipLost
from streamer.service.state.codec import DamagedState
from streamer.service.state.shard import Shard
from streamer.service.worker.health import Health
from streamer.settings import Settings

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0
_REBUILD_PAUSE_SECONDS = 600.0


class Shards:
    """Takeovers run in threads, while the partitions that are ready go on working."""

    def __init__(
        self,
        settings: Settings,
        folders: FolderStore,
        rows: TopicFacts,
        changelog: TopicFacts,
        health: Health,
    ) -> None:
        self._settings, self._folders, self._facts, self._health = (
            settings,
            folders,
            (rows, changelog),
            health,
        )
        self.assigned: set[int] = set()
        self.ready: dict[int, Shard] = {}
        self._loading: dict[int, tuple[Shard, asyncio.Task[None]]] = {}
        self._not_before: dict[int, float] = {}
        self._rebuilt_at: dict[int, float] = {}
        self._has_garbage = False

    def assign(self, numbers: set[int], keep: bool) -> None:
        """`keep` is false when others may have owned this worker's partitions since it last heard."""
        for number in self.assigned - numbers:
            self._health.excuse(_part(number))
        for number in self.assigned - numbers if keep else self.assigned:
            self.drop(number)
        self.assigned = numbers

    def missing(self) -> list[int]:
        """The partitions to take over now."""
        absent = self.assigned - self.ready.keys() - self._loading.keys()
        return sorted(number for number in absent if time.monotonic() >= self._not_before.get(number, 0))

    def take_over(self, number: int) -> None:
        self._health.expect(_part(number))
        shard = Shard(self._settings, number, self._folders.open_partition(number), *self._facts)
        task = asyncio.create_task(
            asyncio.to_thread(shard.take_over, lambda: self._health.beat(_part(number)))
        )
        self._loading[number] = shard, task

    def settle(self) -> list[Shard]:
        """The shards whose takeover has just succeeded. Raises what made one fail for good."""
        if self._has_garbage:
            # A partition and its campaigns refer to each other, and the collector is set to run very seldom.
            self._has_garbage = False
            gc.collect()
        arrived = []
        for number, (shard, task) in list(self._loading.items()):
            if not task.done():
                continue
            del self._loading[number]
            error = task.exception()
            if error is None and not shard.cancelled.is_set():
                self.ready[number] = shard
                self._folders.attach(number, shard.store)
                arrived.append(shard)
                log.info(
                    "state partition %d is ready, with %d campaigns",
                    number,
                    shard.partition.campaigns.count,
                )
            else:
                with closing(shard.store):
                    if error and not shard.cancelled.is_set():
                        if not isinstance(error, OwnershipLost | DamagedState):
                            raise error
                        self._load_again(shard, error)
                        continue
            self._health.excuse(_part(number))
        return arrived

    @contextmanager
    def guard(self, shard: Shard) -> Iterator[None]:
        """Drop the shard, to be loaded again, if the work inside loses it or finds its folder damaged."""
        try:
            yield
        except (OwnershipLost, DamagedState) as error:
            if self.ready.get(shard.number) is shard:
                self._load_again(shard, error)

    def drop(self, number: int) -> None:
        """Forget what is not checkpointed; the next owner applies it again."""
        if number in self._loading:
            self._loading[number][0].cancelled.set()
        elif shard := self.ready.pop(number, None):
            self._folders.detach(number)
            shard.store.close()
            self._has_garbage = True

    def _load_again(self, shard: Shard, error: OwnershipLost | DamagedState) -> None:
        """RocksDB may find damage at any read or write, since it compacts in the background."""
        number = shard.number
        if isinstance(error, DamagedState):
            # Damage that is back soon after a rebuild is in Kafka, and no rebuild will mend it.
            if time.monotonic() < self._rebuilt_at.get(number, -math.inf) + _REBUILD_PAUSE_SECONDS:
                raise UserError(
                    f"state partition {number} is damaged again after a rebuild: {error}. If the disk is "
                    "sound, import a backup with `tcpa state import`, or start afresh, either under a new --app-id"
                ) from None
            self._rebuilt_at[number] = time.monotonic()
            self._folders.detach(number)
            shard.store.wipe()
        self.drop(number)
        log.warning("state partition %d must be loaded again: %s", number, error)
        metrics.TAKEOVERS.inc()
        self._not_before[number] = time.monotonic() + _RETRY_SECONDS


def _part(number: int) -> str:
    return f"the restore of state partition {number}"
