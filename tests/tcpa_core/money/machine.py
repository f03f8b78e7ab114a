"""What must always hold of spend and bids, as a state machine over goals, edits, prices and broken trackers.

Each assertion names its rule. `python -m tests.tcpa_core.money.machine EXAMPLES SEED` makes a long run.
"""

import math
import sys
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from tcpa_core.times import parse_time
from tests.tcpa_core.money.exchange import (
    AUCTIONS_AN_HOUR,
    DAY,
    HOUR,
    PCTR,
    PCVR,
    REVENUE,
    Campaign,
    Exchange,
    Tracker,
)

MULTIPLE = 5
PORTFOLIOS = ("p", "q")
# The shortfall of clicks that the books put down to luck, and as much real luck as ten thousand runs may see.
LUCK_DEVIATIONS = 2.5 + 5
SLACK = 1 + 1e-9

one_of = st.sampled_from
who, hours = st.integers(0, 1), one_of([0.25, 1, 3, 6, 12])
markets = st.fixed_dictionaries(
    {
        "per_click": one_of([True, True, False]),
        "first_price": one_of([False, False, True]),
        "spread": one_of([0.5, 0.0, 1.0]),
        "wild_rivals": st.booleans(),
        "dear_factor": one_of([1.0, 1.0, 3.0, 30.0]),
    }
)
# A target is in usual prices, and a budget in days of buying everything at the usual price.
wishes = st.fixed_dictionaries(
    {
        "objective": one_of(["target_cpa", "target_cpa", "target_roas", "maximize"]),
        "target": one_of([1.0, 0.01, 0.3, 3.0]),
        "budget": one_of(
            [None, None, "daily_budget", "daily_budget", "weekly_budget", "monthly_budget", "total_budget"]
        ),
        "size": one_of([0.3, 0.02, 1.0, 1e4]),
        "strategy": one_of(["flat", "value"]),
        "extra": one_of(
            [None] * 5 + ["unpaced", "window", "min_bid", "max_bid", "sale", "paused", "suspended"]
        ),
    }
)
trackers = st.builds(
    Tracker,
    late_share=one_of([0.0, 0.5, 1.0]),
    late_hours=one_of([2, 24]),
    lost_clicks=one_of([0.0, 0.0, 0.5, 1.0]),
    lost_conversions=one_of([0.0, 0.9, 1.0]),
    sent_twice=st.booleans(),
    flood=one_of([1, 1, 20]),
    names_costs=one_of([True, True, False]),
)


