"""The loop itself: bidders in the simulated market follow an engine, and it learns from their auctions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Final, NamedTuple, Protocol

from tcpa_core.engine import Engine
from tcpa_core.evaluation.hindsight import Bid, Entries, Result
from tcpa_core.evaluation.market import Market
from tcpa_core.evaluation.market_spec import DAY
from tcpa_core.recommendation import Recommendation

STEPS_PER_DAY: Final = 96


class Recommender(Protocol):
    """The part of `Engine` that a closed loop uses."""

    def set_goal(self, goal: Mapping[str, Any], /) -> object: ...
    def add_auctions(self, auctions: Iterable[Mapping[str, Any]], /) -> object: ...
    def add_outcomes(self, outcomes: Iterable[Mapping[str, Any]], /) -> object: ...
    def publish(self) -> Iterable[Recommendation]: ...


class Polled:
    """An engine whose `recommend` is read every few steps, in place of what it would publish."""

    def __init__(self, engine: Engine, every_steps: int) -> None:
        self._engine, self._every_steps = engine, every_steps
        self._campaigns: list[str] = []
        self._steps = 0

    def set_goal(self, goal: Mapping[str, Any], /) -> None:
        self._campaigns.append(goal["campaign_id"])
        self._engine.set_goal(goal)

    def add_auctions(self, auctions: Iterable[Mapping[str, Any]], /) -> None:
        self._engine.add_auctions(auctions)

    def add_outcomes(self, outcomes: Iterable[Mapping[str, Any]], /) -> None:
        self._engine.add_outcomes(outcomes)

    def publish(self) -> list[Recommendation]:
        self._steps += 1
        return [] if self._steps % self._every_steps else list(map(self._engine.recommend, self._campaigns))


class Step(NamedTuple):
    """A quarter of an hour of one campaign, with the recommendation that was in force."""

    recommendation: Recommendation | None
    bid: Bid | None
    expected: Result
    counted: Result
    entries: Entries


def obey(recommendation: Recommendation | None, own_bid: Bid | None) -> Bid | None:
    """A bidder's rule: take the recommended bid; with none, use its own unless it was told to stop."""
    if recommendation is None:
        return own_bid
    if recommendation.bid is not None:
        return Bid(recommendation.bid, recommendation.bid_unit)
    return own_bid if recommendation.status in ("learning", "stale", "no_goal") else None


def follow(
    market: Market,
    engine: Recommender | None,
    goals: Sequence[Mapping[str, Any]],
    own_bids: Mapping[str, Bid | None],
    days: int,
) -> dict[str, list[Step]]:
    """Run the loop and return the steps of each campaign in `own_bids`. With no engine, they keep those bids.

    A bid is held for a whole step, and bidders have no budget cap of their own: overspending shows in full.
    """
    published: dict[str, Recommendation] = {}
    traces: dict[str, list[Step]] = {campaign: [] for campaign in own_bids}
    if engine:
        for goal in goals:
            engine.set_goal(goal)
    for _ in range(days * STEPS_PER_DAY):
        bids = {campaign: obey(published.get(campaign), own) for campaign, own in own_bids.items()}
        played = market.step(DAY / STEPS_PER_DAY, bids)
        for campaign, trace in traces.items():
            results = played.expected(campaign), played.counted(campaign), played.entries(campaign)
            trace.append(Step(published.get(campaign), bids[campaign], *results))
        if engine:
            engine.add_auctions(played.auctions())
            engine.add_outcomes(played.outcomes)
            published |= {recommendation.campaign_id: recommendation for recommendation in engine.publish()}
    return traces
