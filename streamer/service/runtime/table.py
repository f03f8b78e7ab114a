"""The Faust table of campaigns, on RocksDB, with Faust's recovery and changelog writer taken out.

Faust writes RocksDB before the changelog has acknowledged, cannot fence an earlier owner, and its recovery
hangs on transaction markers. `streamer.service.state` does those jobs, on the folders that this table opens.
"""

from pathlib import Path
from typing import Any

import faust
from faust.stores import rocksdb
from faust.tables import TableManager
from faust.types import TP
from yarl import URL

from streamer.service.state.store import LocalStore, folder_of


class FolderStore(rocksdb.Store):
    """Faust's RocksDB store, whose partitions are opened by their owner and not at a rebalance."""

    def partition_path(self, partition: int) -> Path:
        return folder_of(self.app.conf.datadir, partition)

    def open_partition(self, partition: int) -> LocalStore:
        return LocalStore(self.partition_path(partition))

    def attach(self, partition: int, store: LocalStore) -> None:
        """Make a restored partition readable through the table."""
        self._dbs[partition] = store.db

    def detach(self, partition: int) -> None:
        self._dbs.pop(partition, None)
        self._key_index.clear()


class CampaignTable(faust.Table[bytes, bytes]):
    """Reads like any Faust table. It is written a checkpoint at a time, by each partition's shard."""

    def _new_store_by_url(self, url: str | URL) -> Any:
        options = {"key_serializer": "raw", "value_serializer": "raw", "table_name": self.name}
        return FolderStore(url, self.app, self, loop=self.loop, **options)  # type: ignore[arg-type]

    def on_key_set(self, key: bytes, value: bytes) -> None:
        raise TypeError(
            "a single write would not be fenced; change a partition's campaigns, and let it checkpoint"
        )


class Tables(TableManager):
    """Subscribes to no changelog, and lets input flow at once: the worker holds back what is not restored."""

    async def on_start(self) -> None:
        self._tables_finalized.set()
        self._tables_registered.set()

    def on_partitions_revoked(self, revoked: set[TP]) -> None:
        pass

    async def wait_until_recovery_completed(self) -> bool:
        return False

    async def on_rebalance(
        self, assigned: set[TP], revoked: set[TP], newly_assigned: set[TP], generation_id: int = 0
    ) -> None:
        if not self.app.flow_control.is_active():  # resuming empties the agents' queues
            self.app.flow_control.resume()
        await self.app._fetcher.maybe_start()  # type: ignore[attr-defined]
