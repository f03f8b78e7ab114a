"""Portfolios that lack a goal or members, and flights that are over."""

from collections.abc import Iterator

from msgspec.structs import replace

from streamer.tools.check.findings import Finding, listed
from streamer.tools.check.sample import Sample
from tcpa_core.ingest.goals import EVERY_CAMPAIGN
from tcpa_core.messages import Goal
from tcpa_core.times import format_time, parse_time


def check_portfolios(sample: Sample) -> Iterator[Finding]:
    named = {str(goal.portfolio_id) for goal in sample.goals.values() if goal.portfolio_id is not None}
    if "goal" not in sample.partial:
        if absent := named - sample.portfolios.keys():
            what = f"There is no goal for {listed(absent, 'portfolio')} that campaigns name."
            yield Finding(
                "error", "no_portfolio", what, "Set it with `tcpa goal set portfolio:ID`, or mend the id."
            )
        if empty := sample.portfolios.keys() - named - {EVERY_CAMPAIGN}:
            what = f"No campaign is a member of {listed(empty, 'portfolio')}."
            yield Finding("warning", "empty_portfolio", what, "Give each member's goal that `portfolio_id`.")
    first = min((parse_time(auction.time) for auction, _ in sample.auctions), default=0.0)
    goals = goals_in_force(sample).items()
    ended = [
        name
        for name, goal in goals
        if goal.end is not None and parse_time(goal.end) <= first and not goal.paused
    ]
    if over := sample.campaigns.keys() & ended:
        what = f"The flight ended before the first auction here, {format_time(first)}, in {listed(over)}."
        yield Finding("warning", "flight_over", what, "They get no bid. Move `end`, unless that is meant.")


def goals_in_force(sample: Sample) -> dict[str, Goal]:
    """The campaigns' goals, a member's with its portfolio's objective and end."""

    def joined(goal: Goal) -> Goal:
        if goal.portfolio_id is None or (shared := sample.portfolios.get(str(goal.portfolio_id))) is None:
            return goal
        names = ("target_cpa", "target_roas", "maximize", "end", "paused")
        return replace(goal, **{name: getattr(shared, name) or getattr(goal, name) for name in names})

    return {name: joined(goal) for name, goal in sample.goals.items()}
