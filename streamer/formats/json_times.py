"""Respells the times of a JSON file whose dates are written as in a spreadsheet."""

import itertools
import math
from collections.abc import Iterator

import msgspec

from streamer.errors import UserError
from streamer.formats.base import AmbiguityError, Chunk, FormatError, Item, chunked, shown
from streamer.formats.columns import TIMES
from streamer.formats.dates import Dates
from streamer.formats.loose_json import parse, to_object
from tcpa_core.times import parse_time


def with_plain_times(chunks: Iterator[Chunk], date_order: str | None) -> Iterator[Chunk]:
    """Only the first message is looked at, unless it has a time that the core cannot read."""
    for chunk in chunks:
        if not chunk.messages:
            yield chunk
            continue
        chunks = itertools.chain([chunk], chunks)
        if _spelled_times(chunk.messages[0]):
            dates = Dates(date_order)
            dates.settle([time for message in chunk.messages for time in _spelled_times(message).values()])
            chunks = chunked(_respelled(chunks, dates))
        yield from chunks
        return


def _spelled_times(message: bytes) -> dict[str, str]:
    try:
        record = to_object(parse(message, "the message"), "the message")
    except FormatError:
        return {}
    times = {name: record.get(name) for name in sorted(TIMES)}
    return {name: t for name, t in times.items() if isinstance(t, str) and math.isnan(parse_time(t))}


def _respelled(chunks: Iterator[Chunk], dates: Dates) -> Iterator[Item]:
    for chunk in chunks:
        yield from chunk.rejected
        for line, message in zip(chunk.lines, chunk.messages, strict=True):
            times = {}
            for name, text in _spelled_times(message).items():
                try:
                    times[name] = dates.read(text)
                except FormatError as error:
                    yield line, f"`{name}` is {shown(text)}: {error}"
                    break
                except AmbiguityError as error:
                    raise UserError(f"line {line}: `{name}` is {shown(text)}, which may be {error}") from None
            else:
                yield line, msgspec.json.encode(parse(message, "the message") | times) if times else message
