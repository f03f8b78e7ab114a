"""One campaign in the market of `tests.tcpa_core.learning.shop`, whose bidder follows what is published."""

from tcpa_core import Engine
from tcpa_core.campaigns.days import by_day
from tcpa_core.campaigns.recommender import Recommender
from tcpa_core.campaigns.results.score import Score
from tests.tcpa_core.learning import shop


class Story:
    """`engine` is an Engine or `Partitions`. `published` and `spend` are an independent record of what happened."""

    def __init__(self, engine=None, name="a", **goal):
        self.engine, self.name, self.hour, self.bid = engine or Engine(), name, 0, shop.RIGHT_BID
        self.published, self.spend, self.conversions, self._due = [], [], [], 0.0
        self.goal = {"campaign_id": name, "target_cpa": shop.TARGET} | goal
        self.engine.set_goal(self.goal)

    def edit(self, **changes):
        self.goal |= changes
        self.engine.set_goal(self.goal)
        return self.publish()

    def run(self, hours, *, cvr=shop.PCVR, revenue=None, follows=True, **market):
        for _ in range(hours):
            bid = self.bid if follows else shop.RIGHT_BID
            played = shop.auctions(
                self.hour / 24, (self.hour + 1) / 24, bid=bid, campaign=self.name, **market
            )
            wins, outcomes = [*filter(shop.won, played)], []
            for auction in wins:
                own = auction["candidates"][0]
                self._due += own["pctr"] * cvr
                if self._due >= 1:
                    self._due -= 1
                    times = dict.fromkeys(("time", "auction_time"), auction["time"])
                    outcomes.append(
                        {"campaign_id": self.name, "type": "conversion", "revenue": revenue} | times
                    )
            self.engine.add_auctions(played)
            self.engine.add_outcomes(outcomes)
            self.spend.append(sum(auction["candidates"][1]["bid_cpm"] / 1000 for auction in wins))
            self.conversions.append(len(outcomes))
            self.hour += 1
            self.publish()
        return self

    def publish(self):
        for recommendation in self.engine.publish():
            if recommendation.campaign_id == self.name:
                self.published.append(recommendation)
                self.bid = recommendation.bid or 0.0
        return self

    @property
    def campaigns(self):
        return self.engine.state if isinstance(self.engine, Engine) else self.engine.home(self.name).campaigns

    @property
    def score(self):
        return Score.of(self.campaigns.find(self.name).published)

    def days(self, count=120):
        return by_day(self.campaigns, Recommender(self.campaigns), self.campaigns.find(self.name), count).days

    def changes(self, since_day=0):
        return [change for day in self.days()[since_day:] for change in day.changes]
