"""What a simulated market is made of: its supply, its rules, its campaigns and its mishaps."""

from dataclasses import dataclass
from typing import Final, Literal

import numpy as np

HOUR: Final = 3_600.0
DAY: Final = 86_400.0
START: Final = 1_767_571_200.0  # 2026-01-05T00:00:00Z


@dataclass(frozen=True)
class CampaignSpec:
    """An advertiser. `ctr` and `cvr` are its true mean rates; a bias multiplies what is logged.

    `bid` is what it bids, in its billing unit, until told otherwise. `pcvr_slope` under 1 makes the true
    conversion rate vary less than the predicted one. Conversion delays are exponential with the given mean.
    """

    campaign_id: str
    bid: float = 1.0
    billing: Literal["cpc", "cpm"] = "cpc"
    ctr: float = 0.02
    cvr: float = 0.05
    pctr_bias: float = 1.0
    pcvr_bias: float = 1.0
    pcvr_slope: float = 1.0
    logs_pcvr: bool = True
    delay_hours: float = 0.0
    popularity: float = 1.0


@dataclass(frozen=True)
class Segment:
    """A context: its share of supply, and its factors on click rate, conversion rate and outside bids."""

    name: str
    share: float = 1.0
    ctr: float = 1.0
    cvr: float = 1.0
    price: float = 1.0


@dataclass(frozen=True)
class PriceShock:
    """From `start` until `end`, in epoch seconds, outside bids and the floor are multiplied by `factor`."""

    start: float
    factor: float
    end: float = float("inf")


@dataclass(frozen=True)
class Outage:
    """Conversions that happen from `start` until `end`, in epoch seconds, are never reported."""

    start: float
    end: float


@dataclass(frozen=True)
class MarketSpec:
    """A market. Each auction has `rivals` outside bidders and up to `entrants` of the campaigns.

    Spreads are standard deviations of logarithms. Cycles are relative amplitudes, at `peak_hour` UTC.
    """

    campaigns: tuple[CampaignSpec, ...]
    auctions_per_day: float = 50_000
    entrants: int = 5
    rivals: int = 3
    rival_cpm: float = 15.0
    slot_weights: tuple[float, ...] = (1.0, 0.7, 0.5)
    floor_cpm: float = 2.0
    pricing: Literal["second_price", "first_price"] = "second_price"
    segments: tuple[Segment, ...] = (
        Segment("mobile", 0.55, ctr=1.1, cvr=0.8, price=0.9),
        Segment("desktop", 0.35, ctr=0.9, cvr=1.35, price=1.2),
        Segment("tablet", 0.10, ctr=0.8, cvr=1.0, price=0.85),
    )
    price_spread: float = 0.5
    ctr_spread: float = 0.4
    cvr_spread: float = 0.6
    supply_cycle: float = 0.0
    price_cycle: float = 0.0
    peak_hour: float = 19.0
    shocks: tuple[PriceShock, ...] = ()
    outages: tuple[Outage, ...] = ()
    winners_only: bool = False

    def __post_init__(self) -> None:
        if len({campaign.campaign_id for campaign in self.campaigns}) < max(len(self.campaigns), 1):
            raise ValueError("a market needs at least one campaign, and each needs an id of its own")
        if not self.slot_weights or not self.segments or self.entrants < 1 or self.rivals < 0:
            raise ValueError("a market needs at least one slot, one segment and one entrant an auction")
        if not (0 <= self.supply_cycle <= 1 and 0 <= self.price_cycle < 1):
            raise ValueError("supply_cycle and price_cycle are amplitudes between 0 and 1")


def varied_campaigns(
    count: int, seed: int = 0, *, cpm_share: float = 0.25, delay_hours: float = 0.0
) -> tuple[CampaignSpec, ...]:
    """`count` campaigns that differ in rates, size and bid, with bids that compete in the default market."""
    rng = np.random.default_rng([seed, count])
    campaigns = []
    for index in range(count):
        ctr, cvr, ecpm = np.array([0.02, 0.05, 18.0]) * rng.lognormal(0, [0.35, 0.4, 0.25])
        per_thousand = int((index + 1) * cpm_share) > int(index * cpm_share)
        campaigns.append(
            CampaignSpec(
                f"campaign-{index + 1:0{len(str(count))}}",
                bid=round(float(ecpm if per_thousand else ecpm / (1000 * ctr)), 2),
                billing="cpm" if per_thousand else "cpc",
                ctr=float(ctr),
                cvr=float(cvr),
                delay_hours=delay_hours,
                popularity=float(rng.lognormal(0, 0.4)),
            )
        )
    return tuple(campaigns)
