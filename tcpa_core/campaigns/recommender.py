"""Recommendations for a set of campaigns."""

import math
import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

from msgspec.structs import replace

from tcpa_core.campaigns.campaign import Campaign
from tcpa_core.campaigns.campaigns import Campaigns
from tcpa_core.campaigns.results.keeping import keep_results
from tcpa_core.campaigns.tolerance import Tolerance, tolerance_of
from tcpa_core.learning.beliefs import Priors
from tcpa_core.learning.calendar import Calendar
from tcpa_core.learning.forecast import ANY_CVR, forecast
from tcpa_core.learning.history import History
from tcpa_core.learning.market import Market
from tcpa_core.learning.pool import Sample
from tcpa_core.learning.refit import given_of, is_settled
from tcpa_core.learning.sample import sample_of
from tcpa_core.learning.timeline import QUARTER
from tcpa_core.messages import Goal
from tcpa_core.policy.budget import whats_left
from tcpa_core.policy.plan import Plan
from tcpa_core.policy.planner import aim_of, curve_at, decide
from tcpa_core.policy.portfolio import Share, share_of
from tcpa_core.policy.publishing import Decision, reason_to_publish, retire_if_idle
from tcpa_core.policy.report import CURVE_POINTS, repeated, report
from tcpa_core.policy.standing import standing_of
from tcpa_core.policy.terms import Terms
from tcpa_core.recommendation import Recommendation
from tcpa_core.times import DAY, HOUR

# A campaign that leans on the market gets no rows when the market changes, so it is looked at by the clock.
_COLD_REVIEW_SECONDS = 300.0
_PANEL_IDLE_SECONDS = 30 * DAY


