"""Why a bid changed, in plain words, from the notes of the two bids.

What the advertiser did comes first, then what holds the bid, then what moved in the market. A figure is named only if
it bears on the limit that binds, and moved the way that would move the bid as it did.
"""

import math
from collections.abc import Iterator

from tcpa_core.campaigns.results import notes
from tcpa_core.campaigns.results.levels import UNKNOWN, shift
from tcpa_core.campaigns.results.notes import HOLDS, STATUSES, UNITS, Note

# A figure is named if it moved this much, and by this share of the largest move.
_LEAST_SHIFT, _LEAST_SHARE, _MOST_FIGURES = 0.01, 0.4, 2
_ON_LEAVING = {
    "paused": "the campaign was resumed",
    "outside_flight": "the flight began",
    "budget_exhausted": "there is budget again",
    "no_goal": "a goal was set",
    "no_portfolio": "its portfolio has a goal now",
    "learning": "there is enough data of its own now",
    "stale": "auctions came again",
}
_ON_ENTERING = {
    "paused": "the campaign was paused",
    "outside_flight": "outside the flight",
    "budget_exhausted": "the budget was spent",
    "no_goal": "the goal was removed",
    "no_portfolio": "its portfolio has no goal",
    "learning": "too little data so far",
    "stale": "auctions stopped coming",
}
_WITH_NO_BID = {
    "target_unreachable": "no bid meets the target",
    "budget_limited": "no bid fits the budget",
    "bid_limited": "no bid within the limits meets the goal",
}
_HELD = {
    "price_jump": "held, because prices jumped",
    "tracking_silent": "outcomes stopped coming",
    "auctions_missing": "outcomes come without their auctions",
    "conversion_flood": "a flood of conversions is not believed",
}


def reasons(old: Note | None, new: Note) -> list[str]:
    """At least one. `old` is None for the oldest note that is kept."""
    status, out = STATUSES[new.status], math.isnan(new.bid)
    state = [text for text in [(_ON_ENTERING | _WITH_NO_BID).get(status)] if text and out]
    if old is None:
        return state or ["the first bid on record"]
    was = STATUSES[old.status]
    if out and status in _ON_ENTERING:
        edits = [] if "no_goal" in (was, status) else [*_edits(old, new)]
        return edits if edits and was == status else edits + state
    found = [] if was == "no_goal" else [*_edits(old, new)]
    if was != status and was in _ON_LEAVING:
        return [*found, _ON_LEAVING[was], *state]
    if old.unit != new.unit:
        return [*found, f"the bid's unit changed from {UNITS[old.unit]} to {UNITS[new.unit]}"]
    if not found and old.goal_mark != new.goal_mark:
        found.append("the goal was edited")
    rise = math.log(new.bid / old.bid) if old.bid > 0 and new.bid > 0 else 1.0 if new.bid > 0 else -1.0
    limits = [*_limits(old, new)]
    if (new.flags & notes.AT_MIN_BID and rise > 0) or (new.flags & notes.AT_MAX_BID and rise < 0):
        return found + limits
    # A small move that comes with a new goal, or with a step that was due anyway, is no part of the reason.
    stepping = old.flags & notes.STEPPING
    found += _figures(old, new, rise, abs(rise) * _LEAST_SHARE if found or stepping else 0.0) if rise else []
    if stepping and not found:
        found.append("a further step after the last change")
    return [*found, *limits, *state] or ["small changes in the estimate added up"]


def _edits(old: Note, new: Note) -> Iterator[str]:
    names = {"target": "target", "daily_budget": "daily budget", "total_budget": "total budget"}
    if (old.flags ^ new.flags) & notes.SEEKS_REVENUE:
        del names["target"]
        yield f"the goal now seeks {'revenue' if new.flags & notes.SEEKS_REVENUE else 'conversions'}"
    for field, name in names.items():
        before, after = getattr(old, field), getattr(new, field)
        if before == after:
            continue
        if math.inf in (before, after):
            yield f"the {name} was removed" if after == math.inf else f"a {name} of {_amount(after)} was set"
        else:
            yield f"the {name} changed from {_amount(before)} to {_amount(after)}"
    if shift(old.adjustment, new.adjustment):
        times = f"{math.exp(new.adjustment / 1000):.3g} times the conversion rate"
        yield f"an adjustment expects {times}" if new.adjustment else "an adjustment ended"


def _limits(old: Note, new: Note) -> Iterator[str]:
    if new.hold != old.hold:
        yield _HELD.get(HOLDS[new.hold] or "", "the input is sound again")
    if new.flags & (notes.AT_MIN_BID | notes.AT_MAX_BID):
        yield f"the bid is at its {'maximum' if new.flags & notes.AT_MAX_BID else 'minimum'}"
    elif old.flags & (notes.AT_MIN_BID | notes.AT_MAX_BID):
        yield "no bid limit holds it any more"
    elif new.flags & notes.EXPLORING and new.bid > old.bid and not old.flags & notes.EXPLORING:
        yield "bidding higher to learn"
    elif STATUSES[new.status] == "learning":
        yield "still learning"


def _figures(old: Note, new: Note, rise: float, least: float) -> list[str]:
    def moved(field: str) -> float:
        return shift(getattr(old, field), getattr(new, field))

    member = new.portfolio_price != UNKNOWN
    by_budget = bool((old.flags | new.flags) & notes.BUDGET_BINDS) and not member
    by_target = not old.flags & new.flags & notes.BUDGET_BINDS or member
    # Each with the way in which its rise moves the bid. Dearer auctions may call for a higher bid or a lower one.
    ways = {"price": 0, "click_rate": 1 if UNITS[new.unit] == "cpm" and by_target else 0}
    if by_target:
        ways |= {"conversion_rate": 1, "portfolio_price" if member else "aim": 1}
        ways |= {"revenue": 1} if new.flags & notes.SEEKS_REVENUE else {}
    if by_budget:
        ways |= {"supply": -1, "pace": 1}
    sizes = {field: abs(moved(field)) for field, way in ways.items() if way * moved(field) * rise >= 0}
    # Under a target the bid follows what a click is worth far more than what it costs.
    sizes = {field: size / (1 if ways[field] or by_budget else 2) for field, size in sizes.items()}
    least = max(min(least, 0.1), _LEAST_SHIFT, _LEAST_SHARE * max(sizes.values()))
    named = sorted((field for field in sizes if sizes[field] >= least), key=lambda field: -sizes[field])
    return [_words(field, moved(field), new) for field in named[:_MOST_FIGURES]]


def _words(field: str, moved: float, new: Note) -> str:
    share, more = f"{abs(math.expm1(moved)):.0%}", "more" if moved > 0 else "less"
    if field == "aim" and moved * new.aim > 0:
        return "spending a surplus" if moved > 0 else "making up for an overrun"
    verb = "rose" if moved > 0 else "fell"
    return {
        "price": f"prices {verb} {share}",
        "click_rate": f"the click rate {verb} {share}",
        "conversion_rate": f"the conversion rate {verb} {share}",
        "revenue": f"the revenue of a conversion {verb} {share}",
        "supply": f"the number of auctions {verb} {share}",
        "aim": f"less {'overrun is left to make up for' if moved > 0 else 'surplus is left to spend'}",
        "pace": f"the budget that is left allows {share} {more} spend",
        "portfolio_price": f"what the portfolio can pay {verb} {share}",
    }[field]


def _amount(amount: float) -> str:
    return f"{float(f'{amount:.7g}'):,.10g}"
