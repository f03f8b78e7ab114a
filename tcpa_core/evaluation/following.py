"""The loop itself: bidders in the simulated market follow an engine, and it learns from their auctions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Final, Protocol

from tcpa_core.engine import Engine
from tcpa_core.evaluation.hindsight import Bid
from tcpa_core.evaluation.market import Market
from tcpa_core.evaluation.market_spec import DAY
from tcpa_core.evaluation.trace import Trace, traces
from tcpa_core.recommendation import Recommendation
from tcpa_core.times import parse_time

STEPS_PER_DAY: Final = 96


class Recommender(Protocol):
    """The part of `Engine` that a closed loop uses."""

    def set_goal(self, goal: Mapping[str, Any], /) -> object: ...
    def add_auctions(self, auctions: Iterable[bytes], /) -> object: ...
    def add_outcomes(self, outcomes: Iterable[Mapping[str, Any]], /) -> object: ...
    def publish(self) -> Iterable[Recommendation]: ...


class Polled:
    """An engine whose `recommend` is read every few steps, in place of what it would publish."""

    def __init__(self, engine: Engine, every_steps: int) -> None:
        self._engine, self._every_steps = engine, every_steps
        self._campaigns: list[str] = []
        self._steps = 0

    def set_goal(self, goal: Mapping[str, Any], /) -> None:
        if "campaign_id" in goal and goal["campaign_id"] not in self._campaigns:
            self._campaigns.append(goal["campaign_id"])
        self._engine.set_goal(goal)

    def add_auctions(self, auctions: Iterable[bytes], /) -> None:
        self._engine.add_auctions(auctions)

    def add_outcomes(self, outcomes: Iterable[Mapping[str, Any]], /) -> None:
        self._engine.add_outcomes(outcomes)

    def publish(self) -> list[Recommendation]:
        self._steps += 1
        return [] if self._steps % self._every_steps else list(map(self._engine.recommend, self._campaigns))


def obey(advice: Recommendation | None, own_bid: Bid | None, now: float) -> Bid | None:
    """A bidder's rule: take the bid that is in force `now`; with none, use its own unless it was told to stop.

    Unlike the client it keeps a bid that has expired, so that a silent engine is judged by its last word.
    """
    if advice is None:
        return own_bid
    if (advice.start and now < parse_time(advice.start)) or (advice.end and now >= parse_time(advice.end)):
        return None
    amount, status, participation = advice.bid, advice.status, advice.participation
    for later in advice.upcoming:
        if parse_time(later.start) <= now:
            amount, status, participation = later.bid, later.status, later.participation
    if amount is not None:
        return Bid(amount, advice.bid_unit, participation)
    return own_bid if status in ("learning", "stale", "no_goal") else None


def _bid(market: Market, campaign_id: str, advice: Recommendation | None, own_bid: Bid | None) -> Bid | None:
    bid = obey(advice, own_bid, market.now)
    predicts = market.spec.campaigns[market.spec.numbers[campaign_id]].logs_revenue
    if advice and bid and bid.unit == "revenue" and not predicts:
        if not advice.default_revenue:
            return own_bid
        return bid._replace(amount=bid.amount * advice.default_revenue, unit="conversion")
    return bid


def follow(
    market: Market,
    engine: Recommender | None,
    goals: Sequence[Mapping[str, Any]],
    own_bids: Mapping[str, Bid | None],
    days: int,
    *,
    steps_per_day: int = STEPS_PER_DAY,
    later_goals: Sequence[tuple[float, Mapping[str, Any]]] = (),
) -> dict[str, Trace]:
    """Run the loop and return the trace of each campaign in `own_bids`. With no engine, they keep those bids.

    A bid is held for a whole step, and bidders have no budget cap of their own: overspending shows in full.
    Each of `later_goals` is set when its time has come, before the engine next publishes.
    """
    published: dict[str, Recommendation] = {}
    rounds, placed, in_force = [], [], []
    waiting = sorted(later_goals, key=lambda pair: pair[0])
    if engine:
        for goal in goals:
            engine.set_goal(goal)
    for _ in range(days * steps_per_day):
        bids = {
            campaign: _bid(market, campaign, published.get(campaign), own)
            for campaign, own in own_bids.items()
        }
        played = market.step(DAY / steps_per_day, bids)
        rounds.append(played)
        placed.append(bids)
        in_force.append(published)
        if engine:
            engine.add_auctions(played.auctions_json())
            engine.add_outcomes(played.outcomes)
            while waiting and waiting[0][0] <= market.now:
                engine.set_goal(waiting.pop(0)[1])
            published = published | {advice.campaign_id: advice for advice in engine.publish()}
    return traces(rounds, placed, in_force, steps_per_day)
