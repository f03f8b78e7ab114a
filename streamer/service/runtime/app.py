"""The Faust application: one agent that routes input by campaign, one that applies it, and their table."""

from collections.abc import Awaitable, Callable
from typing import Any, cast

import faust
from aiokafka import AIOKafkaConsumer
from faust.app.base import BootStrategy

from streamer.kafka.connection import servers
from streamer.service.runtime.assignor import Assignor
from streamer.service.runtime.consumer import BatchSchema, Driver, Transport, serve
from streamer.service.runtime.feed import FETCH_BYTES, FETCH_WAIT_SECONDS, Batch
from streamer.service.runtime.frames import receive_in_place
from streamer.service.runtime.login import login_options
from streamer.service.runtime.records import fetch_whole_batches
from streamer.service.runtime.table import CampaignTable, FolderStore, Tables
from streamer.settings import Settings

Handler = Callable[[Batch], Awaitable[None]]


class _Boot(BootStrategy):
    enable_kafka_producer = False  # Faust's cannot hold a transaction for each state partition
    enable_web = False  # Faust's would serve the table's contents
    enable_sensors = False


class App(faust.App):
    BootStrategy = _Boot
    driver: Driver

    def __init__(
        self,
        settings: Settings,
        assignor: Assignor,
        on_crash: Callable[[BaseException], None],
        check_crcs: bool,
    ) -> None:
        self._settings, self._assignor, self._on_crash = settings, assignor, on_crash
        self._check_crcs = check_crcs
        super().__init__(
            settings.app_id,
            broker=[f"kafka://{server}" for server in servers(settings)],
            store="rocksdb://",
            datadir=settings.data_dir.absolute(),
            tabledir=".",
            Table=CampaignTable,
            TableManager=Tables,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            web_enabled=False,
        )
        changelog = self.topic(settings.changelog_topic)
        table = self.Table("campaigns", key_type=bytes, value_type=bytes, changelog_topic=changelog)
        self.folders = cast(FolderStore, table.data)

    def add_agents(self, route: Handler, apply: Handler) -> None:
        settings = self._settings
        sources = (*settings.auction_topic, settings.goal_topic, settings.outcome_topic)

        async def router(stream: Any) -> None:
            await serve(stream, route)

        async def applier(stream: Any) -> None:
            await serve(stream, apply)

        self.agent(self.topic(*sources, schema=BatchSchema(), acks=False), name="route")(router)
        self.agent(self.topic(settings.rows_topic, schema=BatchSchema(), acks=False), name="apply")(applier)

    def new_kafka_consumer(self) -> Any:
        """Called on the consumer's thread."""
        settings = self._settings
        fetch_whole_batches()
        receive_in_place()
        session_ms = int(settings.session_timeout * 1000)
        return AIOKafkaConsumer(
            bootstrap_servers=servers(settings),
            client_id=settings.app_id,
            group_id=settings.app_id,
            partition_assignment_strategy=[self._assignor],
            enable_auto_commit=False,
            check_crcs=self._check_crcs,
            auto_offset_reset="none",
            isolation_level="read_committed",
            max_partition_fetch_bytes=FETCH_BYTES,
            fetch_max_bytes=10 * FETCH_BYTES,
            fetch_max_wait_ms=int(FETCH_WAIT_SECONDS * 1000),
            metadata_max_age_ms=5_000,  # so that added partitions are read soon
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1_000, session_ms // 6),
            rebalance_timeout_ms=max(session_ms, 15_000),
            request_timeout_ms=max(session_ms, 15_000) + 5_000,
            **login_options(settings),
        )

    async def leave_group(self) -> None:
        """Hand the partitions over now, instead of at the end of the session timeout."""
        thread: Any = self.consumer._thread  # type: ignore[attr-defined]
        if thread._consumer is not None:
            await thread.call_thread(thread._consumer._coordinator._maybe_leave_group)

    async def crash(self, reason: BaseException) -> None:
        self._on_crash(reason)

    def _new_transport(self) -> Any:
        return Transport(self.conf.broker_consumer, self)
