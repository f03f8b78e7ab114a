"""The portfolios' goals, their members here, and what the members in other partitions add."""

import math
import zlib

import msgspec
import numpy as np

from tcpa_core.arrays import Floats, Ints, Records, compiled, with_room
from tcpa_core.ingest.goals import EVERY_CAMPAIGN
from tcpa_core.messages import Goal
from tcpa_core.policy.budget import whats_left
from tcpa_core.policy.plan import Joint
from tcpa_core.policy.planner import strict_price
from tcpa_core.policy.portfolio import Share, curve_of, summed
from tcpa_core.policy.terms import Terms, in_force

# The spend that no share shows yet is kept under this share of what is left of a portfolio's budget.
_MOST_UNSEEN = 0.25


class Portfolios:
    """Every partition has every portfolio's goal, and so works out the same price from the same shares."""

    def __init__(self, partitions: int) -> None:
        self.goals: dict[str, Goal] = {}
        self.members: dict[str, set[int]] = {}  # by number; also of a portfolio that has no goal
        self.changed: set[str] = set()  # those whose share here has changed since it was last sent
        self.waiting: set[int] = set()  # members that cannot be reviewed until their portfolio is whole
        self._prices: dict[str, tuple[Joint, float]] = {}
        self._others_count = partitions - 1
        self._versions: dict[str, int] = {}
        self._shares: dict[str, dict[int, Share]] = {}
        self._others: dict[str, dict[int, Share]] = {}
        self._joint: dict[str, Joint | None] = {}
        self._turn = 0
        self._moment: object = None
        # By number: since which turn a member's share is outdated; infinite if it is not, and NaN for no member.
        self._outdated: Records = np.zeros(0)
        # Whether its share can wait until it is reviewed, and what it has spent that its share does not show.
        self._settled: Records = np.zeros(0, bool)
        self._unseen: Records = np.zeros(0)
        self._unwoken: set[str] = set()  # those that have changed since `take_news`
        self._left: dict[str, float] = {}
        self._names: Records = np.zeros(0, object)

    def make_room(self, count: int) -> None:
        self._outdated, self._names = (
            with_room(self._outdated, count, np.nan),
            with_room(self._names, count, None),
        )
        self._settled, self._unseen = with_room(self._settled, count), with_room(self._unseen, count)

    def set_goal(self, portfolio_id: str, goal: Goal | None) -> None:
        self.goals.pop(portfolio_id, None)
        self._versions.pop(portfolio_id, None)
        if goal:
            self.goals[portfolio_id], self._versions[portfolio_id] = (
                goal,
                zlib.crc32(msgspec.json.encode(goal)),
            )
        self._shares.pop(portfolio_id, None)
        self._prices.pop(portfolio_id, None)
        self._left.pop(portfolio_id, None)
        self._touch(portfolio_id)
        for name in self.members if portfolio_id == EVERY_CAMPAIGN else [portfolio_id]:
            self._outdated[list(self.members.get(name, ()))] = -np.inf

    def move(self, number: int, old: Goal | None, new: Goal | None) -> None:
        """A campaign's goal has changed."""
        if old and old.portfolio_id is not None:
            name, self._outdated[number] = str(old.portfolio_id), np.nan
            self.members[name].discard(number)
            self._shares.get(name, {}).pop(number, None)
            self._touch(name)
            if not self.members[name]:
                del self.members[name]
        if new and new.portfolio_id is not None:
            self.members.setdefault(str(new.portfolio_id), set()).add(number)
            self._touch(str(new.portfolio_id))
            self._outdated[number], self._names[number] = -np.inf, str(new.portfolio_id)

    def in_force(self, goal: Goal) -> tuple[Goal, int]:
        """A campaign's goal with what it shares, and the version of that."""
        name, everyone = str(goal.portfolio_id), self.goals.get(EVERY_CAMPAIGN)
        portfolio = None if goal.portfolio_id is None else self.goals.get(name)
        version = self._versions.get(EVERY_CAMPAIGN, 0) + (self._versions[name] if portfolio else 0)
        return in_force(goal, portfolio, everyone), version

    def version(self, portfolio_id: str) -> int:
        return self._versions[portfolio_id]

    def gained(self, numbers: Ints, spends: Floats) -> None:
        """Input has come for these campaigns, members or not."""
        if self.members:
            self._turn += 1
            _note_input(self._outdated, self._unseen, numbers, spends, self._turn)

    def reviewed(self, number: int) -> None:
        self._settled[number] = False

    def begin(self, moment: object) -> None:
        """All shares are outdated when this is not what it was the last time."""
        if moment != self._moment:
            self._moment, self._turn = moment, self._turn + 1
            np.minimum(self._outdated, self._turn, out=self._outdated)

    @property
    def lacks_shares(self) -> bool:
        return bool(self.members) and bool((self._outdated == -np.inf).any())

    def outdated(self, pressing: bool) -> Ints:
        """The members whose shares are to be worked out again, those that have waited longest first.

        A settled member's is `pressing` only after its review, or when the budget may be running out unseen.
        """
        numbers = np.flatnonzero(self._outdated < np.inf) if self.members else np.zeros(0, np.int64)
        if pressing:
            names, unseen = self._names[numbers].tolist(), dict[str, float]()
            for name, spend in zip(names, self._unseen[numbers].tolist(), strict=True):
                unseen[name] = unseen.get(name, 0.0) + spend
            most = _MOST_UNSEEN / (self._others_count + 1)
            short = {name for name, spend in unseen.items() if spend > most * self._left.get(name, math.inf)}
            running_out = np.array([name in short for name in names], bool) & (self._unseen[numbers] > 0)
            numbers = numbers[running_out | ~self._settled[numbers] | (self._outdated[numbers] == -np.inf)]
        return numbers[np.argsort(self._outdated[numbers], kind="stable")]

    def update(self, number: int, portfolio_id: str, share: Share | None, settled: bool) -> None:
        self._outdated[number], self._settled[number], self._unseen[number] = np.inf, settled, 0.0
        if share:
            self._shares.setdefault(portfolio_id, {})[number] = share
            self._touch(portfolio_id)

    def take_news(self) -> list[str]:
        """The portfolios with members here that have changed since the last call."""
        news, self._unwoken = self._unwoken, set()
        return sorted(news & self.members.keys())

    def own_share(self, portfolio_id: str, now: float) -> Share | None:
        """Of all members here; None until each has been worked out under the present goal."""
        shares = self._shares.get(portfolio_id, {})
        if portfolio_id not in self.goals or len(shares) < len(self.members.get(portfolio_id, ())):
            return None
        terms = Terms.of(self.goals[portfolio_id])
        midnight = terms.day(max(now, terms.start))[1]
        return summed([shares[number] for number in sorted(shares)], self._versions[portfolio_id], midnight)

    def hear(self, partition: int, portfolio_id: str, share: Share) -> None:
        self._others.setdefault(portfolio_id, {})[partition] = share
        self._joint.pop(portfolio_id, None)
        self._unwoken.add(portfolio_id)

    def has_members_in(self, partition: int, portfolio_id: str) -> bool:
        share = self._others.get(portfolio_id, {}).get(partition)
        return share is None or share.members > 0

    def joint(self, portfolio_id: str, now: float) -> Joint | None:
        """None while any part is missing, for the rest would take the whole budget."""
        if portfolio_id not in self._joint:
            self._joint[portfolio_id] = None
            version, others = self._versions.get(portfolio_id), self._others.get(portfolio_id, {})
            shares = [share for _, share in sorted(others.items()) if share.version == version]
            if len(shares) == self._others_count and (own := self.own_share(portfolio_id, now)):
                whole = summed([own, *shares], own.version, own.standing.midnight)
                goal = in_force(self.goals[portfolio_id], None, None)
                variance = 1 / whole.precision if whole.precision else math.inf
                terms = Terms.of(goal)
                self._joint[portfolio_id] = Joint(
                    goal, terms, curve_of(whole), whole.standing, whole.members, variance
                )
                self._left[portfolio_id] = whats_left(terms, whole.standing)[0]
        return self._joint[portfolio_id]

    def has_moved(self, portfolio_id: str, joint: Joint, now: float, threshold: float) -> bool:
        """Whether the price is this share away from where it first was, or was when the answer was last yes.

        At first only an order to stay out is news: settled members need no review for having a new owner.
        """
        seen, old = self._prices.get(portfolio_id, (None, None))
        if seen is joint:
            return False
        new = strict_price(joint, now)
        moved = not new if old is None else abs(new - old) > threshold * old
        self._prices[portfolio_id] = joint, new if moved or old is None else old
        return moved

    def _touch(self, portfolio_id: str) -> None:
        self._joint.pop(portfolio_id, None)
        self._unwoken.add(portfolio_id)
        if portfolio_id != EVERY_CAMPAIGN:
            self.changed.add(portfolio_id)


@compiled
def _note_input(outdated: Floats, unseen: Floats, numbers: Ints, spends: Floats, turn: int) -> None:
    for i in range(len(numbers)):
        if not np.isnan(outdated[numbers[i]]):
            outdated[numbers[i]] = min(outdated[numbers[i]], turn)
            unseen[numbers[i]] += spends[i]
