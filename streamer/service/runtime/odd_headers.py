"""Reading a record batch in which a header's name is not UTF-8. Brokers take those, and aiokafka fails on them."""

from typing import Any

from aiokafka.record.default_records import _DefaultRecordBatchPy


class _Forgiving(bytearray):
    def __getitem__(self, place: Any) -> Any:
        found = super().__getitem__(place)
        return _Forgiving(found) if isinstance(place, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


def records_with_odd_headers(batch_bytes: bytes) -> list[Any]:
    """Slow. Bad bytes in a name become U+FFFD, as in Kafka's Java client."""
    batch = _DefaultRecordBatchPy(batch_bytes)
    batch._maybe_uncompress()
    batch._buffer = _Forgiving(batch._buffer)
    return list(batch)
