"""What a user can say about a file that does not say it itself."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeVar

import click

from streamer.errors import UserError

T = TypeVar("T")

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|"}


@dataclass(frozen=True)
class FileOptions:
    """`None` means: work it out from the file, and stop if it is ambiguous."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal_mark: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "a".encode(self.encoding).decode(self.encoding)
            except (LookupError, ValueError):
                raise UserError(
                    f"--encoding {self.encoding!r} is no known text encoding; try utf-8, utf-16 or cp1252"
                ) from None
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n':
                raise UserError(f"--delimiter {self.delimiter!r} must be one character, or 'tab'")
            object.__setattr__(self, "delimiter", delimiter)


_FLAGS: tuple[tuple[str, click.ParamType, str], ...] = (
    ("encoding", click.STRING, "Encoding of text files that are not Unicode, such as cp1252."),
    ("delimiter", click.STRING, "Column separator of CSV files: one character, or 'tab'."),
    ("decimal_mark", click.Choice([".", ","]), "Decimal mark of CSV files, where 1,234 could be either."),
    ("date_order", click.Choice(["dmy", "mdy"]), "Day or month first, where 01/02/2026 could be either."),
)


def file_options(command: Callable[..., T]) -> Callable[..., T]:
    """Add the flags to a click command's function, which receives them as `file_options: FileOptions`."""

    @functools.wraps(command)
    def gather(*args: Any, **kwargs: Any) -> T:
        options = FileOptions(**{field.name: kwargs.pop(field.name) for field in fields(FileOptions)})
        return command(*args, file_options=options, **kwargs)

    decorated: Callable[..., T] = gather
    for name, kind, text in reversed(_FLAGS):
        flag = "--" + name.replace("_", "-")
        decorated = click.option(flag, type=kind, envvar=f"TCPA_{name.upper()}", help=text)(decorated)
    return decorated
