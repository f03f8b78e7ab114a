"""Reads values out of other people's JSON. A value of the wrong type raises `FormatError` with its name."""

import math
from typing import Any, Final

import msgspec

from streamer.errors import UserError
from streamer.formats.base import FormatError, shown

Json = dict[str, Any]

_MAX_TEXT: Final = 4_096
_SCOPES: Final = frozenset({"bid", "seat", "imp", "request", "response", "record"})


def parse(text: bytes | str, name: str) -> Any:
    try:
        return msgspec.json.decode(text)
    except RecursionError:
        raise FormatError(f"{name} is nested too deeply") from None
    except (msgspec.DecodeError, ValueError) as error:
        raise FormatError(f"{name} is not valid JSON: {error}") from None


def to_object(value: object, name: str) -> Json:
    """An object, also one logged as a JSON string. An absent one is empty."""
    if isinstance(value, str):
        value = parse(value, name) if value else None
    if value is None:
        return {}
    if not isinstance(value, dict):
        raise FormatError(f"{name} must be an object, not {shown(value)}")
    return value


def to_objects(value: object, name: str) -> list[Json]:
    """The non-empty objects of an array. A lone object counts as an array of one."""
    if isinstance(value, str):
        value = parse(value, name) if value else None
    items = value if isinstance(value, list) else [value]
    return [found for item in items if (found := to_object(item, name))]


def to_text(value: object, name: str) -> str | None:
    """An id or a code as text; `None` if absent or empty."""
    if isinstance(value, str):
        if len(value) > _MAX_TEXT:
            raise FormatError(f"{name} is longer than {_MAX_TEXT:,} characters")
        return value or None
    if value is None:
        return None
    if type(value) is int or (type(value) is float and value.is_integer()):
        return str(int(value))
    raise FormatError(f"{name} must be a string or an integer, not {shown(value)}")


def to_texts(value: object, name: str) -> set[str]:
    """The items of an array, in lower case. Older logs have a lone string where an array belongs."""
    if not value:
        return set()
    items = value if isinstance(value, list) else [value]
    return {text.lower() for item in items if (text := to_text(item, name))}


def to_number(value: object, name: str) -> float | None:
    """A finite number that is not negative; `None` if absent or empty."""
    if value is None or value == "":
        return None
    if type(value) in (int, float) or (isinstance(value, str) and len(value) <= _MAX_TEXT):
        try:
            if 0 <= (number := float(value)) < math.inf:  # type: ignore[arg-type]
                return number
        except (ValueError, OverflowError):
            pass
    raise FormatError(f"{name} must be a number that is not negative, not {shown(value)}")


def to_time(value: object) -> float | str | None:
    return to_text(value, "time") if isinstance(value, str) else to_number(value, "time")


def dig(value: Any, *keys: str) -> Any:
    """The value at a path, or `None`. A number picks from an array; any other key looks in its first item."""
    for key in keys:
        if isinstance(value, list):
            index = int(key) if key.isdecimal() else 0
            value = value[index] if index < len(value) else None
            if key.isdecimal():
                continue
        if not isinstance(value, dict):
            return None
        value = value.get(key)
    return value


def folded(record: Json) -> Json:
    """The object with `bid_request`, `bidRequest` and `BidRequest` all spelled `bidrequest`."""
    return {key.replace("_", "").lower(): value for key, value in record.items()}


def first(record: Json, *keys: str) -> Any:
    return next((record[key] for key in keys if record.get(key) is not None), None)


class Lookup:
    """Where a setting says that a bid's campaign or prediction is found.

    Commas separate alternatives, of which the first that is present counts. An alternative is a dotted path;
    for a probability it may be a constant, and for an id several paths joined by `+`.
    """

    def __init__(self, spec: str, flag: str, *, probability: bool) -> None:
        self.spec = spec
        self._choices: list[float | list[list[str]]] = []
        for choice in spec.split(","):
            if probability and (constant := _constant(choice, flag)) is not None:
                self._choices.append(constant)
                continue
            paths = [path.strip().split(".") for path in choice.split("+")]
            if "%" in choice or not all(map(all, paths)) or (probability and len(paths) > 1):
                raise UserError(f"{flag} {spec!r} is not a dotted path such as ext.name")
            self._choices.append([path if path[0] in _SCOPES else ["bid", *path] for path in paths])

    def find(self, scope: Json) -> object:
        for choice in self._choices:
            if isinstance(choice, float):
                return choice
            found = (dig(scope, *path) for path in choice)
            values = [dig(value, "0") if isinstance(value, list) else value for value in found]
            if None not in values and "" not in values:
                if len(values) == 1:
                    return values[0]
                return ":".join(to_text(value, self.spec) or "" for value in values)
        return None


def _constant(text: str, flag: str) -> float | None:
    try:
        constant = float(text)
    except ValueError:
        return None
    if not 0 < constant <= 1:
        raise UserError(f"{flag} {text!r} must be a probability above 0 and at most 1")
    return constant