class Money(RuleBasedStateMachine):
    @initialize(
        decades=st.floats(-3, 3),
        kinds=st.lists(markets, min_size=1, max_size=2),
        own=st.tuples(wishes, wishes),
        shared=st.tuples(wishes, wishes),
        member=st.booleans(),
        zone=one_of(["UTC", "America/Los_Angeles", "Asia/Kolkata"]),
        luck=st.integers(0, 2**32),
    )
    def open(self, decades, kinds, own, shared, member, zone, luck):
        self.usual_price, self.zone = 10**decades, ZoneInfo(zone)
        campaigns = [
            Campaign(name, self.usual_price, **kind) for name, kind in zip("ab", kinds, strict=False)
        ]
        self.market = Exchange(campaigns, luck)
        self.goals, self.everyone = {}, {}
        self.homes = {campaign.name: [] for campaign in campaigns}  # from when it was in which portfolio
        self.last_bids = {}  # under the present goals, by campaign and context
        self.newest = {}
        self.first_loss = math.inf  # of clicks that never come
        for name, wish in zip(PORTFOLIOS, shared, strict=True):
            self._set(self._goal(wish, {"portfolio_id": name}))
        for campaign, wish in zip(campaigns, own, strict=False):
            self._set(
                self._goal(wish, {"campaign_id": campaign.name} | ({"portfolio_id": "p"} if member else {}))
            )
        self._trade(6)

    @rule(length=hours, times=st.integers(1, 3))
    def trade(self, length, times):
        for _ in range(times):
            self._trade(length)

    @rule(number=who, wish=wishes, portfolio=one_of([None, None, *PORTFOLIOS]), length=hours)
    def edit_a_goal(self, number, wish, portfolio, length):
        ids = {"campaign_id": self._campaign(number).name} | (
            {"portfolio_id": portfolio} if portfolio else {}
        )
        self._set(self._goal(wish, ids))
        self._trade(length)

    @rule(portfolio=one_of(PORTFOLIOS), wish=wishes, length=hours)
    def edit_a_portfolio(self, portfolio, wish, length):
        self._set(self._goal(wish, {"portfolio_id": portfolio}))
        self._trade(length)

    @rule(order=one_of(["paused", "suspended"]), length=hours)
    def stop_everyone_for_a_while(self, order, length):
        self._set({"portfolio_id": "*", order: True})
        self._trade(length)
        self._set({"portfolio_id": "*"})

    @rule(number=who, factor=one_of([1e-3, 0.2, 1.0, 5.0, 1e3]), length=hours)
    def move_prices(self, number, factor, length):
        self._campaign(number).price = self.usual_price * factor
        self._trade(length)

    @rule(number=who, tracker=trackers, length=hours)
    def break_a_tracker(self, number, tracker, length):
        self._campaign(number).tracker = tracker
        if tracker.lost_clicks:
            self.first_loss = min(self.first_loss, self.market.now)
        self._trade(length)
        self._trade(length)

    @rule(number=who, share=one_of([0.1, 1.0]))
    def withdraw_outcomes(self, number, share):
        self.market.withdraw(self._campaign(number).name, share)
        self.first_loss = min(self.first_loss, self.market.now - DAY)  # credits lower the rate as losses do
        self._trade(0.25)

    @rule(days=one_of([1, 16]))
    def let_time_pass(self, days):
        self.market.trade(24 * days, quiet=True)
        self._publish()
        self._trade(1)

    def teardown(self):
        """Rule 5: with sound input and prices at which half of the auctions are worth it, a campaign buys again."""
        if sys.exception() or not hasattr(self, "market"):
            return
        campaign, plain = self._campaign(0), {"campaign_id", "strategy", "timezone", "pacing"}
        goal = self.goals[campaign.name]
        if goal.keys() - plain not in ({"target_cpa"}, {"target_roas"}):
            # It loses whatever else may keep it from buying.
            goal = {field: goal[field] for field in plain} | {"target_cpa": self.usual_price / PCVR}
            self._set(goal)
        self.market.campaigns = {campaign.name: campaign}
        campaign.tracker, campaign.dear_factor, campaign.price = Tracker(), 1.0, 0.7 * self._worth(goal)
        self._comes_back(campaign.name)

    def _comes_back(self, name):
        for _ in range(2 * 14):
            won = len(self.market.charges)
            self._trade(12)
            if len(self.market.charges) - won >= 0.25 * 12 * AUCTIONS_AN_HOUR and not self.newest[name].hold:
                return
        raise AssertionError(f"rule 5: two weeks after all was mended, {name} has {self.newest[name]}")

    def _campaign(self, number):
        campaigns = list(self.market.campaigns.values())
        return campaigns[number % len(campaigns)]

    def _goal(self, wish, ids):
        now, extra, budget = self.market.now, wish["extra"], wish["budget"]
        goal = ids | {"strategy": wish["strategy"], "timezone": self.zone.key, "pacing": extra != "unpaced"}
        cpa = wish["target"] * self.usual_price / PCVR
        objectives = {
            "target_cpa": cpa,
            "target_roas": min(max(REVENUE / cpa, 1e-6), 1e6),
            "maximize": "conversions",
        }
        goal[wish["objective"]] = objectives[wish["objective"]]
        if budget := budget or ("daily_budget" if "maximize" in goal else None):
            goal[budget] = wish["size"] * self.usual_price * PCTR * AUCTIONS_AN_HOUR * 24
        if budget == "total_budget":
            # A campaign may join a portfolio long after, when only its midnights are still edges.
            start = now // HOUR * HOUR - HOUR if "campaign_id" in ids else self._periods()[0]
            goal |= {"start": start, "end": start + 20 * DAY}
        if extra == "window" and "maximize" not in goal:
            goal["target_window"] = "3d"
        if extra in ("min_bid", "max_bid"):
            goal[extra] = self.usual_price * (0.1 if extra == "min_bid" else 20)
        if extra == "sale":
            goal["adjustments"] = [{"start": now + HOUR, "end": now + DAY, "conversion_rate": 2}]
        return goal | ({extra: True} if extra in ("paused", "suspended") else {})

    def _set(self, goal):
        name = goal.get("campaign_id") or goal["portfolio_id"]
        if name == "*":
            self.everyone = {order: goal.get(order) for order in ("paused", "suspended")}
        elif goal != self.goals.get(name):
            self.goals[name], self.last_bids = goal, {}
        if (homes := self.homes.get(name)) is not None and (homes or "portfolio_id" in goal):
            # A campaign brings its earlier spend to its first portfolio.
            homes.append((self.market.now if homes else -math.inf, goal.get("portfolio_id")))
        self.market.set_goal(goal)
        self._publish()

    def _trade(self, length):
        self.market.trade(length)
        self._publish()

    def _publish(self):
        for advice in self.market.publish():
            self.newest[advice.campaign_id] = advice
            self._check_books(advice)
            self._check_ceiling(advice)
            self._check_hold(advice)
        for name in sorted(self.market.campaigns.keys() & self.goals.keys()):
            self._check_orders(name)

    # What the goals say, worked out without the product.

    def _periods(self):
        """The starts of the day, the week and the month, at the time of the newest auction."""
        day = datetime.fromtimestamp(self.market.now - 0.5, self.zone).replace(
            hour=0, minute=0, second=0, microsecond=0
        )
        return [moment.timestamp() for moment in (day, day - timedelta(day.weekday()), day.replace(day=1))]

    def _above(self, name):
        """The campaign's goal, and then its portfolio's."""
        goal = self.goals[name]
        return [goal, *([self.goals[goal["portfolio_id"]]] if "portfolio_id" in goal else [])]

    def _worth(self, goal):
        """Of a click that converts as predicted."""
        return PCVR * (goal.get("target_cpa") or REVENUE / goal["target_roas"])

    def _counts_for(self, goal, start, end=math.inf):
        def counts(time, name):
            if "campaign_id" in goal:
                return start <= time < end and name == goal["campaign_id"]
            home = next((home for since, home in reversed(self.homes[name]) if since <= time), None)
            return start <= time < end and home == goal["portfolio_id"]

        return counts

    def _paced_budgets(self, name):
        """Each amount, and a test of whether a time and a campaign count against it."""
        goals = self._above(name)
        for goal in goals:
            own_start = max(one.get("start", -math.inf) for one in (goals if goal is goals[0] else [goal]))
            fields = "daily_budget", "weekly_budget", "monthly_budget", "total_budget"
            for field, start in zip(fields, [*self._periods(), own_start], strict=True):
                if field in goal and (goal["pacing"] or field != "daily_budget"):
                    yield goal[field], self._counts_for(goal, start)

    # The properties.

    def _check_books(self, advice):
        goals = self._above(advice.campaign_id)
        ends = [goal.get("end", math.inf) for goal in goals]
        figures = [(advice.achieved, goals[0], min(ends))]
        figures += [(advice.portfolio.achieved, goals[1], ends[1])] if advice.portfolio else []
        for achieved, goal, end in figures:
            billed = self.market.billed(self._counts_for(goal, parse_time(achieved.since) - 1e-3, end))
            assert math.isclose(achieved.billed, billed, rel_tol=1e-9, abs_tol=0.001), (
                f"books: {billed} in {advice}"
            )
            assert achieved.spend >= achieved.billed, f"books: {advice}"

    def _check_ceiling(self, advice):
        bids = [bid for one in (advice, *advice.contexts) if (bid := one.bid)]
        assert all(bid <= (advice.ceiling or 0) for bid in bids), f"rule 1: {advice}"
        goals, campaign = self._above(advice.campaign_id), self.market.campaigns.get(advice.campaign_id)
        if not campaign or campaign.auctions < 10:
            return  # its curve is the market's
        per_click = {"cpc": 1, "cpm": 1 / (1000 * PCTR), "conversion": PCVR, "revenue": PCVR * REVENUE}[
            advice.bid_unit
        ]
        if "maximize" in goals[-1]:
            # A curve that has been moved to a new level of prices has moved its highest one too.
            most = MULTIPLE * 8 * campaign.highest_price
        else:
            most = MULTIPLE * self._worth(goals[-1]) * self._highest_rate()
            most *= 2 if any("adjustments" in goal for goal in goals) else 1
        limits = [goal.get(limit, 0) for goal in goals for limit in ("min_bid", "max_bid")]
        for bid in (*bids, *(later.bid or 0 for later in advice.upcoming)):
            assert bid <= max(most / per_click, *limits, 1e-6 * MULTIPLE) * 1.001, (
                f"rule 1: over {most} in {advice}"
            )

    def _highest_rate(self):
        """The most conversions for each one predicted that any campaign's reports could justify."""
        rates = [1.0]
        for name in self.homes:
            clicks, sales = (
                sum(owner == name and key not in self.market.credited for key, (_, owner) in known.items())
                for known in (self.market.clicks, self.market.conversions)
            )
            rates.append(
                (sales + 5)
                / (PCVR * min(clicks, PCTR * sum(c.campaign == name for c in self.market.charges)) + 5)
            )
        return 4 * max(rates)

    def _check_hold(self, advice):
        last = self.last_bids.get(advice.campaign_id)
        bids = {None: advice.bid} | {part.context: part.bid for part in advice.contexts}
        if advice.hold and last and advice.bid_unit == last["unit"]:
            for context, bid in [*bids.items(), *((None, later.bid) for later in advice.upcoming)]:
                assert (bid or 0) <= last.get(context, last[None]) * SLACK, (
                    f"rule 4: after {last} came {advice}"
                )
        if advice.bid:
            self.last_bids[advice.campaign_id] = bids | {"unit": advice.bid_unit}

    def _check_orders(self, name):
        market, goals, advice = self.market, self._above(name), self.newest[name]
        market.now -= 0.5  # the time of the newest auction
        now, answers = market.now, [market.answer(name, context) for context in (None, "cheap", "dear")]
        market.now += 0.5
        out = [answer is not None and not answer.cpc and answer.participation == 1 for answer in answers]
        told = [*goals, self.everyone]
        in_flight = all(goal.get("start", 0) <= now < goal.get("end", math.inf) for goal in goals)
        if any(goal.get("paused") for goal in told) or not in_flight:
            assert all(out), f"rule 2: {name} was told to stop, and has {answers}"
        elif any(goal.get("suspended") for goal in told):
            assert answers == [None] * 3, f"rule 3: {name} is suspended, and has {answers}"
        elif any(out):
            spent = any(
                amount <= self._most_committed(counts) for amount, counts in self._paced_budgets(name)
            )
            assert advice.status == "budget_exhausted" and spent, (
                f"rule 3: nothing says to stay out in {advice}"
            )
        else:
            for amount, counts in self._paced_budgets(name):
                assert market.billed(counts) < amount * SLACK, (
                    f"rule 2: {amount} has been billed, and {advice}"
                )
                self._check_real_spend(amount, counts, advice)

    def _most_committed(self, counts):
        expected = sum(charge.expected for charge in self.market.charges if counts(*charge[:2]))
        return (self.market.billed(counts) + 4 * expected) * SLACK

    def _check_real_spend(self, amount, counts, advice):
        """While a bidder still bids, its real spend has passed the budget by no more than the luck of its clicks.

        Clicks that are lost for over a day, with no sound past to show it, pass for a lower click rate.
        """
        if self.market.now <= self.first_loss + DAY:
            charges = [charge for charge in self.market.charges if counts(*charge[:2])]
            luck = LUCK_DEVIATIONS * math.sqrt(sum(charge.variance for charge in charges))
            spend = sum(charge.cost for charge in charges)
            assert spend <= amount * SLACK + luck, f"rule 2: {spend} of {amount} is spent, and {advice}"


def run(examples, number, shrink=False):
    """`number` is the seed."""
    phases = [Phase.generate, Phase.shrink] if shrink else [Phase.generate]
    chosen = settings(
        max_examples=examples,
        stateful_step_count=10,
        deadline=None,
        database=None,
        phases=phases,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(number)(lambda: Money()), settings=chosen)


if __name__ == "__main__":
    run(int(sys.argv[1]), int(sys.argv[2]))
    print(f"no violation in {int(sys.argv[1]):,} examples")
