"""Confluent Schema Registry framing: a magic byte, a schema's id or GUID, then Avro or JSON."""

import re
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Any, Final

from streamer.errors import UserError
from streamer.formats.base import FormatError, RegistryUnavailable, shown
from streamer.formats.loose_json import parse

HEADER_BYTES: Final = {b"\0": 5, b"\1": 17}

_SCHEMA_NOT_FOUND: Final = 40403
_MAX_CACHED: Final = 1_000
_REFUSAL_SECONDS: Final = 60.0
_DEFAULTS: Final = {"timeout": 5, "max.retries": 0}  # the client would wait for ever; callers retry
_INTEGER: Final = re.compile(r"max\.retries|cache\..*|retries\..*")


def split_frame(value: bytes) -> tuple[bytes, bytes]:
    """The header and the payload of a value that starts with a magic byte."""
    size = HEADER_BYTES[value[:1]]
    if len(value) < size:
        raise FormatError("the value starts like Schema Registry framing but is too short")
    return value[:size], value[size:]


def unframe_without_registry(value: bytes) -> bytes:
    """Framed JSON needs no schema."""
    _, payload = split_frame(value)
    try:
        if isinstance(parse(payload, "the payload"), dict):
            return payload
    except FormatError:
        pass
    raise FormatError("the value looks like Avro in Schema Registry framing, but no schema registry is set")


def _typed(key: str, value: str) -> str | float:
    """The client wants numbers for some settings, which reach us as text."""
    return float(value) if key == "timeout" else int(value) if _INTEGER.fullmatch(key) else value


class Registry:
    """Decodes framed values. The first value of each schema blocks on a request to the registry."""

    def __init__(self, config: Mapping[str, str]) -> None:
        try:
            import fastavro  # noqa: F401
            from confluent_kafka.schema_registry import SchemaRegistryClient
        except ImportError:
            raise UserError(
                "a schema registry needs an extra: pip install '.[registry]' in tcpa's checkout"
            ) from None
        try:
            typed = {key: _typed(key, value) for key, value in config.items()}
            self._client: Any = SchemaRegistryClient({**_DEFAULTS, **typed})
        except (ValueError, TypeError, OSError) as error:
            cause = re.sub(r"\S*@", "", str(error))  # a URL may hold a password
            raise UserError(f"the schema registry's settings are wrong: {cause}") from None
        self._readers: dict[bytes, Callable[[bytes], bytes]] = {}
        self._refusals: dict[bytes, tuple[float, str]] = {}  # spares the registry a request per bad record

    def unframe(self, value: bytes) -> bytes:
        header, payload = split_frame(value)
        return (self._readers.get(header) or self._load(header))(payload)

    def _load(self, header: bytes) -> Callable[[bytes], bytes]:
        until, cause = self._refusals.get(header, (0.0, ""))
        if cause and time.monotonic() < until:
            raise FormatError(cause)
        for cache in (self._readers, self._refusals):
            if len(cache) >= _MAX_CACHED:
                del cache[next(iter(cache))]
        try:
            self._readers[header] = reader = self._reader(header)
        except FormatError as error:
            self._refusals[header] = (time.monotonic() + _REFUSAL_SECONDS, str(error))
            raise
        return reader

    def _reader(self, header: bytes) -> Callable[[bytes], bytes]:
        from streamer.formats.avro import AvroReader

        key = int.from_bytes(header[1:], "big") if header[0] == 0 else str(uuid.UUID(bytes=header[1:]))
        if isinstance(key, int) and key >= 2**31:  # ids are signed, and the registry would not say 40403
            raise FormatError(f"{key} is not a schema id")
        references: dict[tuple[str, int], str] = {}
        try:
            client = self._client
            schema = client.get_schema(key) if isinstance(key, int) else client.get_schema_by_guid(key)
            self._gather(schema, references)
        except Exception as error:  # the HTTP library under the client differs between its versions
            if getattr(error, "error_code", None) == _SCHEMA_NOT_FOUND:
                raise FormatError(f"the schema registry has no schema {key}") from None
            status = getattr(error, "http_status_code", None)
            cause = f"it answered HTTP {status}" if status else type(error).__name__
            raise RegistryUnavailable(
                f"cannot get schema {key} from the schema registry ({cause}); check its URL and credentials"
            ) from None
        if not schema.schema_str:
            raise RegistryUnavailable("the schema registry's answer holds no schema; check its URL")
        if schema.schema_type == "JSON":
            return bytes
        if schema.schema_type not in (None, "AVRO"):
            raise FormatError(f"schema {key} is {shown(schema.schema_type)}; only Avro and JSON are read")
        return AvroReader(schema.schema_str, list(references.values()))

    def _gather(self, schema: Any, found: dict[tuple[str, int], str]) -> None:
        """Add the schemas that an Avro schema refers to, each after its own references."""
        if schema.schema_type not in (None, "AVRO"):
            return
        for reference in schema.references or ():
            key = (reference.subject, reference.version)
            if key not in found:
                referred = self._client.get_version(*key, deleted=True).schema
                self._gather(referred, found)
                found[key] = referred.schema_str
