"""Pages of campaigns: one from each partition, merged into one. Only the campaigns on a page are read."""

import heapq
from collections import Counter
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from streamer.service.http.ordering import Order, Place, cursor, rank, ranks
from tcpa_core.arrays import Floats, Ints
from tcpa_core.campaigns.campaign import Campaign
from tcpa_core.campaigns.campaigns import Campaigns
from tcpa_core.campaigns.results.notes import STATUSES
from tcpa_core.campaigns.statuses import needs_attention
from tcpa_core.recommendation import BidUnit, Hold, Status


class Query(NamedTuple):
    """An empty text selects all."""

    search: str
    status: str
    after: Place
    limit: int
    portfolio: str
    order: Order


class Line(Struct, gc=False):
    """A campaign's goal, and the gist of what was last published for it.

    A member has its portfolio's objective and its own budgets. `spend` and `conversions` are a day's forecast.
    `off_target` is 0.2 where results have cost 20% more than the target allows; a member has its portfolio's.
    """

    campaign_id: str
    status: Status
    target_cpa: float | None = None
    daily_budget: float | None = None
    bid: float | None = None
    bid_unit: BidUnit | None = None
    hold: Hold | None = None
    target_roas: float | None = None
    maximize: Literal["conversions", "revenue"] | None = None
    total_budget: float | None = None
    portfolio_id: str | None = None
    spend: float | None = None
    conversions: float | None = None
    needs_attention: bool = False
    off_target: float | None = None
    far_off_target: bool = False
    weekly_budget: float | None = None
    monthly_budget: float | None = None
    suspended: bool = False

    def place(self, order: Order) -> Place:
        return rank(order, self.needs_attention, self.spend, self.off_target), self.campaign_id


class Listing(Struct):
    """`counts` is by status, over all that the search and the portfolio select; `total` heeds the status filter too."""

    campaigns: list[Line]
    next: str | None
    total: int
    counts: dict[Status, int]
    currency: str
    missing_partitions: list[int] = []


def list_campaigns(campaigns: Campaigns, query: Query) -> Listing:
    ids, needle = campaigns.index.names.tolist(), query.search.casefold()
    found = np.arange(1, len(ids))  # the first is the pooled market
    if needle:
        found = found[np.array([needle in name.casefold() for name in ids[1:]], bool)]
    if query.portfolio:
        found = found[np.isin(found, list(campaigns.portfolios.members.get(query.portfolio, ())))]
    statuses = campaigns.statuses.statuses(found)
    counts = {STATUSES[i]: count for i, count in enumerate(np.bincount(statuses).tolist()) if count}
    if query.status:
        found = found[(np.array(STATUSES) == query.status)[statuses]]
    own, (least, last) = ranks(query.order, campaigns.statuses, found), query.after
    later = own > least
    later[own == least] = [ids[number] > last for number in found[own == least].tolist()]
    chosen = _first(found[later], own[later], ids, query.limit)
    lines = [_line(campaigns, campaigns.peek(number)) for number in chosen]
    after = cursor(query.order, lines[-1].place(query.order)) if later.sum() > len(lines) else None
    return Listing(lines, after, len(found), counts, campaigns.config.currency)


def merge(parts: list[Listing], query: Query, currency: str, missing: Iterable[int] = ()) -> Listing:
    """The parts answer one query, for different partitions."""
    limit, order = query.limit, query.order
    lines = sorted((line for part in parts for line in part.campaigns), key=lambda line: line.place(order))
    more = len(lines) > limit or any(part.next for part in parts)
    counts: Counter[Status] = Counter()
    for part in parts:
        counts.update(part.counts)
    return Listing(
        lines[:limit],
        cursor(order, lines[:limit][-1].place(order)) if more else None,
        sum(part.total for part in parts),
        dict(sorted(counts.items())),
        currency,
        sorted({*missing, *(number for part in parts for number in part.missing_partitions)}),
    )


def _first(numbers: Ints, own: Floats, ids: list[str], count: int) -> list[int]:
    """By rank and id. Many campaigns may share the last rank on the page, so those are not all sorted."""
    edge = np.partition(own, count - 1)[count - 1] if len(own) > count else np.inf
    ahead = zip(own[own < edge].tolist(), numbers[own < edge].tolist(), strict=True)
    chosen = [number for _, number in sorted(ahead, key=lambda pair: (pair[0], ids[pair[1]]))]
    return chosen + heapq.nsmallest(count - len(chosen), numbers[own == edge].tolist(), key=ids.__getitem__)


def _line(campaigns: Campaigns, campaign: Campaign) -> Line:
    line = Line(campaign.campaign_id, campaign.status)
    if campaign.goal:
        goal = campaigns.portfolios.in_force(campaign.goal)[0]
        line.target_cpa, line.target_roas, line.maximize = goal.target_cpa, goal.target_roas, goal.maximize
        line.daily_budget, line.total_budget = goal.daily_budget, goal.total_budget
        line.weekly_budget, line.monthly_budget = goal.weekly_budget, goal.monthly_budget
        line.suspended = bool(goal.suspended)
        line.portfolio_id = None if goal.portfolio_id is None else str(goal.portfolio_id)
    if last := campaign.published:
        line.bid, line.bid_unit, line.hold = last.bid, last.unit, last.hold
        if last.bid is not None:
            line.spend, line.conversions = last.spend, last.conversions
    line.off_target, line.far_off_target = campaigns.statuses.scores.verdict(campaign.number)
    line.needs_attention = needs_attention(line.status, line.hold, line.far_off_target)
    return line
