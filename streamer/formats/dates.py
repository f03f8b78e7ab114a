"""Times as people and spreadsheets spell them, turned into RFC 3339."""

import re
import unicodedata
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Final

from streamer.formats.base import AmbiguityError, FormatError
from streamer.formats.code_pages import as_western

_MONTH_NAMES: Final = "january february march april may june july august september october november december"
_MONTHS: Final = {
    name[:size]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)
}
_SERIAL_ZERO: Final = datetime(1899, 12, 30)
_SERIAL_DAYS: Final = (36_526, 73_051)  # the years 2000 to 2099

_PLAIN: Final = re.compile(
    r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?)?", re.ASCII
)
_NUMBER: Final = re.compile(r"\d+(?:[.,]\d+)?(?:e\+?\d\d?)?")
_COMPACT: Final = re.compile(r"(20\d\d)([01]\d)([0-3]\d)(?:t?(\d\d)(\d\d)(\d\d)(\d{3})?(z|[-+]\d{4})?)?")
_SPELLED: Final = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ )?
    (?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<separator>[-/. ])\ ?
    (?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]\ ?(?P<c>\d{1,4})\.?
    (?:(?:,?\ (?:at\ )?|[t:_])(?P<hour>\d\d?)[:.](?P<minute>\d\d)
       (?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?
       (?:\ ?(?P<half>[ap])\.?m\.?)?)?
    \ ?(?P<zone>z|utc|gmt)?(?:(?P<hours>[-+]\d\d?):?(?P<minutes>\d\d)?)?(?:\ (?P<name>[a-z]{2,5}))?""",
    re.VERBOSE,
)


def _tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", as_western(cell[:100])).lower().split())


def _orders(match: re.Match[str]) -> dict[str, tuple[int, int, int]]:
    """Year, month and day under each order that can read the date."""
    a, b, c = match.group("a", "b", "c")
    if len(a) == 4 and a.isdecimal():
        parts = {"ymd": (a, b, c)}
    elif not (a.isdecimal() and b.isdecimal()):
        parts = {"named": (c, b, a) if a.isdecimal() else (c, a, b)}
    else:
        parts = {"dmy": (c, b, a), "mdy": (c, a, b)}
    found = {}
    for order, (year, month, day) in parts.items():
        number = int(month) if month.isdecimal() else _MONTHS.get(month, 0)
        if 1 <= number <= 12 and day.isdecimal() and 1 <= int(day) <= 31 and len(year) in (2, 4):
            found[order] = (int(year) + (2000 if len(year) == 2 else 0), number, int(day))
    return found


class Dates:
    """Reads one file's times. `01/02/2026` is read in the order that the other dates show."""

    def __init__(self, order: str | None) -> None:
        self._order = order
        self._serial = self._compact = False

    def settle(self, sample: Collection[str]) -> None:
        cells = [_tidy(cell) for cell in sample if not _PLAIN.fullmatch(cell)]
        numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
        if numbers:  # as epoch seconds, both of these would be in 1970
            low, high = _SERIAL_DAYS
            self._serial = all(low <= float(cell.replace(",", ".")) < high for cell in numbers)
            self._compact = all(map(_COMPACT.fullmatch, numbers))
        if self._order is None:
            readings = (_orders(match) for match in map(_SPELLED.fullmatch, cells) if match)
            proven = {order for found in readings if len(found) == 1 for order in found} & {"dmy", "mdy"}
            self._order = proven.pop() if len(proven) == 1 else None

    def read(self, cell: str) -> str | float:
        """RFC 3339, or an epoch number."""
        if _PLAIN.fullmatch(cell):
            return cell
        text = _tidy(cell)
        if (match := _COMPACT.fullmatch(text)) and (self._compact or len(text) > 8):
            year, month, day, hour, minute, second, milli, zone = match.groups("")
            text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}.{milli or 0}{zone}"
        if re.fullmatch(r"\d[.,]\d{1,6}E\+\d\d", cell):
            raise FormatError("a time that a spreadsheet has rounded; export the column as text")
        if _NUMBER.fullmatch(text):
            number = float(text.replace(",", "."))
            if self._serial and _SERIAL_DAYS[0] <= number < _SERIAL_DAYS[1]:
                return (_SERIAL_ZERO + timedelta(seconds=round(number * 86_400))).isoformat() + "Z"
            return number
        if not (match := _SPELLED.fullmatch(text)):
            raise FormatError("not a time; write it like 2026-01-05T10:00:00Z")
        return self._spelled(match)

    def _spelled(self, match: re.Match[str]) -> str:
        if match["name"] and not match["hours"]:
            raise FormatError("in a zone whose name is ambiguous; write its offset, such as +01:00")
        hour = int(match["hour"] or 0)
        if match["half"] and hour <= 12:
            hour = hour % 12 + (12 if match["half"] == "p" else 0)
        year, month, day = self._date(match)
        zone = (
            f"{match['hours'][0]}{match['hours'][1:]:0>2}:{match['minutes'] or '00'}"
            if match["hours"]
            else "Z"
        )
        fraction = (match["fraction"] or "").rstrip("0")
        clock = f"{hour:02}:{match['minute'] or '00'}:{match['second'] or '00'}{fraction and '.'}{fraction}"
        return f"{year:04}-{month:02}-{day:02}T{clock}{zone}"

    def _date(self, match: re.Match[str]) -> tuple[int, int, int]:
        found = _orders(match)
        if not found:
            raise FormatError("not a date")
        if not found.keys() & {"dmy", "mdy"}:
            return next(iter(found.values()))
        order = self._order or ("dmy" if match["separator"] == "." else None)  # dots are written day first
        if order:
            if order not in found:
                raise FormatError(f"not a date in the file's order, {order}")
            return found[order]
        if len(set(found.values())) > 1:
            raise AmbiguityError("day first or month first; pass --date-order dmy or --date-order mdy")
        return next(iter(found.values()))
