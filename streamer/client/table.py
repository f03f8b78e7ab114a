"""The newest recommendation of each campaign, and the bid that follows from it for one impression."""

import logging
import math
import time
from collections.abc import Callable
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct

from streamer.logs import one_line
from tcpa_core.times import parse_time

log = logging.getLogger("streamer.client")

_SCHEMA_VERSION = 1
_UNITS = ("cpc", "cpm", "conversion")
_POOLED_CONTEXT = "(other)"
# With these, no bid means that tcpa has no opinion. With any other status it means: stay out.
_NO_OPINION = ("learning", "stale", "no_goal")
_Price = Annotated[float, Meta(ge=0)]


class Bid(NamedTuple):
    """One price in both billing units. Zero means that the campaign should stay out of the auction."""

    cpc: float
    cpm: float
    currency: str
    status: str
    sequence: int


class _Head(Struct, gc=False):
    """What every version of the message has."""

    campaign_id: str | int
    sequence: int
    schema_version: int = _SCHEMA_VERSION


class _ContextBid(Struct, gc=False):
    context: str
    bid: _Price | None = None


class _Terms(Struct, gc=False):
    """What a bidder needs of a recommendation. Names are plain strings, so that new ones can be read."""

    expires: str | float
    status: str
    bid_unit: str
    currency: str
    bid: _Price | None = None
    default_pcvr: Annotated[float, Meta(ge=0, le=1)] | None = None
    contexts: list[_ContextBid] | None = None


class _Held(NamedTuple):
    sequence: int
    terms: _Terms | None  # None if they could not be read
    expiry_time: float
    context_bids: dict[str, float]


_read_head = msgspec.json.Decoder(_Head).decode
_read_terms = msgspec.json.Decoder(_Terms).decode


class BidTable:
    """Does no I/O: give `apply` the topic's records. One thread may apply them while any others call `bid`.

    `clock` gives the time in epoch seconds. `unreadable` counts the records that could not be used.
    """

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._held: dict[str, _Held] = {}
        self.unreadable = 0

    def apply(self, key: bytes | None, value: bytes | None) -> None:
        """Take one record, in any order. Never raises.

        A tombstone forgets the campaign. A newer recommendation whose terms cannot be read withdraws the older one.
        """
        if value is None:
            self._held.pop((key or b"").decode(errors="replace"), None)
            return
        head = None
        try:
            head = _read_head(value)
            held = _hold(head, _read_terms(value))
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            self.unreadable += 1
            if self.unreadable.bit_count() == 1:  # the 1st, 2nd, 4th and so on, so that a flood stays quiet
                log.warning("unreadable recommendation number %d: %s", self.unreadable, one_line(str(error)))
            if head is None:
                return
            held = _Held(head.sequence, None, -math.inf, {})
        earlier = self._held.get(str(head.campaign_id))
        if earlier is None or held.sequence > earlier.sequence:
            self._held[str(head.campaign_id)] = held

    def campaigns(self) -> list[str]:
        """The campaigns that a recommendation has come for, expired or not, sorted."""
        return sorted(self._held.copy())

    def bid(
        self,
        campaign_id: str | int,
        *,
        pctr: float,
        pcvr: float | None = None,
        context: str | int | None = None,
    ) -> Bid | None:
        """What to bid for one impression, or None if tcpa has no valid advice and the bidder's own bid applies.

        `pctr` and `pcvr` are the raw predictions that the bidder logs; one outside 0 to 1 raises ValueError.
        With `context`, the bid is that context's own where it has one. Never blocks.
        """
        if not (0 <= pctr <= 1 and (pcvr is None or 0 <= pcvr <= 1)):
            raise ValueError(f"pctr and pcvr are probabilities from 0 to 1, not {pctr!r} and {pcvr!r}")
        held = self._held.get(str(campaign_id))
        if held is None or (terms := held.terms) is None:
            return None
        # A pause is the advertiser's order and no estimate, so an outage of tcpa does not lift it.
        if self._clock() >= held.expiry_time and terms.status != "paused":
            return None
        amount = terms.bid
        if amount is None:
            if terms.status in _NO_OPINION:
                return None
            return Bid(0.0, 0.0, terms.currency, terms.status, held.sequence)
        if context is not None:
            own = held.context_bids
            amount = own.get(str(context) or "default", own.get(_POOLED_CONTEXT, amount))
        if terms.bid_unit == "conversion":
            if (pcvr := terms.default_pcvr if pcvr is None else pcvr) is None:
                return None
            amount *= pcvr
        if terms.bid_unit == "cpm":
            cpc, cpm = amount / (1000 * pctr) if pctr else 0.0, amount
        else:
            cpc, cpm = amount, 1000 * amount * pctr
        return Bid(cpc, cpm, terms.currency, terms.status, held.sequence)


def _hold(head: _Head, terms: _Terms) -> _Held:
    if head.schema_version != _SCHEMA_VERSION:
        raise ValueError(f"`schema_version` is {head.schema_version}; upgrade this client")
    if terms.bid is not None and terms.bid_unit not in _UNITS:
        raise ValueError(f"`bid_unit` is {terms.bid_unit[:64]!r}; upgrade this client")
    if not math.isfinite(expiry_time := parse_time(terms.expires)):
        raise ValueError(f"`expires` is {str(terms.expires)[:64]!r}, which is no time")
    context_bids = {part.context: part.bid or 0.0 for part in terms.contexts or ()}
    terms.contexts = None
    return _Held(head.sequence, terms, expiry_time, context_bids)
