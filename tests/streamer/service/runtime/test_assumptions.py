"""What streamer.service.runtime relies on in the private parts of Faust and aiokafka, on the embedded broker."""

import asyncio
import contextlib
import time
from types import SimpleNamespace

import pytest
from aiokafka import errors
from confluent_kafka import Producer

from streamer.errors import UserError
from streamer.kafka.embedded import embedded_broker
from streamer.kafka.topics import Topics
from streamer.service.runtime import feed as feeds
from streamer.service.runtime.app import App
from streamer.service.runtime.assignor import Assignor, Claim
from streamer.service.runtime.feed import Batch, Place, Superseded
from streamer.service.runtime.membership import committed_offsets
from streamer.settings import Settings

PLACE = Place("auction-events", 0)
VALUES = [b"%d" % number for number in range(5)]


class Rig:
    """A started App, with this in the worker's place. Its loop takes one turn, from `turns`."""

    def __init__(self, settings):
        self.settings = settings
        self.lock, self.feed, self.dispatch = asyncio.Lock(), None, None
        self.crashes, self.handled, self.turns = [], [], asyncio.Queue()
        assignor = Assignor(settings.rows_topic, lambda: Claim("", [], []))
        self.app = App(settings, assignor, self.crashes.append, False)
        self.app.driver = self
        self.app.add_agents(self._handle, self._handle)

    def assigned(self, feed):
        self.feed = feed

    async def run(self, dispatch):
        self.dispatch = dispatch
        await (await self.turns.get())()

    async def _handle(self, batch):
        if batch.records == ["poison"]:
            raise ValueError("poison")
        self.handled.append(batch)

    async def values(self):
        """All that PLACE holds from the present position."""
        found = []
        while VALUES[-1] not in found:
            fetched = await self.feed.fetch([PLACE], 0.05)
            found += [record.value for batch in fetched.batches for record in batch.records]
        return found

    async def on_thread(self, action):
        async def call():
            action(self.feed._consumer)

        await self.app.consumer._thread.call_thread(call)


async def until(check):
    while not check():
        await asyncio.sleep(0.01)


@pytest.fixture(scope="module")
def runner():
    with asyncio.Runner() as runner:
        yield runner


@pytest.fixture(scope="module")
def rig(runner, tmp_path_factory):
    async def start(settings):
        rig = Rig(settings)
        await rig.app.start()
        await until(lambda: rig.feed and rig.dispatch)
        return rig

    with embedded_broker() as broker:
        settings = Settings(broker=broker, data_dir=tmp_path_factory.mktemp("runtime"), session_timeout=3)
        Topics(settings).ensure()
        producer = Producer({"bootstrap.servers": broker})
        for value in VALUES:
            producer.produce(PLACE.topic, value, partition=PLACE.partition)
        assert producer.flush(30) == 0
        rig = runner.run(asyncio.wait_for(start(settings), 60))
        yield rig
        rig.app.consumer._thread.thread_loop.call_soon_threadsafe(rig.app.consumer._thread._tending.cancel)
        runner.run(asyncio.wait_for(rig.app.stop(), 60))


@pytest.fixture
def run(runner, rig):
    rig.crashes.clear()
    rig.handled.clear()
    return lambda scenario: runner.run(asyncio.wait_for(scenario(), 60))


def test_faust_commits_no_offset_by_itself(rig, run):
    async def scenario():
        await rig.feed.seek({PLACE: 0})
        await rig.dispatch(Batch(PLACE, 5, await rig.values()))
        await rig.app.commit(None)
        assert [batch.records for batch in rig.handled] == [VALUES]
        assert await rig.feed.committed([PLACE]) == {}
        await rig.feed.commit({PLACE: (3, "a note")})
        assert await rig.feed.committed([PLACE]) == {PLACE: (3, "a note")}

    run(scenario)


def test_an_agents_exception_reaches_the_turn_and_a_failed_turn_ends_the_app(rig, run):
    async def scenario():
        rig.turns.put_nowait(lambda: rig.dispatch(Batch(PLACE, 1, ["poison"])))
        await until(lambda: rig.crashes)
        assert [str(error) for error in rig.crashes] == ["poison"]

    run(scenario)


def test_a_batch_reaches_its_agent_although_a_rebalance_overtakes_it(rig, run):
    async def scenario():
        for pauses in range(6):
            sent = asyncio.create_task(rig.dispatch(Batch(PLACE, pauses)))
            for _ in range(pauses):
                await asyncio.sleep(0)
            rig.app.consumer_generation_id += 1
            await rig.app.tables.on_rebalance(set(), set(), set())
            await sent
        assert [batch.end for batch in rig.handled] == list(range(6))

    run(scenario)


