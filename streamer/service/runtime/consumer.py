"""A Faust consumer that hands agents whole batches, and leaves fetching and committing to the worker.

Stock Faust makes four tasks for each message, acknowledges an event whose agent failed, and resumes input
before it has sought after a recovery. None of that machinery runs here.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import Any, Protocol

import faust
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from faust.types.tuples import Message

from streamer.service.runtime.feed import Batch, Feed
from streamer.service.runtime.membership import tend

# A rebalance waits this long for the turn in progress, so that the next reader need not repeat its input.
_HANDOVER_SECONDS = 5.0
_TEND_SECONDS = 0.5


class Driver(Protocol):
    """What the worker does for the consumer."""

    lock: asyncio.Lock

    def assigned(self, feed: Feed) -> None:
        """Called on aiokafka's thread."""

    async def run(self, dispatch: Callable[[Batch], Awaitable[None]]) -> None:
        """Take turns until cancelled."""


class _Thread(driver.AIOKafkaConsumerThread):
    app: Any

    def _create_worker_consumer(self, transport: Any) -> Any:
        return self.app.new_kafka_consumer()

    async def on_start(self) -> None:
        await super().on_start()
        self._tending = asyncio.create_task(self._keep_tending())

    async def _keep_tending(self) -> None:
        try:
            while True:
                tend(self._consumer)
                await asyncio.sleep(_TEND_SECONDS)
        except Exception as error:
            await self.app.crash(error)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        feed = Feed(self._ensure_consumer(), self.call_thread)
        await super().on_partitions_assigned(assigned, generation_id)
        self.app.driver.assigned(feed)

    def verify_event_path(self, now: float, tp: TP) -> None:
        """The worker's own health check replaces Faust's warnings, which assume one event a record."""


class _AnyGeneration(int):
    """Faust's stream drops an event that a rebalance overtakes, and the turn would wait for it for ever."""

    def __ne__(self, other: object) -> bool:
        return False


class BatchConsumer(driver.Consumer):
    app: Any

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        """Nothing depends on this: rows are checked by position, and state is fenced by its next owner."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_HANDOVER_SECONDS), self.app.driver.lock:
                pass

    async def _drain_messages(self, fetcher: Any) -> None:
        try:
            await self.app.driver.run(self._dispatch)
        except Exception as error:
            # Left to Faust, a failure here is logged and the process lives on, idle.
            await self.app.crash(error)

    async def _dispatch(self, batch: Batch) -> None:
        """Returns when the topic's agent has handled the batch, and raises what it raised."""
        done = asyncio.get_running_loop().create_future()
        value: Any = (batch, done)
        topic, partition = batch.place
        await self.callback(
            Message(
                topic, partition, batch.end - 1, 0.0, 0, None, None, value, None, 0, 0,
                generation_id=_AnyGeneration(),
            )
        )  # fmt: skip
        await done

    def track_message(self, message: Message) -> None:
        """An event is never acknowledged: the worker commits offsets when their effects are durable."""

    async def commit(self, topics: Any = None, start_new_transaction: bool = True) -> bool:
        """Faust's timer calls this. Its compiled stream acknowledges events without asking `ack`."""
        return False


class Transport(driver.Transport):
    Consumer = BatchConsumer


class BatchSchema(faust.Schema[Any, Any]):
    """Lets a batch through as it is."""

    def loads_key(self, app: Any, message: Message, **_: Any) -> Any:
        return None

    def loads_value(self, app: Any, message: Message, **_: Any) -> Any:
        return message.value


async def serve(stream: Any, handle: Callable[[Batch], Awaitable[None]]) -> None:
    """The body of an agent. A failure goes to the worker, which ends; Faust would skip the event and go on."""
    async for batch, done in stream:
        try:
            await handle(batch)
        except Exception as error:
            done.set_exception(error)
        else:
            done.set_result(None)
