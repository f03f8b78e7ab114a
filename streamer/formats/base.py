"""The types, errors and limits that all formats share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final, Literal

Kind = Literal["auction", "goal", "outcome"]

CHUNK_MESSAGES: Final = 2_000
# Above the limit on a message, because an OpenRTB or Prebid record carries the ads' markup.
MAX_RECORD_BYTES: Final = 8_000_000
TOO_LONG: Final = f"the record is longer than {MAX_RECORD_BYTES:,} bytes"


class FormatError(ValueError):
    """This record is bad. It becomes a dead letter or a rejected line."""


class RegistryUnavailable(Exception):
    """The schema registry cannot be reached or refuses us. The record is not at fault: try it again."""


@dataclass
class Chunk:
    """A stretch of a file."""

    messages: list[bytes] = field(default_factory=list)  # JSON, not yet validated
    lines: Sequence[int] = ()  # 1-based line (row for Parquet) where each message starts
    rejected: list[tuple[int, str]] = field(default_factory=list)  # line, cause
    bytes_read: int = 0  # position in the file as stored


def shown(value: object) -> str:
    """A user's value, made short and inert for an error message."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    text = repr(value[:61] if isinstance(value, str) else value)
    return text if len(text) <= 62 else f"{text[:60]}..."
