"""Reading the files that a command is given, with progress, and with a line on stderr for each rejection."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import click

from streamer.errors import UserError
from streamer.formats import Chunk, FileOptions, Kind, read_file
from streamer.logs import one_line

INPUT_FILE = click.Path(exists=True, dir_okay=False, allow_dash=True)
_LONG_FILE_BYTES = 8 * 2**20


class Inputs:
    """`rejected` counts the lines reported so far."""

    def __init__(self, options: FileOptions) -> None:
        self._options = options
        self.rejected = 0

    def chunks(self, path: str, kind: Kind) -> Iterator[Chunk]:
        with _progress(path) as advance:
            for chunk in read_file(path, kind, self._options):
                self.report(path, chunk.rejected)
                yield chunk
                advance(chunk.bytes_read)

    def report(self, path: str, rejections: Sequence[tuple[int, str]]) -> None:
        """`rejections` are line numbers with causes."""
        name = "standard input" if path == "-" else path
        for line, cause in sorted(rejections):
            print(one_line(f"{name}: line {line}: {cause}"), file=sys.stderr)
        self.rejected += len({line for line, _ in rejections})

    def finish(self) -> None:
        """Exit with status 1 if a line was rejected."""
        if self.rejected:
            click.echo(f"Rejected {self.rejected:,} {'line' if self.rejected == 1 else 'lines'}.", err=True)
            raise SystemExit(1)


@contextmanager
def _progress(path: str) -> Iterator[Callable[[int], None]]:
    size = os.path.getsize(path) if os.path.isfile(path) else 0
    if size < _LONG_FILE_BYTES or not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(escape(one_line(os.path.basename(path))), total=size)
        yield lambda position: progress.update(task, completed=position)


def files_by_kind(
    auctions: Sequence[str], goals: Sequence[str], outcomes: Sequence[str]
) -> list[tuple[Kind, str]]:
    """In the order in which to read them."""
    kinds: tuple[tuple[Kind, Sequence[str]], ...] = (
        ("goal", goals),
        ("auction", auctions),
        ("outcome", outcomes),
    )
    files = [(kind, path) for kind, paths in kinds for path in paths]
    if [path for _, path in files].count("-") > 1:
        raise UserError("only one file can be standard input")
    return files