class Recommender:
    """Works from the campaigns as they are now: make a new one after they have changed.

    `time_if_none` dates recommendations until the first auction. Sequence numbers rise by 1, and to at
    least `least_sequence`. It finishes its surveys before it answers, unless the caller runs them `in_steps`.
    """

    def __init__(
        self, campaigns: Campaigns, time_if_none: float = 0.0, least_sequence: int = 1, in_steps: bool = False
    ) -> None:
        self._campaigns, self._config = campaigns, campaigns.config
        self._least_sequence, self._surveyed = least_sequence, in_steps
        self.time = campaigns.newest_time if campaigns.newest_time > -math.inf else time_if_none
        self._market = Market(lambda: campaigns.history(campaigns.peek(0)), self.time, campaigns.config)

    def survey_panel(self) -> Iterator[None]:
        """Bring the priors up to date. It pauses after each campaign."""
        campaigns, panel = self._campaigns, self._campaigns.panel
        if self.time // HOUR != panel.hour:
            panel.outdated.update(panel.members)
            panel.hour = self.time // HOUR
        # A campaign's own sample is no part of its prior.
        for number in sorted(panel.outdated) if campaigns.count + campaigns.partitions > 2 else ():
            history = campaigns.history(campaign := campaigns.peek(number))
            panel.update(number, self._sample(campaign, history))
            if (
                max(history.ledger.newest_outcome, history.landscape.newest_time)
                < self.time - _PANEL_IDLE_SECONDS
            ):
                panel.drop(number)
            yield

    def survey_portfolios(self, pressing: bool = False) -> Iterator[None]:
        """Likewise for the members' shares of their portfolios: all, or those that cannot wait."""
        campaigns, portfolios = self._campaigns, self._campaigns.portfolios
        portfolios.begin((self.time // QUARTER, campaigns.panel.changes))
        for number in portfolios.outdated(pressing).tolist():
            if (campaign := campaigns.peek(number)).goal:
                name = str(campaign.goal.portfolio_id)
                share, settled = self._share(campaign, name) if name in portfolios.goals else (None, False)
                portfolios.update(number, name, share, settled)
            yield

    def wake_members(self) -> None:
        """Put on the schedule the members whose portfolio has become whole, or has changed its price."""
        self._finish_survey()
        schedule, portfolios = self._campaigns.schedule, self._campaigns.portfolios
        for name in portfolios.take_news():
            if joint := portfolios.joint(name, self.time):
                members = portfolios.members[name]
                if waiting := portfolios.waiting & members:
                    schedule.hurry(list(waiting))
                    portfolios.waiting -= waiting
                if portfolios.has_moved(name, joint, self.time, self._config.bid_threshold):
                    spent = whats_left(joint.terms, joint.standing)[0] <= 0
                    (schedule.hurry if spent else schedule.revisit)(list(members))

    def recommend(self, campaign: Campaign, curve_at: Sequence[float] | int = CURVE_POINTS) -> Recommendation:
        """The present recommendation, under the last published sequence number. Changes nothing."""
        self._finish_survey()
        plan = self._decide(self._plan(campaign, campaign.goal, campaign.published))
        plan.decision.sequence = campaign.published.sequence if campaign.published else 0
        return report(campaign.campaign_id, plan, "requested", self._campaigns.context_names, curve_at)

    def what_if(self, campaign: Campaign, goal: Goal | None) -> Plan:
        """The plan under another goal, free of the guards that depend on what was published."""
        self._finish_survey()
        return self._decide(self._plan(campaign, goal, None))

    def review(self, campaign: Campaign, clock: float) -> Recommendation | None:
        """The recommendation to publish, if there is one, which from here on counts as published.

        `clock` is any steady clock in seconds. It ends the minimum interval when event time stands still.
        """
        campaigns, config, last = self._campaigns, self._config, campaign.published
        schedule, number = campaigns.schedule, campaign.number
        if campaign.goal is None and (last is None or last.goal_version == campaign.goal_version):
            schedule.retire(number)
            return None
        if campaigns.is_dormant(campaign):
            schedule.reviewed(number, Tolerance(self.time), math.inf, clock)
            return None
        self._finish_survey()
        plan = self._plan(campaign, campaign.goal, last)
        if self._awaits_its_portfolio(plan):
            schedule.retire(number)
            campaigns.portfolios.waiting.add(number)
            return None
        decision, landscape = decide(plan).decision, plan.view.history.landscape
        deadline, decision.refresh_time = (
            decision.refresh_time,
            min(decision.refresh_time, self._renewal_time),
        )
        idle = retire_if_idle(decision, last, max(landscape.newest_time, plan.out_until or 0.0), config)
        decision.refresh_time = min([decision.refresh_time, *(later.time for later in plan.upcoming)])
        reason = reason_to_publish(decision, plan.curve, last, config, idle)
        # A look at the budget may come early, and then only a spent one is news that cannot wait.
        early = reason not in (None, "goal_changed") and schedule.is_quiet(number, self.time, clock)
        if early := early and not (plan.out_until and last and last.bid):
            reason = None
        keep_results(campaigns, campaign, plan, reason)
        tolerance = tolerance_of(plan)
        if reason:
            self._count_as_published(campaign, last := decision, clock)
            if decision.bid and not plan.upcoming:
                tolerance.repeat_until = min(deadline, self.time + config.ttl_seconds)
        elif campaign.tolerance:
            tolerance.repeat_until = campaign.tolerance.repeat_until
        self._keep(campaign, tolerance if tolerance.settled and not early else None, published=bool(reason))

        refresh_time = last.refresh_time if last else math.inf
        if not landscape.auctions and decision.status == "learning" and not idle:
            soon = _COLD_REVIEW_SECONDS if plan.view.sources else config.min_interval_seconds
            refresh_time = min(refresh_time, self.time + soon) if campaigns.newest_time > -math.inf else 0.0
        schedule.reviewed(number, tolerance, refresh_time, clock)
        if plan.joint:
            campaigns.portfolios.reviewed(number)
        if campaign.goal is None:
            schedule.retire(number)
        elif plan.stepping or early:
            schedule.revisit(number)
        return report(campaign.campaign_id, plan, reason, campaigns.context_names) if reason else None

    def may_repeat(self, campaign: Campaign) -> bool:
        """Whether its last recommendation is recent, and nothing since can have changed it materially."""
        until = campaign.tolerance.repeat_until if campaign.tolerance else 0.0
        return self.time < until and self._campaigns.schedule.is_unchanged(campaign.number, self.time)

    def repeat(self, campaign: Campaign, message: Recommendation, clock: float) -> Recommendation:
        """Renew a campaign that `may_repeat` with no review. `message` is what its last review published."""
        last, tolerance = campaign.published, campaign.tolerance
        assert last and tolerance
        decision = replace(last, time=self.time, refresh_time=min(self._renewal_time, tolerance.repeat_until))
        self._count_as_published(campaign, decision, clock)
        self._campaigns.schedule.resume(campaign.number, tolerance, decision.refresh_time)
        return repeated(message, decision, self._config)

    @property
    def _renewal_time(self) -> float:
        return self.time + self._config.ttl_seconds / 2

    def _count_as_published(self, campaign: Campaign, decision: Decision, clock: float) -> None:
        last, pause = campaign.published, self._config.min_interval_seconds
        decision.sequence = max(last.sequence + 1 if last else 1, self._least_sequence)
        campaign.published = decision
        self._campaigns.statuses.note(campaign)
        self._campaigns.schedule.keep_quiet(campaign.number, self.time + pause, clock + pause)

    def _keep(self, campaign: Campaign, tolerance: Tolerance | None, published: bool) -> None:
        """With the campaign, so that its next owner need not review it. What is published is stored at once."""
        if tolerance and campaign.goal:
            tolerance.shared_version = self._campaigns.portfolios.in_force(campaign.goal)[1]
        if not published and (tolerance or campaign.tolerance):
            self._campaigns.mark_changed(campaign)
        campaign.tolerance = tolerance

    def _finish_survey(self) -> None:
        if not self._surveyed:
            self._surveyed = True
            for _ in chain(self.survey_panel(), self.survey_portfolios()):
                pass

    def _plan(
        self, campaign: Campaign, goal: Goal | None, last: Decision | None, with_portfolio: bool = True
    ) -> Plan:
        campaigns, config, now, version = self._campaigns, self._config, self.time, 0
        if goal:
            goal, version = campaigns.portfolios.in_force(goal)
        pool, name = campaigns.panel.pool, campaign.campaign_id
        priors = Priors(pool.rate(name), pool.revenue(name), pool.delay(name))
        view = forecast(
            campaigns.history(campaign),
            goal,
            priors,
            partial(campaigns.fits.of, name),
            self._market,
            now,
            config,
        )
        if (rate := view.calendar.rate_at(now)) != 1:
            version += zlib.crc32(rate.hex().encode())
        decision = Decision(
            campaign.goal_version, now, math.inf, "no_goal", None, view.unit, None, 0.0, 0.0, 0, version
        )
        plan = Plan(decision, view, view.curve, config, goal)
        if last and last.unit == view.unit and decision.answers_the_same_goal(last):
            plan.last = last
        if with_portfolio and goal and goal.portfolio_id is not None:
            plan.joint = campaigns.portfolios.joint(str(goal.portfolio_id), now)
        return plan

    def _awaits_its_portfolio(self, plan: Plan) -> bool:
        goal = plan.goal
        if (
            goal is None
            or plan.joint
            or goal.paused
            or goal.portfolio_id not in self._campaigns.portfolios.goals
        ):
            return False
        return self.time < Terms.of(goal).end

    def _decide(self, plan: Plan) -> Plan:
        if self._awaits_its_portfolio(plan):
            plan.decision.status = "no_portfolio"
            return plan
        return decide(plan)

    def _share(self, campaign: Campaign, portfolio_id: str) -> tuple[Share, bool]:
        """And whether the campaign is settled."""
        portfolios, plan = self._campaigns.portfolios, self._plan(campaign, campaign.goal, None, False)
        assert plan.goal
        view, own, whole = plan.view, Terms.of(plan.goal), Terms.of(portfolios.goals[portfolio_id])
        time = max(self.time, whole.start)
        curve = curve_at(plan, time)
        caps = (
            standing_of(view, own, time, False)
            if min(own.daily_budget, own.total_budget) < math.inf
            else None
        )
        aim, out_until = aim_of(curve, own, caps, time)
        may_bid = not plan.goal.paused and out_until is None and own.start <= time < own.end
        landscape = view.history.landscape
        present = not landscape.spans or self.time - landscape.newest_time <= self._config.stale_after_seconds
        present = present and not self._campaigns.is_dormant(campaign)
        precision = 1 / view.beliefs.log_variance if view.beliefs.counted else 0.0
        standing = standing_of(view, whole, time, True)
        version = portfolios.version(portfolio_id)
        share = share_of(curve, aim if may_bid else None, present, version, precision, standing)
        return share, is_settled(view.beliefs.given)

    def _sample(self, campaign: Campaign, history: History) -> Sample | None:
        """With no prior from other campaigns."""
        goal = self._campaigns.portfolios.in_force(campaign.goal or Goal(campaign.campaign_id))[0]
        given = given_of(history, Calendar.of(goal), Priors(), goal.cvr or ANY_CVR, self.time, self._config)
        return sample_of(history.ledger, given)
