"""Sparing aiokafka its work for each record, which costs more than tcpa's decoding of it."""

from collections.abc import Iterator
from typing import Any

from aiokafka.consumer import fetcher
from aiokafka.errors import CorruptRecordException


def _committed_batches(source: Any) -> Iterator[list[Any]]:
    """The data records of a fetch, by record batch, without markers and aborted transactions."""
    while source._records.has_next():
        batch = source._records.next_batch()
        if source._check_crcs and not batch.validate_crc():
            raise CorruptRecordException(f"a record batch of {source._tp} fails its checksum")
        wanted = not batch.is_control_batch
        if batch.producer_id is not None:
            source._consume_aborted_up_to(batch.base_offset)
            if batch.is_control_batch and source._contains_abort_marker(batch):
                source._aborted_producers.discard(batch.producer_id)
            wanted &= not (batch.is_transactional and batch.producer_id in source._aborted_producers)
        if wanted:
            records, first = list(batch), source.next_fetch_offset
            # A fetch begins with the whole batch that holds its offset.
            yield (
                records
                if not records or records[0].offset >= first
                else [r for r in records if r.offset >= first]
            )
        source.next_fetch_offset = max(source.next_fetch_offset, batch.next_offset)


class _WholeFetch(fetcher.FetchResult):  # type: ignore[misc]
    _partition_records: Any

    def getall(self, max_records: int | None = None) -> list[Any]:
        """All of the fetch, as the parser's own records: `offset`, `timestamp`, `key`, `value` and `headers`."""
        records: list[Any] = []
        if self.check_assignment(self._topic_partition) and self.has_more():
            for batch in _committed_batches(self._partition_records):
                records += batch
            self._update_position()
            # Its unused iterator refers back to it, which would keep the fetch's bytes until a full collection.
            self._partition_records._records_iterator = None
            self._partition_records = None
        return records


def fetch_whole_batches() -> None:
    """Affects every aiokafka consumer of the process, which must all read committed records only."""
    fetcher.FetchResult = _WholeFetch