def test_a_fetch_that_fails_midway_gives_its_records_again(rig, run, monkeypatch):
    def fail(_):
        raise errors.CorruptRecordException()

    async def scenario():
        await rig.feed.seek({PLACE: 0})
        with monkeypatch.context() as patch, pytest.raises(Superseded):
            patch.setattr(feeds, "_is_full", fail)
            await rig.values()
        assert await rig.values() == VALUES

    run(scenario)


def test_a_fetch_that_outlasts_the_request_timeout_keeps_its_records(rig, run, monkeypatch):
    monkeypatch.setitem(feeds.Feed._call.__kwdefaults__, "seconds", 0.01)

    async def scenario():
        await rig.feed.seek({PLACE: 0})
        assert await rig.values() == VALUES

    run(scenario)


@pytest.mark.parametrize("is_urgent", [True, False])
def test_rows_sent_after_a_fetch_ahead_come_in_the_same_turn_if_urgent(rig, run, monkeypatch, is_urgent):
    rows = Place(rig.settings.rows_topic, int(is_urgent))
    producer = Producer({"bootstrap.servers": rig.settings.broker})
    monkeypatch.setattr(feeds, "FETCH_WAIT_SECONDS", 30)  # however busy the machine is
    monkeypatch.setattr(feeds, "_is_full", lambda _: True)

    def send(value):
        producer.produce(rows.topic, value, partition=rows.partition)
        assert producer.flush(30) == 0

    async def scenario():
        send(b"fetched ahead")
        await rig.feed.seek({rows: 0})
        await until(lambda: rows in rig.feed._consumer._fetcher._records)
        send(b"sent during the turn")
        [batch] = (await rig.feed.fetch([rows], 30, [rows] * is_urgent)).batches
        expected = [b"fetched ahead", b"sent during the turn"][: 1 + is_urgent]
        assert ([record.value for record in batch.records], batch.end) == (expected, len(expected))

    run(scenario)


def test_an_offset_past_the_end_is_reported_and_not_reset(rig, run):
    async def scenario():
        await rig.feed.seek({PLACE: 99})
        while not (fetched := await rig.feed.fetch([PLACE], 0.05)).out_of_range:
            assert not fetched.batches
        assert fetched.out_of_range == [PLACE]

    run(scenario)


def test_the_table_reads_back_what_a_checkpoint_wrote_and_refuses_single_writes(rig):
    table, store = rig.app.tables["campaigns"], rig.app.folders.open_partition(0)
    store.write([(b"hshoes", b"head"), (b"gone", b"x"), (b"gone", None)], "changelog", 7)
    rig.app.folders.attach(0, store)
    assert (table[b"hshoes"], table.get(b"gone")) == (b"head", None)
    with pytest.raises(TypeError, match="fenced"):
        table[b"hshoes"] = b"other"
    rig.app.folders.detach(0)
    store.close()


def test_the_consumer_rejoins_after_an_error_and_a_stall_of_over_five_minutes(rig, run):
    def stall(consumer):
        coordinator = consumer._coordinator
        consumer._subscription._last_fetch_ended = time.monotonic() - 1000
        rejoin = coordinator._do_rejoin_group

        async def fail_once(_):
            coordinator._do_rejoin_group = rejoin
            raise errors.KafkaError("an answer that aiokafka does not expect")

        coordinator._do_rejoin_group = fail_once
        coordinator.request_rejoin()

    async def scenario():
        old = rig.feed
        await rig.on_thread(stall)
        await until(lambda: not old.current)
        while rig.feed is old:
            with contextlib.suppress(Superseded):
                await old.fetch([], 0)
            await asyncio.sleep(0.05)
        assert rig.feed.generation > old.generation and not rig.crashes

    run(scenario)


def test_a_refusal_by_the_group_ends_the_app_with_a_remedy(rig, run):
    def refuse(consumer):
        consumer._coordinator._pending_exception = errors.InvalidSessionTimeoutError()

    async def scenario():
        await rig.on_thread(refuse)
        await until(lambda: rig.crashes)
        assert isinstance(rig.crashes[0], UserError) and "--session-timeout" in str(rig.crashes[0])

    run(scenario)


def test_a_coordinator_that_has_moved_is_not_taken_for_a_group_with_no_offsets(runner):
    async def answer(*_):
        return SimpleNamespace(topics=[], error_code=errors.NotCoordinatorForGroupError.errno)

    forgotten = []
    coordinator = SimpleNamespace(
        group_id="tcpa",
        ensure_coordinator_known=answer,
        _send_req=answer,
        coordinator_dead=lambda: forgotten.append(True),
    )
    with pytest.raises(errors.NotCoordinatorForGroupError):
        runner.run(committed_offsets(SimpleNamespace(_coordinator=coordinator), [PLACE]))
    assert forgotten
