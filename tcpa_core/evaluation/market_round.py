"""One step of the simulated market: its auctions cleared, and written out as messages."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from tcpa_core.evaluation.hindsight import Bid, Entries, Floats, Ints, Result
from tcpa_core.evaluation.market_spec import MarketSpec

_CLICK_SECONDS = 2.0


class Supply(NamedTuple):
    """All that chance decides. A row is an auction; from `campaign` on, a column is a campaign's seat."""

    time: Floats
    segment: Ints
    floor_cpm: Floats
    rival_cpm: Floats
    campaign: Ints
    pctr: Floats
    pcvr: Floats
    ctr: Floats
    cvr: Floats
    click_draw: Floats
    conversion_draw: Floats
    delay_seconds: Floats


class Round:
    """Cleared auctions. `outcomes` holds the messages that fell due in this step, whenever caused."""

    def __init__(
        self, spec: MarketSpec, supply: Supply, bids: Mapping[str, Bid | None], prefix: str, first: int
    ) -> None:
        self.outcomes: list[dict[str, Any]] = []
        self._spec, self._supply, self._prefix, self._first = spec, supply, prefix, first
        self._index = {campaign.campaign_id: index for index, campaign in enumerate(spec.campaigns)}
        if unknown := bids.keys() - self._index.keys():
            raise ValueError(f"bids for campaigns that are not in the market: {sorted(unknown)}")
        placed = [bids.get(c.campaign_id, Bid(c.bid, c.billing)) for c in spec.campaigns]
        who, seats = supply.campaign, supply.campaign.shape[1]
        self._present = (who >= 0) & np.array([bid is not None for bid in placed])[who]
        amount = np.array([bid.amount if bid else 0.0 for bid in placed])[who] * self._present
        unit = np.array([bid.unit if bid else "cpm" for bid in placed])[who]
        self._per_click = np.array([c.billing == "cpc" for c in spec.campaigns])[who]
        # An eCPM is a price times the billed units in a thousand impressions.
        self._units = np.where(self._per_click, 1000 * supply.pctr, 1.0)
        bid_units = np.where(unit == "cpm", 1.0, 1000 * supply.pctr * np.where(unit == "cpc", 1, supply.pcvr))
        self._bid = amount * (bid_units / self._units)

        self._ecpm = np.hstack([amount * bid_units, supply.rival_cpm])
        order = np.argsort(-self._ecpm, axis=1, kind="stable")
        rank = np.argsort(order, axis=1)
        floor = supply.floor_cpm[:, None]
        won = (rank < len(spec.slot_weights)) & (self._ecpm >= floor) & (self._ecpm > 0)
        self._position = np.where(won, rank + 1, 0)
        ranked = np.pad(np.take_along_axis(self._ecpm, order, axis=1), ((0, 0), (0, 1)))
        second = np.maximum(np.take_along_axis(ranked, rank + 1, axis=1), floor)
        price_cpm = won * (self._ecpm if spec.pricing == "first_price" else second)
        self._cost = price_cpm[:, :seats] / self._units
        self._click_chance = supply.ctr * np.array([0, *spec.slot_weights])[self._position[:, :seats]]
        self._clicked = supply.click_draw < self._click_chance
        self._converted = self._clicked & (supply.conversion_draw < supply.cvr)

    def auctions(self) -> list[dict[str, Any]]:
        """The auction messages, in order of time."""
        spec, supply = self._spec, self._supply
        candidates: list[list[dict[str, Any]]] = [[] for _ in supply.time]
        seats = supply.campaign.shape[1]
        position, outside_position = self._position[:, :seats], self._position[:, seats:]
        logged = self._present & ((position > 0) | (not spec.winners_only))
        columns = supply.campaign, position, self._bid, self._cost.round(8), supply.pctr, supply.pcvr
        names = [
            (c.campaign_id, f"bid_{c.billing}", f"cost_{c.billing}", c.logs_pcvr) for c in spec.campaigns
        ]
        for row, who, place, bid, cost, pctr, pcvr in _cells(logged, *columns):
            campaign_id, bid_field, cost_field, logs_pcvr = names[who]
            candidate = {"campaign_id": campaign_id, bid_field: bid, "pctr": pctr}
            if logs_pcvr:
                candidate["pcvr"] = pcvr
            if place:
                candidate["position"], candidate[cost_field] = place, cost
            candidates[row].append(candidate)
        logged = (outside_position > 0) | (not spec.winners_only)
        for row, place, bid in _cells(logged, outside_position, supply.rival_cpm):
            candidates[row].append({"bid_cpm": bid, "position": place} if place else {"bid_cpm": bid})
        rules: dict[str, Any] = {"slots": len(spec.slot_weights), "slot_weights": list(spec.slot_weights)}
        if spec.pricing != "second_price":
            rules["pricing"] = spec.pricing
        rows = zip(supply.time.tolist(), supply.segment.tolist(), supply.floor_cpm.tolist(), strict=True)
        return [
            {
                "auction_id": f"{self._prefix}-{self._first + row}",
                "time": time,
                "context": spec.segments[segment].name,
                "floor_cpm": floor,
                **rules,
                "candidates": candidates[row],
            }
            for row, (time, segment, floor) in enumerate(rows)
            if candidates[row]
        ]

    def caused(self) -> Iterator[dict[str, Any]]:
        """A message for each click and conversion that these auctions lead to, however late."""
        spec, supply = self._spec, self._supply
        columns = supply.campaign, self._cost, self._converted, supply.delay_seconds
        for row, who, cost, converted, delay in _cells(self._clicked, *columns):
            campaign, time = spec.campaigns[who], float(supply.time[row])
            name = f"{self._prefix}-{self._first + row}-{who}"
            shared = {
                "campaign_id": campaign.campaign_id,
                "auction_time": time,
                "context": spec.segments[supply.segment[row]].name,
            }
            click = {"outcome_id": f"{name}-click", "type": "click", "time": round(time + _CLICK_SECONDS, 3)}
            yield click | shared | ({"cost": round(cost, 8)} if campaign.billing == "cpc" else {})
            if converted:
                when = round(time + _CLICK_SECONDS + delay, 3)
                yield {"outcome_id": f"{name}-conversion", "type": "conversion", "time": when} | shared

    def expected(self, campaign_id: str) -> Result:
        """What the bids placed buy on average, by the true rates."""
        return self._result(campaign_id, self._click_chance, self._click_chance * self._supply.cvr)

    def counted(self, campaign_id: str) -> Result:
        """What the bids placed did buy, with conversions yet to come and those never reported."""
        return self._result(campaign_id, self._clicked * 1.0, self._converted * 1.0)

    def _result(self, campaign_id: str, clicks: Floats, conversions: Floats) -> Result:
        own = self._supply.campaign == self._index[campaign_id]
        won = self._position[:, : own.shape[1]] > 0
        spend = self._cost * np.where(self._per_click, clicks, 1 / 1000)
        return Result(*(float(amount[own].sum()) for amount in (own, won, clicks, conversions, spend)))

    def entries(self, campaign_id: str) -> Entries:
        """The auctions open to a campaign, with true rates: ask them what any other bid would have bought."""
        supply, slots = self._supply, len(self._spec.slot_weights)
        rows, seats = own = np.nonzero(supply.campaign == self._index[campaign_id])
        others = np.pad(self._ecpm[rows], ((0, 0), (0, slots)))
        others[np.arange(len(rows)), seats] = 0
        return Entries(
            time=supply.time[rows],
            weight=np.ones(len(rows)),
            to_beat_cpm=np.maximum(-np.sort(-others, axis=1)[:, :slots], supply.floor_cpm[rows, None]),
            slot_weights=np.tile(self._spec.slot_weights, (len(rows), 1)),
            first_price=np.full(len(rows), self._spec.pricing == "first_price"),
            per_click=self._per_click[own],
            pctr=supply.pctr[own],
            pcvr=supply.pcvr[own],
            ctr=supply.ctr[own],
            cvr=supply.cvr[own],
        )


def _cells(chosen: Any, *columns: Any) -> Iterator[tuple[Any, ...]]:
    """For each chosen cell, its row and its value in each column, as plain Python numbers."""
    return zip(np.nonzero(chosen)[0].tolist(), *(column[chosen].tolist() for column in columns), strict=True)
