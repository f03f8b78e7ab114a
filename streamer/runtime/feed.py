"""The consumer's side of a turn: one assignment's partitions, read in batches on aiokafka's thread."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.structs import OffsetAndMetadata, TopicPartition

from streamer.errors import UserError

FETCH_BYTES = 2 * 2**20
_REFUSALS = (errors.TopicAuthorizationFailedError, errors.GroupAuthorizationFailedError)


class Place(NamedTuple):
    """A topic and one of its partitions."""

    topic: str
    partition: int


@dataclass
class Batch:
    """Records of one partition, in order. `end` is past them, and past any gap or marker that follows."""

    place: Place
    end: int
    records: list[Any] = field(default_factory=list)


class Fetched(NamedTuple):
    batches: list[Batch]
    out_of_range: list[Place]
    lag: dict[Place, int]


class Superseded(Exception):
    """The group has moved on, or cannot be reached. Nothing was done; try again in the next turn."""


class Feed:
    """Valid for one assignment. Nothing is read from a partition until it has been sought."""

    def __init__(self, consumer: Any, call_thread: Callable[..., Awaitable[Any]]) -> None:
        """Must be made while aiokafka announces the assignment."""
        self._consumer, self._call_thread = consumer, call_thread
        self._assignment = consumer._subscription.subscription.assignment
        self.generation: int = consumer._coordinator.generation
        self.places = {Place(*partition) for partition in self._assignment.tps}
        self._positions: dict[Place, int] = {}

    @property
    def current(self) -> bool:
        return bool(self._assignment.active) and not self._consumer._subscription.reassignment_in_progress

    async def seek(self, offsets: Mapping[Place, int]) -> None:
        async def seek() -> None:
            for place, offset in offsets.items():
                self._consumer.seek(TopicPartition(*place), offset)

        await self._call(seek)
        self._positions.update(offsets)

    async def fetch(self, places: Collection[Place], linger_seconds: float) -> Fetched:
        """What arrives within the time, or sooner if a partition has filled a batch."""
        fetched: Fetched = await self._call(
            self._fetch, [p for p in places if p in self._positions], linger_seconds
        )
        return fetched

    async def committed(self, places: Collection[Place]) -> dict[Place, tuple[int, str]]:
        """The group's offset and its note, for the partitions that have one."""
        found = await self._call(self._consumer._coordinator.fetch_committed_offsets, _partitions(places))
        return {
            Place(*key): (value.offset, value.metadata) for key, value in found.items() if value.offset >= 0
        }

    async def commit(self, offsets: Mapping[Place, tuple[int, str]]) -> None:
        """Succeeds only for a member of the group's present generation."""
        plain = {TopicPartition(*place): OffsetAndMetadata(*offset) for place, offset in offsets.items()}
        await self._call(
            self._consumer._coordinator.commit_offsets, self._assignment, plain, while_revoking=True
        )

    async def bounds(self, places: Collection[Place]) -> dict[Place, tuple[int, int]]:
        """Each partition's first offset, and the one after its last readable record."""
        partitions = _partitions(places)
        firsts = await self._call(self._consumer.beginning_offsets, partitions)
        ends = await self._call(self._consumer.end_offsets, partitions)
        return {Place(*partition): (firsts[partition], ends[partition]) for partition in partitions}

    async def _call(
        self, method: Callable[..., Awaitable[Any]], *arguments: Any, while_revoking: bool = False
    ) -> Any:
        async def guarded() -> Any:
            # The error is returned because Faust's thread treats one that is raised as its own crash.
            if not (self._assignment.active if while_revoking else self.current):
                return Superseded("the group is rebalancing")
            try:
                return await asyncio.wait_for(method(*arguments), 15)
            except _REFUSALS as error:
                return UserError(
                    f"Kafka refuses this worker: {error}. docs/security.md lists the access that it needs"
                )
            except (errors.CommitFailedError, TimeoutError) as error:
                return Superseded(repr(error))
            except Exception as error:
                return Superseded(repr(error)) if getattr(error, "retriable", False) else error

        result = await self._call_thread(guarded)
        if isinstance(result, Exception):
            raise result
        return result

    async def _fetch(self, places: list[Place], linger_seconds: float) -> Fetched:
        consumer, partitions = self._consumer, _partitions(places)
        deadline = time.monotonic() + linger_seconds
        batches: dict[Place, Batch] = {}
        out_of_range: list[Place] = []
        full = False
        while self.current and not out_of_range:
            try:
                # With no timeout, because a waiting getmany() blocks for as long as a rebalance lasts.
                found = await consumer.getmany(
                    *(partitions or [TopicPartition("", 0)]), timeout_ms=0, max_records=2**30
                )
            except errors.OffsetOutOfRangeError as error:
                out_of_range, found = [Place(*partition) for partition in error.args[0]], {}
            for place, partition in zip(places, partitions, strict=True):
                position = self._assignment.state_value(partition).position
                if position != self._positions[place]:
                    batch = batches.setdefault(place, Batch(place, position))
                    batch.records += found.get(partition, ())
                    batch.end = self._positions[place] = position
                    full |= _is_full(batch.records)
            if full or (left := deadline - time.monotonic()) <= 0:
                break
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(consumer._fetcher._create_fetch_waiter(), left)
        return Fetched(list(batches.values()), out_of_range, self._lag())

    def _lag(self) -> dict[Place, int]:
        ends = {place: self._assignment.state_value(TopicPartition(*place)).lso for place in self._positions}
        return {place: max(0, end - self._positions[place]) for place, end in ends.items() if end is not None}


def _is_full(records: list[Any]) -> bool:
    """Judged by a sample, and generously, since one fetch stops just short of the limit."""
    sample = records[:: len(records) // 16 + 1]
    return sum(len(record.value or b"") for record in sample) * len(records) > 0.6 * FETCH_BYTES * len(sample)


def _partitions(places: Collection[Place]) -> list[Any]:
    return [TopicPartition(*place) for place in places]
