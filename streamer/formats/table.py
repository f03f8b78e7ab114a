"""A table's rows, from CSV or Parquet, as messages."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Final

import msgspec

from streamer.errors import UserError
from streamer.formats.base import AmbiguityError, FormatError, Item, Kind, Row
from streamer.formats.cells import NUMBERS, CellReader
from streamer.formats.columns import FIELDS, TIMES, Column
from streamer.formats.dates import Dates
from streamer.formats.grouping import CandidateRow, group_rows
from streamer.formats.loose_json import Json
from streamer.formats.numerals import Numerals
from streamer.formats.options import FileOptions
from tcpa_core.messages import Auction, Candidate

SAMPLE_ROWS: Final = 2_000
_SAMPLE_CHARACTERS: Final = 8_000_000
_CANDIDATE_FIELDS: Final = Candidate.__struct_fields__
_AUCTION_FIELDS: Final = [f for f in Auction.__struct_fields__ if f not in ("auction_id", "context")]


def read_table(
    columns: dict[str, Column], rows: Iterator[Row], kind: Kind, options: FileOptions, usual_mark: str | None
) -> Iterator[Item]:
    """The first rows settle the decimal mark and the date order. `usual_mark` holds if they show none."""
    sample, size = [], 0
    for row in rows:
        sample.append(row)
        size += sum(map(len, row[1]))
        if len(sample) == SAMPLE_ROWS or size > _SAMPLE_CHARACTERS:
            break
    numerals, dates = _conventions(columns, [c for _, c, fault in sample if not fault], options, usual_mark)
    rows = itertools.chain(sample, rows)
    if kind == "auction" and "candidates" not in columns:
        return group_rows(_candidate_rows(rows, columns, numerals, dates))
    fields = Auction.__struct_fields__ if kind == "auction" else FIELDS[kind]
    return _whole_rows(rows, CellReader(columns, fields, numerals, dates))


def _conventions(
    columns: dict[str, Column], sample: list[list[str]], options: FileOptions, usual_mark: str | None
) -> tuple[Numerals, Dates]:
    def cells(fields: Iterable[str]) -> set[str]:
        return {row[columns[field].index].strip() for field in fields if field in columns for row in sample}

    numerals, dates = Numerals(options.decimal_mark), Dates(options.date_order)
    numerals.settle(cells(NUMBERS), usual_mark)
    dates.settle(cells(TIMES | {"date"}))
    return numerals, dates


def _read(reader: CellReader, line: int, cells: list[str]) -> Json:
    try:
        return reader.read(cells)
    except AmbiguityError as error:
        raise UserError(f"line {line}: {error}") from None


def _whole_rows(rows: Iterable[Row], reader: CellReader) -> Iterator[Item]:
    for line, cells, fault in rows:
        try:
            yield line, fault or msgspec.json.encode(_read(reader, line, cells))
        except FormatError as error:
            yield line, str(error)


def _candidate_rows(
    rows: Iterable[Row], columns: dict[str, Column], numerals: Numerals, dates: Dates
) -> Iterator[CandidateRow]:
    id_reader, auction_reader, candidate_reader = (
        CellReader(columns, fields, numerals, dates)
        for fields in (["auction_id"], _AUCTION_FIELDS, _CANDIDATE_FIELDS)
    )
    id_index = columns["auction_id"].index
    indexes = [columns[field].index for field in (*_AUCTION_FIELDS, "date") if field in columns]
    # An auction's rows repeat its id and fields, which are read once.
    id_cell, auction_id = "", None
    auction_cells: list[str] = []
    auction: Json = {}
    for line, cells, fault in rows:
        try:
            if (cell := cells[id_index] if id_index < len(cells) else "") != id_cell:
                id_cell, auction_id = "", None
                id_cell, auction_id = cell, id_reader.read(cells).get("auction_id") if cell else None
            if fault:
                raise FormatError(fault)
            if (shared := [cells[index] for index in indexes]) != auction_cells:
                auction, auction_cells = _read(auction_reader, line, cells), shared
            candidate = _read(candidate_reader, line, cells)
            fields = (
                _with_currency(auction, candidate.pop("currency")) if "currency" in candidate else auction
            )
            yield line, auction_id, (fields, candidate)
        except FormatError as error:
            yield line, auction_id, str(error)


def _with_currency(auction: Json, currency: str) -> Json:
    if auction.get("currency", currency) != currency:
        raise FormatError(f"a price is in {currency}, which is not the auction's currency")
    return auction | {"currency": currency}
