"""The consumer's side of a turn: one assignment's partitions, read in batches on aiokafka's thread."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.structs import OffsetAndMetadata, TopicPartition

from streamer.service.runtime.membership import committed_offsets, is_passing, refusal, show_activity, tend
from streamer.service.runtime.record_table import Body, RecordTable

FETCH_BYTES = 3 * 2**20
# The longest that a broker holds a fetch, since an idle partition must not hold up the busy ones.
FETCH_WAIT_SECONDS = 0.05
_REQUEST_SECONDS = 15.0
_GLANCE_SECONDS = 0.002


class Place(NamedTuple):
    """A topic and one of its partitions."""

    topic: str
    partition: int


@dataclass
class Batch:
    """Records of one partition, in order. `end` is past them, and past any gap or marker that follows."""

    place: Place
    end: int
    records: RecordTable = field(default_factory=lambda: RecordTable.of([]))


class Fetched(NamedTuple):
    batches: list[Batch]
    out_of_range: list[Place]
    lag: dict[Place, int]
    # Of the partitions asked for: those whose leader has answered since the last fetch, and those whose next
    # record is in a transaction that is still open.
    answered: list[Place]
    held_back: list[Place]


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
        self._answer_times: dict[Place, int | None] = {}

    @property
    def current(self) -> bool:
        return bool(self._assignment.active) and not self._consumer._subscription.reassignment_in_progress

    async def seek(self, offsets: Mapping[Place, int]) -> None:
        async def seek() -> None:
            self._seek(offsets)

        await self._call(seek, seconds=None)

    async def fetch(
        self, places: Collection[Place], linger_seconds: float, urgent: Collection[Place] = ()
    ) -> Fetched:
        """What arrives within the time, or sooner if a partition has filled a batch.

        Those of `places` that are `urgent` are read up to now, and not only as far as aiokafka had fetched ahead.
        If it raises, all that it had gathered will be fetched again.
        """
        sought = [place for place in places if place in self._positions]
        arguments = sought, linger_seconds, [place for place in sought if place in urgent]
        fetched: Fetched = await self._call(self._fetch_or_rewind, *arguments, seconds=None)
        return fetched

    async def committed(self, places: Collection[Place]) -> dict[Place, tuple[int, str]]:
        """The group's offset and its note, for the partitions that have one."""
        found = await self._call(committed_offsets, self._consumer, places)
        return {Place(*key): value for key, value in found.items()}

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
        self,
        method: Callable[..., Awaitable[Any]],
        *arguments: Any,
        while_revoking: bool = False,
        seconds: float | None = _REQUEST_SECONDS,
    ) -> Any:
        async def guarded() -> Any:
            show_activity(self._consumer)
            # The error is returned because Faust's thread treats one that is raised as its own crash.
            if not (self._assignment.active if while_revoking else self.current):
                return Superseded("the group is rebalancing")
            try:
                async with asyncio.timeout(seconds):
                    return await method(*arguments)
            except Exception as error:
                return refusal(error) or (Superseded(repr(error)) if is_passing(error) else error)

        result = await self._call_thread(guarded)
        if isinstance(result, Exception):
            raise result
        return result

    def _seek(self, offsets: Mapping[Place, int]) -> None:
        for place, offset in offsets.items():
            self._consumer.seek(TopicPartition(*place), offset)
        self._positions.update(offsets)

    async def _fetch_or_rewind(
        self, places: list[Place], linger_seconds: float, urgent: list[Place]
    ) -> Fetched:
        starts = {place: self._positions[place] for place in places}
        try:
            return await self._fetch(places, linger_seconds, urgent)
        except Exception:
            # aiokafka has moved past the records of the other partitions, too.
            if self._assignment.active:
                self._seek(starts)
            raise

    async def _fetch(self, places: list[Place], linger_seconds: float, urgent: list[Place]) -> Fetched:
        deadline = time.monotonic() + linger_seconds
        # aiokafka asks a broker for more only once all that it has in hand from there is taken.
        dated = {place: self._answer_time(place) for place in urgent if self._consumer._fetcher._records}
        batches: dict[Place, list[Body]] = {}
        out_of_range: list[Place] = []
        while self.current and not (out_of_range := await self._take(places, batches)):
            if any(map(_is_full, batches.values())) or (left := deadline - time.monotonic()) <= 0:
                break
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._consumer._fetcher._create_fetch_waiter(), left)

        # So rows sent during the last turn are in the next answer. It wakes no waiter if it is empty.
        deadline = time.monotonic() + FETCH_WAIT_SECONDS
        while batches and self.current and not out_of_range and time.monotonic() < deadline:
            if all(self._answer_time(place) != before for place, before in dated.items()):
                break
            await asyncio.sleep(_GLANCE_SECONDS)
        if urgent and self.current and not out_of_range:
            out_of_range = await self._take(urgent, batches)
        found = [Batch(place, self._positions[place], RecordTable.of(own)) for place, own in batches.items()]
        return Fetched(found, out_of_range, self._lag(), *self._flow(places))

    async def _take(self, places: list[Place], batches: dict[Place, list[Body]]) -> list[Place]:
        """Add what aiokafka has in hand to the batches. Returns the partitions whose position is out of range."""
        partitions, out_of_range = _partitions(places), []
        tend(self._consumer)
        try:
            # With no timeout, because a waiting getmany() blocks for as long as a rebalance lasts.
            found = await self._consumer.getmany(
                *(partitions or [TopicPartition("", 0)]), timeout_ms=0, max_records=2**30
            )
        except errors.OffsetOutOfRangeError as error:
            out_of_range, found = [Place(*partition) for partition in error.args[0]], {}
        for place, partition in zip(places, partitions, strict=True):
            position = self._assignment.state_value(partition).position
            if position != self._positions[place]:
                batches.setdefault(place, []).extend(found.get(partition, ()))
                self._positions[place] = position
        return out_of_range

    def _answer_time(self, place: Place) -> int | None:
        milliseconds: int | None = self._assignment.state_value(TopicPartition(*place)).timestamp
        return milliseconds

    def _flow(self, places: list[Place]) -> tuple[list[Place], list[Place]]:
        answered, held_back = [], []
        for place in places:
            state = self._assignment.state_value(TopicPartition(*place))
            if state.timestamp != self._answer_times.get(place):
                self._answer_times[place] = state.timestamp
                answered.append(place)
            if state.lso is not None and state.lso <= self._positions[place] < state.highwater:
                held_back.append(place)
        return answered, held_back

    def _lag(self) -> dict[Place, int]:
        ends = {place: self._assignment.state_value(TopicPartition(*place)).lso for place in self._positions}
        return {place: max(0, end - self._positions[place]) for place, end in ends.items() if end is not None}


def _is_full(bodies: list[Body]) -> bool:
    """Judged generously, since one fetch stops just short of the limit."""
    return sum(body.end - body.start for body in bodies) > 0.6 * FETCH_BYTES


def _partitions(places: Collection[Place]) -> list[Any]:
    return [TopicPartition(*place) for place in places]
