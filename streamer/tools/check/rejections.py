"""Rejected records, grouped by cause."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from streamer.formats import Kind
from streamer.tools.check.findings import Finding, counted

_MOST_GROUPS = 10
_EXAMPLE_CHARACTERS = 240
# What differs between records with one fault: quoted values and numbers.
_PARTICULARS = re.compile(r"'[^']*'|\"[^\"]*\"|\d[\d.,:TZe+-]*")
_REMEDIES = (
    (r"in the future", "Check the producer's clock and time zone; a time with no zone is read as UTC."),
    (r"deployment works in", "Convert the prices before sending them, or set --currency."),
    (r"(?i)registry", "Give --registry-url for records in Schema Registry's framing."),
    (r"<= 1\.0 - at `\S*(pctr|cvr|_rate)`", "Write rates as shares from 0 to 1, not as percentages."),
    (r"the key |tombstone's key", "Key each goal by its campaign id, as `tcpa goal set` does."),
    (
        r"missing required field `(time|candidates)`$",
        "Add the field; `tcpa schema {kind}` lists them. An OpenRTB or Prebid log needs --log-format.",
    ),
    (r"JSON is malformed|truncated", "Write each record as one JSON object in UTF-8."),
    (r"", "Mend the producer or the file; `tcpa schema {kind}` lists the fields and their ranges."),
)


@dataclass
class _Group:
    kind: Kind
    cause: str
    example: str
    count: int = 0


class Rejections:
    def __init__(self) -> None:
        self._groups: dict[tuple[Kind, str], _Group] = {}

    def add(self, kind: Kind, place: str, cause: str, record: bytes = b"") -> None:
        key = kind, _PARTICULARS.sub("", cause)
        if key not in self._groups:
            text = record[: 4 * _EXAMPLE_CHARACTERS].decode(errors="backslashreplace").strip()
            text = text if len(text) <= _EXAMPLE_CHARACTERS else f"{text[:_EXAMPLE_CHARACTERS]}..."
            self._groups[key] = _Group(kind, cause, f"{place}: {text}" if text else place)
        self._groups[key].count += 1

    def findings(self, totals: Mapping[Kind, int]) -> Iterator[Finding]:
        """The commonest causes first. `totals` counts the records read, good and bad."""
        groups = sorted(self._groups.values(), key=lambda group: -group.count)
        for group in groups[:_MOST_GROUPS]:
            remedy = next(text for pattern, text in _REMEDIES if re.search(pattern, group.cause))
            what = f"Rejected {group.count:,} of {counted(totals[group.kind], group.kind)}: {group.cause}"
            yield Finding("error", "rejected", what, remedy.format(kind=group.kind), group.example)
        if rest := groups[_MOST_GROUPS:]:
            records = counted(sum(group.count for group in rest), "more record")
            what = f"Rejected {records}, for {counted(len(rest), 'other cause')}."
            yield Finding("error", "rejected", what, "Mend the causes above, and check again.")
