"""The terms on which an OpenRTB request offers an impression: who may bid, the floor and the pricing."""

from typing import Final

from streamer.formats.base import FormatError, shown
from streamer.formats.bids import Bid, Rates
from streamer.formats.loose_json import Json, to_number, to_object, to_objects, to_text, to_texts

MEDIA_TYPES: Final = ("banner", "video", "audio", "native")
_FIXED_PRICE: Final = "3"
_PRICING: Final = {"1": "first_price", "2": "second_price", _FIXED_PRICE: "first_price"}


class Blocks:
    """The allow and block lists of a request or a deal."""

    def __init__(self, source: Json) -> None:
        self._wseat, self._bseat, self._wadomain, self._badv, self._bcat = (
            to_texts(source.get(name), name) for name in ("wseat", "bseat", "wadomain", "badv", "bcat")
        )

    def bar(self, bid: Json, seat: str | None) -> bool:
        """Whether the lists rule the bid out. What a bid does not declare is not held against it."""
        if seat and (seat.lower() in self._bseat or (self._wseat and seat.lower() not in self._wseat)):
            return True
        if self._badv or self._wadomain:
            domains = {name.removeprefix("www.") for name in to_texts(bid.get("adomain"), "adomain")}
            domains |= {f"www.{name}" for name in domains}
            if domains & self._badv or (domains and self._wadomain and not domains & self._wadomain):
                return True
        # Blocking IAB7 blocks IAB7-39 too.
        categories = to_texts(bid.get("cat"), "cat") if self._bcat else ()
        return any(name in self._bcat or name.partition("-")[0] in self._bcat for name in categories)


class Terms:
    """One impression's terms."""

    def __init__(self, imp: Json, request: Json, blocks: Blocks, default_at: str, rates: Rates) -> None:
        self._imp, self._blocks, self._rates = imp, blocks, rates
        self._at = to_text(request.get("at"), "at") or default_at
        if self._at == "0":  # how Go and Protobuf write an absent number
            self._at = default_at
        market = to_object(imp.get("pmp"), "pmp")
        self._private = market.get("private_auction") in (1, "1")
        self._deals = {
            to_text(deal.get("id"), "deal.id") or "": (deal, Blocks(deal))
            for deal in to_objects(market.get("deals"), "deals")
        }
        formats = [to_object(imp[name], name) for name in MEDIA_TYPES if imp.get(name)]
        self._blocked_attributes = [to_texts(format_.get("battr"), "battr") for format_ in formats]

    def admit(self, bid: Json, seat: str | None) -> bool:
        """Whether the bid could have won at a high enough price."""
        deal = self._deal(bid)
        if (deal[1].bar(bid, seat) if deal else self._private) or self._blocks.bar(bid, seat):
            return False
        attributes = to_texts(bid.get("attr"), "attr")
        return not (self._blocked_attributes and all(attributes & b for b in self._blocked_attributes))

    def price(self, bid: Json, cpm: float, scope: Json) -> Bid:
        """The bid with its floor and pricing. A deal's own override the impression's."""
        deal = found[0] if (found := self._deal(bid)) else {}
        source = self._imp if deal.get("bidfloor") is None else deal
        floor = to_number(source.get("bidfloor"), "bidfloor") or 0.0
        floor = self._rates.convert(floor, source.get("bidfloorcur"))
        at = to_text(deal.get("at") or None, "deal.at") or self._at
        if at not in _PRICING:
            raise FormatError(f"auction type at={shown(at)} is the exchange's own; only 1, 2 and 3 are known")
        return Bid(cpm, floor, _PRICING[at], scope, floor if at == _FIXED_PRICE and floor else None)

    def _deal(self, bid: Json) -> tuple[Json, Blocks] | None:
        deal_id = to_text(bid.get("dealid"), "dealid")
        return self._deals.get(deal_id) if deal_id else None
