"""One logged auction run again with another bid for one campaign, and every other bid as it was."""

from math import inf
from typing import Final, NamedTuple

from tcpa_core.messages import Auction, Candidate

_TIE: Final = 1 + 1e-9
# A logged cost over this many bids, or under this share of the rule's price, is in a wrong unit.
_WILD_ABOVE: Final = 3.0
_WILD_UNDER: Final = 1 / 30


class Seat(NamedTuple):
    """An ad's eCPM, its position or 0, and the eCPM that the auction's rule makes it pay there."""

    ecpm: float
    position: int
    price_cpm: float


class Ranking:
    """An auction's bids in order. `scores` has each with its candidate's place, or -1 if the log only implies it."""

    def __init__(self, auction: Auction) -> None:
        ads, self.auction = auction.candidates, auction
        self.floors = floors = [
            max(auction.floor_cpm or 0.0, 1000 * (auction.floor_cpc or 0.0) * (ad.pctr or 0.0)) for ad in ads
        ]
        self.slots = slots = auction.slots or max([ad.position or 1 for ad in ads], default=1)
        self.weights = [0.0, *(auction.slot_weights or [1.0] * slots)]
        self.ecpms = ecpms = [_ecpm(ad) for ad in ads]
        scored = [
            ((ecpm or 0.0) if ad.score is None else ad.score, place)
            for place, (ad, ecpm) in enumerate(zip(ads, ecpms, strict=True))
            if ecpm is None or ecpm * _TIE >= floors[place]
        ]
        self.scores = scores = sorted(scored, key=lambda pair: -pair[0])
        self.positions = [ad.position or 0 for ad in ads]
        if not any(self.positions):
            for position, (score, place) in enumerate(scores, 1):
                self.positions[place] = position if score > 0 else 0
        self.positions = [position if position <= slots else 0 for position in self.positions]
        # Whether the log shows what lay under the last winner.
        self.has_loser = self.shows_next = not all(self.positions)
        if scores and not self.has_loser and auction.pricing != "first_price":
            score, last = scores[-1]
            if (paid := paid_cpm(ads[last])) is not None and (ecpm := ecpms[last]):
                self.shows_next = True
                scores += [(min(paid / ecpm, 1) * score, -1)] * (paid > floors[last] * _TIE)
        scores[:0] = [(inf, -1)] * (max(self.positions, default=0) - len(ads))

    def rivals_cpm(self, places: list[int], place: int) -> list[float] | None:
        """The eCPMs that the ad at `place` must match, best first, leaving out its campaign's ads at `places`.

        None where nothing says how its score would grow with its bid.
        """
        score, ecpm = self.auction.candidates[place].score, self.ecpms[place]
        if score is not None and not (score and ecpm):
            return None
        per_score = ecpm / score if score and ecpm else 1.0
        return [rival * per_score for rival, other in self.scores if other not in places][: self.slots]

    def seat(
        self, place: int, ecpm: float, rivals: list[float], own_above: int, position: int | None = None
    ) -> Seat:
        """Where the ad at `place` lands under `own_above` ads of its campaign, unless `position` says. A tie wins."""
        if position is None:
            position = 1 + own_above + sum([rival > ecpm * _TIE for rival in rivals])
            position *= position <= self.slots and ecpm > 0 and ecpm * _TIE >= self.floors[place]
        if not position:
            return Seat(ecpm, 0, 0.0)
        below = max(position - 1 - own_above, 0)
        second = max(rivals[below] if below < len(rivals) else 0.0, self.floors[place])
        return Seat(ecpm, position, ecpm if self.auction.pricing == "first_price" else min(second, ecpm))


def units(ad: Candidate) -> float:
    """The eCPM of a bid or a cost of 1, in the ad's billing unit."""
    return 1.0 if ad.bid_cpc is None else 1000 * (ad.pctr or 0.0)


def paid_cpm(ad: Candidate, by_rule: float = 0.0) -> float | None:
    """The logged cost as an eCPM; None if there is none, or it is wild."""
    by_click = None if ad.cost_cpc is None or ad.pctr is None else 1000 * ad.cost_cpc * ad.pctr
    own, other = (by_click, ad.cost_cpm) if ad.bid_cpm is None else (ad.cost_cpm, by_click)
    paid = other if own is None else own
    if paid is None or paid > _WILD_ABOVE * (_ecpm(ad) or inf) or 0 < paid < _WILD_UNDER * by_rule:
        return None
    return paid


def _ecpm(ad: Candidate) -> float | None:
    return 1000 * ad.bid_cpc * ad.pctr if ad.bid_cpc is not None and ad.pctr is not None else ad.bid_cpm
