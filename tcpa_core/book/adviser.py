"""Recommendations for the campaigns of a book."""

import math
from collections.abc import Sequence

from tcpa_core.bidding.outlook import Market
from tcpa_core.bidding.planner import Plan, plan
from tcpa_core.bidding.publishing import reason_to_publish
from tcpa_core.bidding.report import CURVE_POINTS, report
from tcpa_core.book.account import Account
from tcpa_core.book.book import Book
from tcpa_core.messages import Goal
from tcpa_core.recommendation import Recommendation
from tcpa_core.state.histograms import COUNT

# A campaign that leans on the market gets no rows when the market changes, so it is looked at by the clock.
_COLD_REVIEW_SECONDS = 300.0


class Adviser:
    """Works from the book as it is now: make a new one after the book has changed.

    `time_if_none` dates recommendations until the first auction. Sequence numbers rise by 1, and to at
    least `least_sequence`.
    """

    def __init__(self, book: Book, time_if_none: float = 0.0, least_sequence: int = 1) -> None:
        self._book = book
        self._market = Market(lambda: book.history(book.peek(0)), book.config)
        self._least_sequence = least_sequence
        self.time = book.newest_time if book.newest_time > -math.inf else time_if_none

    def recommend(self, account: Account, curve_at: Sequence[float] | int = CURVE_POINTS) -> Recommendation:
        """The present recommendation, under the last published sequence number. Changes nothing."""
        result = self._plan(account)
        result.decision.sequence = account.published.sequence if account.published else 0
        return report(
            account.campaign_id, result, "requested", self._book.context_names, self._book.config, curve_at
        )

    def what_if(self, account: Account, goal: Goal | None) -> Plan:
        """The plan under another goal, free of the guards that depend on what was published."""
        return plan(self._book.history(account), goal, 0, None, self._market, self.time, self._book.config)

    def review(self, account: Account, clock: float) -> Recommendation | None:
        """The recommendation to publish, if there is one, which from here on counts as published.

        `clock` is any steady clock in seconds. It ends the minimum interval when event time stands still.
        """
        book, last = self._book, account.published
        if account.goal is None and (last is None or last.goal_version == account.goal_version):
            book.agenda.retire(account.number)
            return None
        result = self._plan(account)
        decision = result.decision
        reason = reason_to_publish(decision, result.outlook.curve, last, book.config)
        if reason:
            decision.sequence = max(last.sequence + 1 if last else 1, self._least_sequence)
            account.published = last = decision
            book.tally.note(account)
            interval = book.config.min_interval_seconds
            book.agenda.keep_quiet(account.number, self.time + interval, clock + interval)

        refresh_time = last.refresh_time if last else math.inf
        if not result.history.landscape.auctions and decision.status == "learning":
            soon = _COLD_REVIEW_SECONDS if result.outlook.sources else book.config.min_interval_seconds
            refresh_time = min(refresh_time, self.time + soon) if book.newest_time > -math.inf else 0.0
        evidence = float(result.history.landscape.sums[COUNT])
        book.agenda.reviewed(account.number, evidence, refresh_time, self.time, clock)
        if account.goal is None:
            book.agenda.retire(account.number)
        elif result.stepping:
            book.agenda.revisit(account.number)
        return (
            report(account.campaign_id, result, reason, book.context_names, book.config) if reason else None
        )

    def _plan(self, account: Account) -> Plan:
        history, config = self._book.history(account), self._book.config
        return plan(
            history, account.goal, account.goal_version, account.published, self._market, self.time, config
        )
