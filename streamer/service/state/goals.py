"""Applying goals to a partition: which of two is the later, and keeping the portfolios' with the state."""

import zlib
from collections.abc import Iterable

from streamer.service.state import records
from streamer.service.state.codec import pack, unpack
from streamer.service.state.packets import GoalPacket, PortfolioPacket
from streamer.service.state.records import PortfolioHead, Record
from tcpa_core.arrays import Ints
from tcpa_core.campaigns.campaign import GoalSource
from tcpa_core.campaigns.campaigns import Campaigns
from tcpa_core.ingest.goals import PORTFOLIO_KEY_PREFIX
from tcpa_core.messages import Goal
from tcpa_core.names import Names


class StoredGoals:
    def __init__(self, campaigns: Campaigns, stored: Iterable[tuple[bytes, bytes]]) -> None:
        self._campaigns, self.newest_time = campaigns, 0.0
        self._portfolios = {key[1:].decode(): unpack(value, records.PORTFOLIO) for key, value in stored}
        self._unsaved: set[str] = set()
        for name, head in self._portfolios.items():
            campaigns.set_portfolio_goal(name, head.goal)

    def note(self, source: GoalSource | None) -> None:
        if source:
            self.newest_time = max(self.newest_time, source.time)

    def apply(self, packet: GoalPacket, positions: Ints, fresh: Ints) -> list[tuple[str, int]]:
        """Returns the id and the position of each goal refused for the limit on campaigns."""
        stream, refused = zlib.crc32(f"{packet.lane.identity} {packet.lane.partition}".encode()), []
        apply = self._for_portfolio if isinstance(packet, PortfolioPacket) else self._for_campaign
        for place in fresh.tolist():
            source = GoalSource(stream, int(positions[place]), packet.times[place])
            if not apply(packet.ids[place], packet.goals[place], source):
                refused.append((packet.ids[place], source.position))
        return refused

    def unsaved(self) -> list[Record]:
        return [
            (records.PORTFOLIO_PREFIX + name.encode(), pack(self._portfolios[name])) for name in self._unsaved
        ]

    def saved(self) -> None:
        self._unsaved.clear()

    def _for_campaign(self, name: str, goal: Goal | None, source: GoalSource) -> bool:
        campaigns = self._campaigns
        of_a_portfolio = name.startswith(PORTFOLIO_KEY_PREFIX) or name in self._portfolios
        if goal is None and of_a_portfolio and not campaigns.find(name):
            return True
        if (number := int(campaigns.admit(Names.of([name]))[0])) < 0:
            return False
        if source.supersedes((campaign := campaigns.campaign(number)).goal_source):
            campaign.goal_source = source
            campaigns.mark_changed(campaign)
            campaigns.set_goal(campaign, goal)
            self.note(source)
        return True

    def _for_portfolio(self, key: str, goal: Goal | None, source: GoalSource) -> bool:
        name = key.removeprefix(PORTFOLIO_KEY_PREFIX) if goal is None else str(goal.portfolio_id)
        if goal is None and key in self._portfolios and self._portfolios[key].key == key:
            name = key
        elif goal is None and name == key:
            return True  # a campaign's tombstone
        known = self._portfolios.get(name)
        if source.supersedes(known.goal_source if known else None):
            self._portfolios[name] = PortfolioHead(goal, source, key)
            self._unsaved.add(name)
            self._campaigns.set_portfolio_goal(name, goal)
        return True
