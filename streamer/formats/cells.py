"""A row's cells as the fields of a message."""

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, Final

from streamer.formats.base import AmbiguityError, FormatError, shown
from streamer.formats.code_pages import as_western, mend
from streamer.formats.columns import MONEY, SHARES, TIMES, Column
from streamer.formats.dates import Dates
from streamer.formats.loose_json import Json, parse
from streamer.formats.numerals import Numerals
from tcpa_core import limits

NUMBERS: Final = MONEY | SHARES | {"score", "daily_supply", "position", "slots"}

_NULLS: Final = frozenset({"", "\\N", "NULL", "null"})
# These could be names, so they count as absent only where a name cannot stand.
_BLANKS: Final = frozenset({"null", "none", "na", "n/a", "nan", "nat", "<na>", "-", "–", "—"})
_BOOLEANS: Final = dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "wahr", "vrai"), True) | dict.fromkeys(
    ("false", "no", "n", "f", "0", "0.0", "falsch", "faux"), False
)
_INVISIBLE: Final = " \t\xa0\u200b\ufeff"


def read_text(cell: str) -> str:
    if len(cell) > limits.MAX_ID_LENGTH:
        raise FormatError(f"longer than {limits.MAX_ID_LENGTH} characters")
    return cell if cell.isascii() else mend(cell).strip(_INVISIBLE)


def read_id(cell: str) -> str:
    if "." in cell:
        if cell.endswith(".0") and cell[:-2].isdecimal():  # pandas writes a column with gaps as floats
            return read_text(cell[:-2])
        if re.fullmatch(r"\d\.\d+[Ee]\+\d\d", cell):
            raise FormatError("an id that was rounded as a number; export the column as text")
    return read_text(cell)


def _word(cell: str) -> str:
    return re.sub(r"[ -]+", "_", read_text(cell).lower())


def _boolean(cell: str) -> bool:
    if (value := _BOOLEANS.get(cell.lower())) is None:
        raise FormatError("neither true nor false")
    return value


def _split_list(cell: str) -> list[str]:
    if not cell.startswith("["):
        return [item.strip() for item in cell.split("|")]
    items = parse(mend(cell), "the list")
    if not all(isinstance(item, str | int | float) for item in items):
        raise FormatError("not a list of plain values")
    return [str(item) for item in items]


def _weights(cell: str) -> list[float]:
    """A weight is never in the thousands, so either mark is its decimal mark."""
    try:
        weights = [float(item.replace(",", ".")) for item in _split_list(cell)]
    except ValueError:
        weights = [math.nan]
    if not all(map(math.isfinite, weights)):
        raise FormatError("not a list of numbers such as 1|0.7")
    return weights


class CellReader:
    """Reads some of a table's columns."""

    def __init__(self, columns: dict[str, Column], fields: Iterable[str], numerals: Numerals, dates: Dates):
        self._numerals, self._dates = numerals, dates
        self._date = columns.get("date")
        self._plan = [
            (field, column.index, self._parser(field, column), self._is_plain_number(field, column))
            for field in fields
            if (column := columns.get(field))
        ]
        self._currencies: set[str] = set()

    def read(self, cells: list[str]) -> Json:
        """The fields that are present, with `currency` if a price or its column names one."""
        fields: Json = {}
        self._currencies.clear()
        comma = self._numerals.mark == ","
        for field, index, parser, plain in self._plan:
            if not (cell := cells[index]):
                continue
            if plain and not (comma and "." in cell):
                try:
                    if math.isfinite(value := float(cell.replace(",", ".") if comma else cell)):
                        fields[field] = value
                        continue
                except ValueError:
                    pass
            cell = cell.strip().rstrip("\0")  # fixed-width exports pad with NUL
            if cell in _NULLS or (parser not in (read_text, read_id) and cell.lower() in _BLANKS):
                continue
            if field == "time":
                cell = self.dated(cell, cells)
            try:
                fields[field] = parser(cell)
            except FormatError as error:
                cause = str(error)
                said = (
                    f"`{field}`: {cause}"
                    if "UTF-8" in cause
                    else f"`{field}` is {shown(as_western(cell))}: {cause}"
                )
                raise FormatError(said) from None
            except AmbiguityError as error:
                raise AmbiguityError(f"`{field}` is {shown(cell)}, which may be {error}") from None
        if self._currencies:
            self._currencies.add(fields.get("currency") or next(iter(self._currencies)))
            if len(self._currencies) > 1:
                raise FormatError(f"the row mixes currencies: {shown(' '.join(sorted(self._currencies)))}")
            fields["currency"] = self._currencies.pop()
        return fields

    def dated(self, time: str, cells: list[str]) -> str:
        """A time of day with the date from the row's date column."""
        if self._date and ":" in time[1:3]:
            return f"{cells[self._date.index].strip()} {time}"
        return time

    def _is_plain_number(self, field: str, column: Column) -> bool:
        return field in NUMBERS - {"position", "slots"} and bool(self._numerals.mark) and not column.unit

    def _parser(self, field: str, column: Column) -> Callable[[str], Any]:
        if field in ("position", "slots"):
            return self._count
        if field in NUMBERS:
            return lambda cell: self._number(cell, field, column.unit)
        if field in TIMES:
            return self._dates.read
        parsers: dict[str, Callable[[str], Any]] = {
            **dict.fromkeys(("campaign_id", "auction_id", "outcome_id"), read_id),
            **dict.fromkeys(("pricing", "strategy", "billing", "type"), _word),
            **dict.fromkeys(("paused", "pacing"), _boolean),
            "currency": lambda cell: read_text(cell).upper(),
            "contexts": lambda cell: [read_text(item) for item in _split_list(cell)],
            "slot_weights": _weights,
            "candidates": lambda cell: parse(mend(cell), "the list"),
        }
        return parsers.get(field, read_text)

    def _number(self, cell: str, field: str, column_unit: str | None = None) -> float:
        value, unit = self._numerals.read(cell)
        if unit and field not in (SHARES if unit == "%" else MONEY):
            raise FormatError(f"a number in {unit}, which this field cannot be")
        if column_unit == "%":
            return value if unit else float(Decimal(repr(value)) / 100)
        if field in MONEY:
            self._currencies.update(filter(None, (unit, column_unit)))
        return value

    def _count(self, cell: str) -> int:
        if cell.isdecimal() and len(cell) < 10:
            return int(cell)
        if not (value := self._number(cell, "count")).is_integer():
            raise FormatError("not a whole number")
        return int(value)
