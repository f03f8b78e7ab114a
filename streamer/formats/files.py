"""Reads a file of messages."""

from collections.abc import Iterator

from streamer.errors import UserError
from streamer.formats.base import MAX_RECORD_BYTES, TOO_LONG, Chunk, Kind
from streamer.formats.options import FileOptions
from streamer.formats.source import gunzip, open_source, peek, split_lines, to_utf8

_DETECT = FileOptions()


def read_file(path: str, kind: Kind, options: FileOptions = _DETECT) -> Iterator[Chunk]:
    """Stream a JSON Lines file ("-" for standard input)."""
    try:
        with open_source(path) as source:
            head, blocks = peek(source.blocks(), 4)
            if head.startswith(b"\x1f\x8b"):
                blocks = gunzip(blocks)
            line = 1
            for lines in split_lines(to_utf8(blocks, options.encoding), MAX_RECORD_BYTES):
                if lines is None:
                    yield Chunk(rejected=[(line, TOO_LONG)], bytes_read=source.bytes_read)
                    line += 1
                    continue
                numbers = [n for n, text in enumerate(lines, line) if text.strip()]
                yield Chunk([lines[n - line] for n in numbers], numbers, [], source.bytes_read)
                line += len(lines)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
