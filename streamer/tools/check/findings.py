"""What a check reports."""

from collections.abc import Collection
from typing import Literal, NamedTuple

_MOST_NAMES = 5


class Finding(NamedTuple):
    """An error makes bids wrong or absent. A warning may be intended. A note says how the input was read."""

    level: Literal["error", "warning", "note"]
    code: str
    what: str
    remedy: str
    example: str | None = None


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Collection[str], noun: str = "campaign") -> str:
    """Such as "7 campaigns ('a', 'b', 'c', 'd', 'e', ...)"."""
    shown = ", ".join(map(repr, sorted(names)[:_MOST_NAMES]))
    return f"{counted(len(names), noun)} ({shown}{', ...' if len(names) > _MOST_NAMES else ''})"
