"""Parquet: a row for each candidate as in CSV, or a row for each nested record."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import IO, Any

import msgspec
import pyarrow as pa  # type: ignore[import-untyped, unused-ignore]
import pyarrow.parquet as pq  # type: ignore[import-untyped, unused-ignore]

from streamer.errors import UserError
from streamer.formats.base import CHUNK_MESSAGES, Item, Kind, Row
from streamer.formats.columns import known_fields, map_columns, missing_fields
from streamer.formats.loose_json import folded
from streamer.formats.openrtb import REQUEST_KEYS
from streamer.formats.options import FileOptions
from streamer.formats.table import read_table

_LOG_COLUMNS = frozenset({*REQUEST_KEYS, "imp", "bidsreceived", "args", "events"})


def read_parquet(
    file: IO[bytes], kind: Kind, options: FileOptions, progress: Callable[[float], None]
) -> Iterator[Item]:
    """`progress` is told the share of the rows that has been read."""
    try:
        table = pq.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
        names = table.schema_arrow.names
        is_log = kind == "auction" and not _LOG_COLUMNS.isdisjoint(folded(dict.fromkeys(names)))
        if is_log and missing_fields(known_fields(names, kind), kind):
            records = (
                dict(zip(names, values, strict=True))
                for batch in _batches(table, names, progress)
                for values in zip(*batch, strict=True)
            )
            yield from enumerate(map(msgspec.json.encode, records), 1)
            return
        used = map_columns(names, kind)
        columns = {field: replace(column, index=index) for index, (field, column) in enumerate(used.items())}
        rows = _rows(_batches(table, [column.header for column in used.values()], progress))
        yield from read_table(columns, rows, kind, replace(options, decimal_mark="."), ".")
    except (pa.ArrowException, OSError, ValueError, OverflowError, TypeError) as error:
        raise UserError(f"the Parquet data cannot be read: {str(error)[:200]!r}") from None


def _batches(table: Any, names: list[str], progress: Callable[[float], None]) -> Iterator[list[list[Any]]]:
    """Batches of rows, as a list of values for each column."""
    done = 0
    for group in range(table.num_row_groups):  # given all groups at once, the reader keeps what it has read
        for batch in table.iter_batches(CHUNK_MESSAGES, [group], names, use_threads=False):
            done += batch.num_rows
            progress(done / table.metadata.num_rows)
            yield [_values(batch.column(name)) for name in names]


def _rows(batches: Iterable[list[list[Any]]]) -> Iterator[Row]:
    number = 0
    for batch in batches:
        texts = [["" if value is None else _text(value) for value in column] for column in batch]
        for cells in zip(*texts, strict=True):
            number += 1
            yield number, list(cells), None


def _text(value: object) -> str:
    return msgspec.json.encode(value).decode() if isinstance(value, list | dict) else str(value)


def _values(column: Any) -> list[Any]:
    # A 32-bit 0.7 goes by way of text, so that it does not become 0.699999988.
    source = column.type
    for float_type in (pa.string(), pa.float64()):
        if (target := _plain_type(source, float_type)) != column.type:
            column = column.cast(target)
    values: list[Any] = column.to_pylist()
    if pa.types.is_binary(source) or pa.types.is_large_binary(source):
        return [(value and value.decode(errors="backslashreplace")) or None for value in values]
    return values


def _plain_type(type_: Any, float_type: Any) -> Any:
    """The type with times as text, and 32-bit floats as `float_type`."""
    if pa.types.is_struct(type_):
        return pa.struct([field.with_type(_plain_type(field.type, float_type)) for field in type_])
    if pa.types.is_list(type_) or pa.types.is_large_list(type_):
        wrap = pa.list_ if pa.types.is_list(type_) else pa.large_list
        return wrap(type_.value_field.with_type(_plain_type(type_.value_type, float_type)))
    if pa.types.is_float32(type_):
        return float_type
    if pa.types.is_timestamp(type_):
        return pa.string()
    return type_
