"""The output message."""

from typing import Any, Literal

import msgspec
from msgspec import Struct

Status = Literal[
    "on_target",
    "budget_limited",
    "budget_exhausted",
    "bid_limited",
    "inventory_limited",
    "target_unreachable",
    "learning",
    "stale",
    "paused",
    "no_goal",
]
Reason = Literal[
    "goal_changed", "status_changed", "landscape_changed", "forecast_changed", "refresh", "requested"
]
BidUnit = Literal["cpc", "cpm", "conversion"]
Hold = Literal["price_jump", "tracking_silent"]


class Point(Struct, gc=False):
    """What one bid buys. Volumes are per day; a ratio with nothing under it is `None`."""

    bid: float
    win_rate: float | None
    ecpm_cost: float | None
    impressions: float
    clicks: float
    conversions: float
    spend: float
    cpa: float | None


class Advice(Struct, gc=False):
    """The budget that the target needs, and the CPA that the budget buys or the lowest reachable."""

    daily_budget: float | None
    target_cpa: float | None


class Interval(Struct, gc=False):
    """90% intervals, as low and high, on the CPA and the daily conversions to expect at the bid."""

    cpa: tuple[float, float] | None
    conversions: tuple[float, float]


class Evidence(Struct, gc=False):
    """What the recommendation rests on. The counts are exact and undecayed."""

    auctions: int
    clicks: int = 0
    conversions: int = 0
    price_factor: float = 1.0
    click_factor: float = 1.0
    conversion_factor: float = 1.0
    delay_hours: float | None = None
    market_share: float = 0.0
    spent_today: float | None = None


class ContextBid(Struct, gc=False):
    """One context: its part of the campaign's forecast, and a bid of its own."""

    context: str
    forecast: Point
    bid: float | None
    forecast_at_bid: Point | None


class Recommendation(Struct, kw_only=True, gc=False):
    """A campaign's bid, as of the event time `time`."""

    schema_version: int = 1
    campaign_id: str
    sequence: int
    time: str
    expires: str
    reason: Reason
    status: Status
    bid: float | None
    bid_unit: BidUnit
    currency: str
    forecast: Point | None
    advice: Advice | None
    evidence: Evidence
    curve: list[Point]
    target_cpa: float | None = None
    daily_budget: float | None = None
    interval: Interval | None = None
    contexts: list[ContextBid] = []
    hold: Hold | None = None
    exploring: bool = False
    # Under `value`: the pcvr to bid with where the bidder has no prediction of its own.
    default_pcvr: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The message as plain JSON values."""
        plain: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self))
        return plain
