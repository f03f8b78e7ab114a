"""The workers' heartbeats, which tell a quiet market from an outage. Workers write them, and clients read them."""

import zlib
from typing import Annotated, Literal, NamedTuple

import msgspec
from msgspec import Meta, Struct

from tcpa_core.times import parse_time

State = Literal["live", "quiet", "behind", "down", "unknown"]
MOST_PARTITIONS = 4_096
_VERSION = 1


class Heartbeat(Struct, kw_only=True, gc=False):
    """A worker's word that it serves a state partition. The record's key is the partition's number."""

    schema_version: int = _VERSION
    partition: Annotated[int, Meta(ge=0)]
    partitions: Annotated[int, Meta(ge=1, le=MOST_PARTITIONS)]
    time: Annotated[str, Meta(description="By the worker's clock, in RFC 3339")]
    valid_seconds: Annotated[float, Meta(gt=0)]
    state: Annotated[str, Meta(description="live, quiet or behind")]
    newest_auction: str | None = None
    # It is here because this one record arrives long before those of a hundred thousand campaigns.
    order: Annotated[str, Meta(description="paused or suspended, if the portfolio `*` is")] | None = None


class Health(NamedTuple):
    """`down` lists the state partitions, of those asked about, that no worker serves."""

    state: State
    down: tuple[int, ...] = ()


class _Heard(NamedTuple):
    until: float
    state: str


_read = msgspec.json.Decoder(Heartbeat).decode


class Heartbeats:
    """One thread may add records while any others ask."""

    def __init__(self) -> None:
        self._known: tuple[int, dict[int, _Heard]] = 0, {}
        self._orders: dict[int, str] = {}  # of the partitions that have one

    def add(self, value: bytes, arrival_time: float | None) -> None:
        """In the topic's order. Raises ValueError or msgspec.DecodeError for a record that is no heartbeat."""
        beat = _read(value)
        if beat.schema_version != _VERSION or not (time := parse_time(beat.time)) >= 0:
            raise ValueError("a heartbeat has another `schema_version`, or no `time`")
        if beat.partitions != self._known[0]:
            self._orders, self._known = {}, (beat.partitions, {})
        until = (time if arrival_time is None else arrival_time) + beat.valid_seconds
        self._known[1][beat.partition] = _Heard(until, beat.state)
        if beat.order:
            self._orders[beat.partition] = beat.order
        else:
            self._orders.pop(beat.partition, None)

    def order(self, campaign_id: str) -> str | None:
        """What was last heard from the campaign's partition, however long ago."""
        return self._orders.get(_partition_of(campaign_id, self._known[0])) if self._orders else None

    def health(self, now: float, campaign_id: str | None = None) -> Health:
        partitions, heard = self._known
        if not partitions:
            return Health("unknown")
        alive = {number: beat.state for number, beat in heard.copy().items() if now < beat.until}
        asked = range(partitions) if campaign_id is None else [_partition_of(campaign_id, partitions)]
        if down := tuple(number for number in asked if number not in alive):
            return Health("down", down)
        states = {alive[number] for number in asked}
        # A worker that is behind holds back the auctions of the others' campaigns too.
        if "behind" in states or ("quiet" in states and "behind" in alive.values()):
            return Health("behind")
        return Health("quiet" if states == {"quiet"} else "live")


def _partition_of(campaign_id: str, partitions: int) -> int:
    return zlib.crc32(campaign_id.encode(errors="replace")) % partitions
