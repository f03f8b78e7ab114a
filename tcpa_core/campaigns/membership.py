"""Which portfolio each part of a campaign's spend belongs to.

A campaign brings all its earlier spend to its first portfolio. From then on spend stays where it was made, so a
portfolio's totals keep what its former members spent, and nothing counts for two.
"""

import math
from collections.abc import Sequence

from msgspec import Struct

from tcpa_core.books.periods import Span
from tcpa_core.books.spend import ALWAYS
from tcpa_core.limits import MAX_FLIGHT_DAYS, MAX_MOVES
from tcpa_core.messages import Goal
from tcpa_core.times import DAY


class Tenure(Struct, frozen=True, array_like=True, gc=False):
    """From the end of the tenure before, up to the second `until`, the campaign was in this portfolio, or in none."""

    portfolio_id: str | None
    until: int


def portfolio_of(goal: Goal | None) -> str | None:
    return None if goal is None or goal.portfolio_id is None else str(goal.portfolio_id)


def after_move(
    former: tuple[Tenure, ...], old: str | None, new: str | None, now: float
) -> tuple[Tenure, ...]:
    """`now` is the time of the newest auction. Before the first one, there is nothing to leave behind."""
    if old == new or now == -math.inf or (old is None and not former):
        return former
    until = math.floor(now) + 1
    if not former or former[-1].until < until:
        former = (*former, Tenure(old, until))
    kept = [tenure for tenure in former if tenure.until > now - (MAX_FLIGHT_DAYS + 1) * DAY]
    if len(kept) > MAX_MOVES:
        kept = [Tenure(None, kept[-MAX_MOVES].until), *kept[1 - MAX_MOVES :]]
    return tuple(kept)


def spans_by_portfolio(former: Sequence[Tenure], present: str | None) -> dict[str, Sequence[Span]]:
    """The times of the auctions that count for each portfolio."""
    if not former:
        return {} if present is None else {present: ALWAYS}
    spans: dict[str, list[Span]] = {}
    ends = [*(float(tenure.until) for tenure in former), math.inf]
    names = [*(tenure.portfolio_id for tenure in former), present]
    for name, start, end in zip(names, [-math.inf, *ends], ends, strict=False):
        if name is not None:
            spans.setdefault(name, []).append((start, end))
    return dict(spans)
