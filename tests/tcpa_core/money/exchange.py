"""A rude little exchange for the properties of money, with books of its own that owe nothing to the product.

Bidders obey `BidTable`, have no cap, and are in no auction while they stay out.
"""

import heapq
import itertools
import math
import random
import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from streamer.client import BidTable
from tcpa_core import DoubtfulGoal, Engine

HOUR, DAY, START = 3_600, 86_400, 1_767_571_200
PCTR, PCVR, REVENUE, AUCTIONS_AN_HOUR = 0.5, 0.2, 7.0, 12
WILD_RIVAL = 300.0
HIGHEST_PRICE = 1e6  # of a click, which keeps a bid per thousand within the limit on input


@dataclass
class Tracker:
    """What becomes of a campaign's outcomes on their way."""

    late_share: float = 0.0
    late_hours: float = 0.0
    lost_clicks: float = 0.0
    lost_conversions: float = 0.0
    sent_twice: bool = False  # under one id
    flood: int = 1  # copies of each conversion, under new ids
    names_costs: bool = True


@dataclass
class Campaign:
    """`price` is the usual one of a click. In the context `dear` it is `dear_factor` times that."""

    name: str
    price: float
    per_click: bool = True
    first_price: bool = False
    spread: float = 0.5  # of the log of the price; with 0 there is a reserve and no rival
    wild_rivals: bool = False
    dear_factor: float = 1.0
    auctions_an_hour: int = AUCTIONS_AN_HOUR
    tracker: Tracker = field(default_factory=Tracker)
    highest_price: float = 0.0
    auctions: int = 0


class Charge(NamedTuple):
    """One slot won. `expected` and `variance` are of what it will cost, and `cost` is what it really does."""

    time: float
    campaign: str
    expected: float
    variance: float
    cost: float


