"""CSV and TSV: finds the header and the delimiter, and splits the rows."""

import csv
import itertools
import re
import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Final

from streamer.errors import UserError
from streamer.formats.base import MAX_RECORD_BYTES, TOO_LONG, Item, Kind, Row, shown
from streamer.formats.columns import Column, known_fields, map_columns, missing_fields
from streamer.formats.options import FileOptions
from streamer.formats.source import split_lines
from streamer.formats.table import read_table

_DELIMITERS: Final = ",;\t|"
_MAX_TITLE_LINES: Final = 100
_MAX_HEADER_CHARACTERS: Final = 100_000
_MAX_LINES_PER_ROW: Final = 100
_WIDTH_SAMPLE_ROWS: Final = 9
_TOTALS: Final = frozenset({"total", "totals", "total:", "grand total", "sum", "summe", "gesamt"})

_Line = tuple[int, str | None]  # None for a line that is too long


def read_delimited(blocks: Iterable[bytes], kind: Kind, options: FileOptions) -> Iterator[Item]:
    lines = _lines(blocks)
    line, headers, delimiter = _find_header(lines, kind, options.delimiter)
    try:
        columns = map_columns(headers, kind)
    except UserError as error:
        raise UserError(f"line {line}: {error}") from None
    rows = _without_totals(_checked(_rows(lines, delimiter), headers), columns.get("time"))
    # Semicolons are what a spreadsheet writes where the decimal mark is a comma.
    return read_table(columns, rows, kind, options, None if delimiter == ";" else ".")


def _lines(blocks: Iterable[bytes]) -> Iterator[_Line]:
    number = 1
    for run in split_lines(blocks, MAX_RECORD_BYTES):
        texts = [None] if run is None else [line.decode(errors="surrogateescape") for line in run]
        yield from enumerate(texts, number)
        number += len(texts)


def _find_header(lines: Iterator[_Line], kind: Kind, delimiter: str | None) -> tuple[int, list[str], str]:
    """The first line with the required columns, or else the one that comes nearest."""
    best: tuple[int, tuple[int, list[str], str]] | None = None
    opening = None
    filled = ((number, text) for number, text in lines if text is None or text.strip())
    for number, text in itertools.islice(filled, _MAX_TITLE_LINES):
        if text is None or len(text) > _MAX_HEADER_CHARACTERS:
            continue
        opening = opening or text.strip()
        if declared := re.fullmatch(r'"?sep=(.)"?\n?', text):  # Excel's hint
            delimiter = delimiter or declared[1]
            continue
        for candidate in delimiter or _DELIMITERS:
            try:
                headers = next(csv.reader([text], delimiter=candidate, skipinitialspace=True))
            except csv.Error:
                continue
            fields = known_fields(headers, kind)
            if not missing_fields(fields, kind):
                return number, headers, candidate
            if fields and (best is None or len(fields) > best[0]):
                best = len(fields), (number, headers, candidate)
    if best is None:
        needed = "; ".join(missing_fields(set(), kind))
        start = f"; it starts with {shown(opening)}" if opening else ""
        raise UserError(f"this is not JSON, Parquet, or CSV with a header that names {needed}{start}")
    return best[1]


def _rows(lines: Iterator[_Line], delimiter: str) -> Iterator[Row]:
    """Split rows. A quote that is never closed costs its own line, not those after it."""
    ahead: deque[_Line] = deque()
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')

    def continued(text: str) -> Iterator[str]:
        yield text
        size = 0
        for index in range(_MAX_LINES_PER_ROW):
            if index == len(ahead):
                ahead.extend(itertools.islice(lines, 1))
            if index == len(ahead) or (more := ahead[index][1]) is None:
                return
            if (size := size + len(more)) > MAX_RECORD_BYTES:
                return
            yield more

    while entry := ahead.popleft() if ahead else next(lines, None):
        number, text = entry
        if text is None:
            yield number, [], TOO_LONG
        elif '"' not in text:
            yield number, text.rstrip("\n").split(delimiter), None
        else:
            for attempt in (text, padding.sub('"', text)):
                reader = csv.reader(
                    continued(attempt), delimiter=delimiter, skipinitialspace=True, strict=True
                )
                try:
                    cells = next(reader)
                except csv.Error as error:
                    cause = "a quoted cell is too long" if "limit" in str(error) else "a quote is not closed"
                else:
                    for _ in range(reader.line_num - 1):
                        ahead.popleft()
                    yield number, cells, None
                    break
            else:
                yield number, [cell.strip('" \n') for cell in text.split(delimiter)], cause


def _checked(rows: Iterable[Row], headers: list[str]) -> Iterator[Row]:
    """Drop blank rows, comments and repeats of the header, and mark rows of the wrong width."""
    width = max(index for index, header in enumerate(headers, 1) if header.strip())
    filled = (
        row
        for row in rows
        if row[2] or ("".join(row[1]).strip(" \t\xa0\x1a-=") and row[1][1:] != headers[1:])
    )
    # A spare delimiter at the end of most rows is the writer's habit. In one row it may have shifted cells.
    opening = list(itertools.islice(filled, _WIDTH_SAMPLE_ROWS))
    usual = statistics.median_low([len(cells) for _, cells, _ in opening] or [width])
    for row in itertools.chain(opening, filled):
        number, cells, fault = row
        count = len(cells)
        if fault or count == len(headers) or (count == usual >= width and not "".join(cells[width:]).strip()):
            yield row
        elif not cells[0].startswith("#") or count > width:
            yield number, cells, f"the row has {count} cells, but the header has {len(headers)}"


def _without_totals(rows: Iterator[Row], time: Column | None) -> Iterator[Row]:
    """Drop a last row of totals. Among goals it could be a campaign of that name, so it is reported."""
    if (last := next(rows, None)) is None:
        return
    for row in rows:
        yield last
        last = row
    number, cells, fault = last
    if fault or cells[0].strip().lower() not in _TOTALS or (time and cells[time.index].strip()):
        yield last
    elif time is None:
        yield number, cells, "this looks like a row of totals; remove it, or move it up if it is a campaign"
