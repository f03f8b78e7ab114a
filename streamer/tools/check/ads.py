"""An auction's candidates, with their prices in one unit so that they can be compared."""

from msgspec import Struct

from tcpa_core.messages import Auction, Candidate


class Ad(Struct, gc=False):
    """Prices are per thousand impressions, and None where the log does not tell."""

    logged: Candidate
    campaign_id: str | None
    context: str
    bid_cpm: float | None
    cost_cpm: float | None
    score: float
    first_price: bool
    floor_cpm: float  # the higher of the auction's two floors
    won: bool = False


def ads_of(auction: Auction) -> list[Ad]:
    """Best score first. The auction must be one that a worker accepts."""
    ads = sorted((_ad(candidate, auction) for candidate in auction.candidates), key=lambda ad: -ad.score)
    positions = [ad.logged.position for ad in ads if ad.logged.position]
    slots = auction.slots or max(positions, default=1)
    if positions:
        winners = [ad for ad in ads if ad.logged.position and ad.logged.position <= slots]
    else:
        winners = [ad for ad in ads if ad.bid_cpm is None or ad.bid_cpm >= ad.floor_cpm][:slots]
    for ad in winners:
        ad.won = True
    return ads


def _ad(logged: Candidate, auction: Auction) -> Ad:
    def per_thousand(cpc: float | None) -> float | None:
        return None if cpc is None or logged.pctr is None else 1000 * cpc * logged.pctr

    bid = per_thousand(logged.bid_cpc) if logged.bid_cpm is None else logged.bid_cpm
    costs = [logged.cost_cpm, per_thousand(logged.cost_cpc)]
    # Where both costs are logged, the one in the bid's own unit counts.
    own, other = costs if logged.bid_cpm is not None else reversed(costs)
    return Ad(
        logged,
        None if logged.campaign_id is None else str(logged.campaign_id),
        str(next((name for name in (logged.context, auction.context) if name not in (None, "")), "default")),
        bid,
        other if own is None else own,
        (bid or 0.0) if logged.score is None else logged.score,
        auction.pricing == "first_price",
        max(auction.floor_cpm or 0.0, per_thousand(auction.floor_cpc) or 0.0),
    )