class Exchange:
    def __init__(self, campaigns, seed, **settings):
        self.campaigns, self.now, self._rng = {c.name: c for c in campaigns}, START, random.Random(seed)
        self.engine, self.table = Engine(min_auctions=10, **settings), BidTable(lambda: self.now, seed=seed)
        self.charges = []
        self.bills = {}  # that the engine has been told, by id: the auction's time, the campaign and the amount
        self.clicks, self.conversions = {}, {}  # likewise, with no amount
        self.credited = set()
        self._on_their_way, self._ids = [], itertools.count()

    def set_goal(self, goal):
        with warnings.catch_warnings(action="ignore", category=DoubtfulGoal):
            self.engine.set_goal(goal)

    def publish(self):
        published = self.engine.publish()
        for advice in published:
            self.table.apply(advice.campaign_id.encode(), msgspec.json.encode(advice))
        return published

    def follow(self, hours, step=0.25):
        """Trade with bids that are renewed at every step. Returns what was published."""
        published = []
        for _ in range(round(hours / step)):
            self.trade(step)
            published += self.publish()
        return published

    def spend(self, first_day, end_day, name=None):
        """What the slots won between two days really cost."""
        start, end = START + first_day * DAY, START + end_day * DAY
        return sum(c.cost for c in self.charges if start <= c.time < end and name in (None, c.campaign))

    def answer(self, name, context=None):
        return self.table.bid(name, pctr=PCTR, pcvr=PCVR, context=context, predicted_revenue=REVENUE)

    def trade(self, hours, quiet=False):
        """Bidders place the bids that are in force now, for all of these hours."""
        start, seconds, auctions = self.now, hours * HOUR, []
        for campaign in () if quiet else self.campaigns.values():
            for _ in range(round(hours * campaign.auctions_an_hour)):
                auctions += self._auction(campaign, start + self._rng.random() * (seconds - 2))
        self.now += seconds
        clock = {"time": self.now - 0.5, "candidates": [{"bid_cpm": 1}]}
        self.engine.add_auctions(map(msgspec.json.encode, [*auctions, clock]))
        arrived = []
        while self._on_their_way and self._on_their_way[0][0] < self.now:
            arrived.append(heapq.heappop(self._on_their_way)[2])
        self.report(arrived)

    def report(self, outcomes):
        for outcome in outcomes:
            name, key = outcome["campaign_id"], outcome["outcome_id"]
            if outcome["type"] == "retraction":
                self.credited.add(key)
            elif outcome["type"] == "click":
                self.clicks[key] = outcome["auction_time"], name
                if "cost" in outcome:
                    self.bills[key] = outcome["auction_time"], name, outcome["cost"]
            elif outcome["revenue"] > 0:
                self.conversions[key] = outcome["auction_time"], name
        self.engine.add_outcomes(outcomes)

    def withdraw(self, name, share):
        """Credit some clicks and retract some conversions, even those on their way, and refund some others."""
        waiting = [(one["outcome_id"], one["campaign_id"]) for *_, one in self._on_their_way]
        known = [(key, owner) for key, (_, owner) in (self.clicks | self.conversions).items()]
        chosen = [key for key, owner in known + waiting if owner == name and self._rng.random() < share]
        base = {"campaign_id": name, "time": self.now - 1}
        self.report([base | {"type": "retraction", "outcome_id": key} for key in chosen[::2]])
        refund = base | {"type": "conversion", "revenue": -REVENUE}
        self.report([refund | {"outcome_id": key} for key in chosen[1::2] if key in self.conversions])

    def billed(self, counts):
        """Of the bills whose time and campaign `counts` accepts."""
        return math.fsum(
            bill[2] for key, bill in self.bills.items() if key not in self.credited and counts(*bill[:2])
        )

    def _auction(self, campaign, time):
        rng, context = self._rng, self._rng.choice(["cheap", "dear"])
        price = campaign.price * math.exp(campaign.spread * rng.gauss(0, 1))
        price *= campaign.dear_factor if context == "dear" else 1.0
        price *= WILD_RIVAL if campaign.wild_rivals and rng.random() < 0.01 else 1.0
        answer = self.answer(campaign.name, context)
        bid = 1.5 * campaign.price if answer is None else answer.cpc
        bid, price = min(bid, HIGHEST_PRICE), min(price, HIGHEST_PRICE)
        if not bid:
            return []
        campaign.highest_price, campaign.auctions = max(campaign.highest_price, price), campaign.auctions + 1
        ad = {"campaign_id": campaign.name, "pctr": PCTR, "pcvr": PCVR, "predicted_revenue": REVENUE}
        ad |= {"bid_cpc": bid} if campaign.per_click else {"bid_cpm": 1000 * PCTR * bid}
        ad |= {"participation_rate": answer.participation} if answer else {}
        auction = {"time": time, "context": context, "candidates": [ad]}
        auction |= {"pricing": "first_price"} if campaign.first_price else {}
        if campaign.spread:
            auction["candidates"].append({"bid_cpm": 1000 * PCTR * price})
        else:
            auction["floor_cpc"] = price
        if bid >= price * (1 - 1e-9):
            self._win(campaign, time, bid if campaign.first_price else min(price, bid))
        return [auction]

    def _win(self, campaign, time, price):
        rng, name, tracker = self._rng, campaign.name, campaign.tracker
        clicked = rng.random() < PCTR
        if campaign.per_click:
            self.charges.append(Charge(time, name, PCTR * price, PCTR * price**2, price * clicked))
        else:
            self.charges.append(Charge(time, name, PCTR * price, 0.0, PCTR * price))
            self.bills[next(self._ids)] = time, name, PCTR * price
        base = {"campaign_id": name, "auction_time": time}
        if clicked and rng.random() >= tracker.lost_clicks:
            cost = {"cost": price} if campaign.per_click and tracker.names_costs else {}
            self._send(tracker, base | cost | {"type": "click", "time": time + 1})
        if clicked and rng.random() < PCVR and rng.random() >= tracker.lost_conversions:
            sale = base | {"type": "conversion", "time": time + rng.expovariate(1 / 600), "revenue": REVENUE}
            for _ in range(tracker.flood):
                self._send(tracker, sale)

    def _send(self, tracker, outcome):
        outcome = outcome | {"outcome_id": next(self._ids)}
        for _ in range(1 + tracker.sent_twice):
            late = tracker.late_hours * HOUR * (self._rng.random() < tracker.late_share)
            heapq.heappush(self._on_their_way, (outcome["time"] + late, next(self._ids), outcome))
