"""A decision, with all that it was made from."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from tcpa_core.config import Config
from tcpa_core.landscape.curve import Curve
from tcpa_core.learning.forecast import Forecast
from tcpa_core.messages import Goal
from tcpa_core.policy.envelope import Anchor, Bounds
from tcpa_core.policy.optimiser import Aim
from tcpa_core.policy.publishing import Decision
from tcpa_core.policy.standing import Standing
from tcpa_core.policy.terms import Terms
from tcpa_core.recommendation import Advice, Point, Status


class Joint(NamedTuple):
    """A portfolio as a whole."""

    goal: Goal
    terms: Terms
    curve: Curve
    standing: Standing
    members: int
    log_variance: float


class Later(NamedTuple):
    time: float
    status: Status
    bid: float | None
    participation: float = 1.0


class ContextOffer(NamedTuple):
    """`part` is what the campaign's one bid buys in the context."""

    key: int
    part: Point
    bid: float | None
    forecast: Point | None


@dataclass(slots=True)
class Plan:
    """`goal` is the one in force, and `curve` is at the adjustment in force. `last` is what the bid may step from."""

    decision: Decision
    view: Forecast
    curve: Curve
    config: Config
    goal: Goal | None = None
    terms: Terms | None = None
    joint: Joint | None = None
    last: Decision | None = None
    anchor: Anchor | None = None  # in the bid's present unit
    awaits_portfolio: bool = False  # whose other members' figures have not all come
    portfolio_spent_until: float | None = None
    standing: Standing | None = None
    bounds: Bounds | None = None
    throttled_to: float = math.inf  # a day's spend
    contexts: list[ContextOffer] = field(default_factory=list)
    aim: Aim | None = None
    price: float | None = None  # of a further unit of value, in a portfolio
    forecast: Point | None = None
    advice: Advice | None = None
    out_until: float | None = None
    upcoming: list[Later] = field(default_factory=list)
    budget_binds: bool = False
    exploring: bool = False
    stepping: bool = False  # the bid is a step on the way to the best one
