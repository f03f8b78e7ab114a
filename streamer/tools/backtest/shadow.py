"""A shadow run over a log: what tcpa would have published, hour by hour, with nobody following it."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from itertools import groupby, islice
from math import inf
from pathlib import Path
from typing import Final

import msgspec

from streamer.page.report import write_report
from streamer.tools.backtest.lessons import Lessons
from streamer.tools.backtest.screening import Screen
from streamer.tools.backtest.session import progress, temporary_spool
from streamer.tools.backtest.spool import Spool
from tcpa_core import Engine
from tcpa_core.campaigns.campaigns import Campaigns
from tcpa_core.campaigns.days import USUAL_DAYS
from tcpa_core.config import Config
from tcpa_core.times import DAY, HOUR

_BATCH: Final = 5_000
_encode = msgspec.json.Encoder().encode


def replay_with_report(fill: Callable[[Engine], object], config: Config, path: Path) -> Engine:
    """The engine that `fill` has filled, which has published nothing. Raises UserError."""
    with temporary_spool() as spool:
        fill(engine := Screen(spool, config))
        write_report(path, engine.state, partial(shadow_run, spool, config))
    return engine


def shadow_run(spool: Spool, config: Config, shown: set[str]) -> Campaigns:
    """Publishes for the `shown` campaigns and their portfolios, over the days that a report has."""
    engine, lessons = Engine(**asdict(config)), Lessons()
    goals = spool.goals.values()
    portfolios = {goal.portfolio_id for goal in goals if str(goal.campaign_id) in shown} - {None}
    for goal in goals:
        if goal.campaign_id is None or str(goal.campaign_id) in shown or goal.portfolio_id in portfolios:
            engine.set_goal(_encode(goal))
    if not engine.campaigns():
        return engine.state

    def learn(since: float, until: float) -> None:
        for event in spool.events(since, until):
            lessons.hold(event)
        engine.add_outcomes(map(_encode, lessons.due(until)))

    last, read_until = spool.finish()[1], -inf
    with progress(spool.auction_count) as advance:
        for hour, auctions in groupby(spool.auctions(), lambda auction: auction[0] // HOUR):
            messages = (message for _, message in auctions)
            while batch := list(islice(messages, _BATCH)):
                engine.add_auctions(batch)
                advance(len(batch))
            # The last bid knows all the outcomes, as the recommendation beside it does.
            end = (hour + 1) * HOUR if (hour + 1) * HOUR <= last else inf
            learn(read_until, end)
            read_until = end
            if end > last - (USUAL_DAYS + 1) * DAY:
                engine.publish()
    return engine.state
