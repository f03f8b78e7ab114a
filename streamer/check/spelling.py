"""Unknown fields that look like known ones. A worker ignores them without a word."""

import difflib
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import msgspec

from streamer.check.findings import Finding
from streamer.formats import Kind
from tcpa_core.messages import Auction, Candidate, Goal, Outcome

_FIELDS = {
    "auction": Auction.__struct_fields__,
    "candidate": Candidate.__struct_fields__,
    "goal": Goal.__struct_fields__,
    "outcome": Outcome.__struct_fields__,
}
_USUAL_NAMES = {"floor": "floor_cpm", "bidfloor": "floor_cpm", "budget": "daily_budget", "cvr": "pcvr"}
_MOST_MESSAGES = 2_000


class Spelling:
    """Looks at the first messages of each kind."""

    def __init__(self) -> None:
        self._seen: Counter[Kind] = Counter()
        self._suspects: set[tuple[str, str, str]] = set()

    def add(self, kind: Kind, messages: Sequence[bytes]) -> None:
        for message in messages[: max(_MOST_MESSAGES - self._seen[kind], 0)]:
            try:
                fields = msgspec.json.decode(message, type=dict[str, Any])
            except (msgspec.DecodeError, UnicodeError, RecursionError):
                continue  # reported as a rejection
            self._look(kind, fields)
            ads = fields.get("candidates") if kind == "auction" else None
            for ad in ads if isinstance(ads, list) else ():
                if isinstance(ad, dict):
                    self._look("candidate", ad)
        self._seen[kind] += len(messages)

    def findings(self) -> Iterator[Finding]:
        for part, name, meant in sorted(self._suspects)[:10]:
            what = f"The {part} field {name!r} is unknown, so it is ignored."
            yield Finding("warning", "unknown_field", what, f"If it means `{meant}`, rename it.")

    def _look(self, part: str, fields: dict[str, Any]) -> None:
        for name in fields.keys() - _FIELDS[part]:
            if (meant := _meant(part, name[:64])) and meant not in fields:
                self._suspects.add((part, name[:64], meant))


@lru_cache(maxsize=1_024)
def _meant(part: str, name: str) -> str | None:
    if (usual := _USUAL_NAMES.get(name.lower())) in _FIELDS[part]:
        return usual
    return next(iter(difflib.get_close_matches(name.lower(), _FIELDS[part], 1, 0.85)), None)
