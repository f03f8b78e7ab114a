"""A closed loop on a real log of market prices and clicks: bid first, learn afterwards.

The log has one slot, a second price per thousand and no conversions, so a click stands for one. The engine
sees every auction's price, as an exchange would, but only the clicks on impressions that its own bids won.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tcpa_core.evaluation.following import STEPS_PER_DAY, Recommender, obey
from tcpa_core.evaluation.hindsight import Bid, Flags, Floats
from tcpa_core.evaluation.market_spec import DAY, START
from tcpa_core.recommendation import Recommendation


class PriceLog(NamedTuple):
    """Auctions in order of time."""

    price_cpm: Floats
    pctr: Floats
    clicked: Flags


def bid_through(log: PriceLog, engine: Recommender, goal: Mapping[str, Any], days: int) -> Flags:
    """Which auctions are won, with the log spread evenly over `days` and the bid renewed each quarter hour.

    The bidder has no bid of its own, so it logs zeros until it is given one. It never bids more than is left
    of the goal's daily budget.
    """
    engine.set_goal(goal)
    campaign, count = goal["campaign_id"], len(log.price_cpm)
    time = START + days * DAY * np.arange(count) / count
    step = np.arange(count) * days * STEPS_PER_DAY // count
    won = np.zeros(count, dtype=bool)
    published: Recommendation | None = None
    for number in range(days * STEPS_PER_DAY):
        if number % STEPS_PER_DAY == 0:
            left = goal.get("daily_budget", np.inf)
        rows = np.flatnonzero(step == number)
        bid = obey(published, None) or Bid(0.0, "cpm")
        auctions, outcomes = [], []
        for row, offer in zip(
            rows.tolist(), bid.ecpm(log.pctr[rows], np.ones(len(rows))).tolist(), strict=True
        ):
            price, when, offer = float(log.price_cpm[row]), float(time[row]), min(offer, max(1000 * left, 0))
            own = {"campaign_id": campaign, "bid_cpm": offer, "pctr": float(log.pctr[row]), "pcvr": 1.0}
            rival = {"bid_cpm": price}
            won[row] = offer > 0 and offer >= price
            if won[row]:
                own |= {"position": 1, "cost_cpm": price}
                left -= price / 1000
            else:
                rival["position"] = 1
            auctions.append({"time": when, "slots": 1, "candidates": [own, rival]})
            if won[row] and log.clicked[row]:
                outcome = {"campaign_id": campaign, "time": when, "auction_time": when}
                outcomes += [outcome | {"type": "click"}, outcome | {"type": "conversion"}]
        engine.add_auctions(auctions)
        engine.add_outcomes(outcomes)
        published = next((r for r in engine.publish() if r.campaign_id == campaign), published)
    return won
