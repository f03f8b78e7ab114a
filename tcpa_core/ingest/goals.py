"""Checking a goal."""

from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

from msgspec.structs import replace

from tcpa_core.ingest.decoding import BadMessage, Decoder, Raw, currency_fault
from tcpa_core.messages import Goal

_decoder = Decoder(Goal)
_zone_names = lru_cache(maxsize=1)(available_timezones)


def read_goal(raw: Raw, currency: str) -> Goal:
    """The goal with its ids as strings. Raises BadMessage."""
    goal = _decoder.one(raw)
    if fault := currency_fault(goal.currency, currency):
        raise BadMessage(*fault)
    if goal.min_bid is not None and goal.max_bid is not None and goal.min_bid > goal.max_bid:
        raise BadMessage("invalid", f"`min_bid` {goal.min_bid:g} is above `max_bid` {goal.max_bid:g}")
    if goal.timezone is not None and goal.timezone not in _zone_names():
        raise BadMessage(
            "invalid", f"`timezone` is {goal.timezone!r}; expected an IANA name such as Europe/Paris"
        )
    contexts = tuple(map(str, goal.contexts)) if goal.contexts else None
    return replace(goal, campaign_id=str(goal.campaign_id), contexts=contexts)


def budget_zone(goal: Goal) -> ZoneInfo:
    return ZoneInfo(goal.timezone or "UTC")
