"""Sharing partitions among workers.

Faust's own assignor ties together all topics that happen to have the same partition count, and hands out
the changelog, which here is read only during a restore.
"""

from collections.abc import Callable, Mapping
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata
from msgspec import Struct


class Claim(Struct):
    """What a worker tells the group's leader."""

    url: str
    owned: list[int]
    on_disk: list[int]


def share_state(count: int, claims: Mapping[str, Claim]) -> dict[int, str]:
    """Each state partition's member: evenly, and where possible one that owns it now, or has it on disk."""
    owners: dict[int, str] = {}
    loads = dict.fromkeys(sorted(claims), 0)
    least, extra = divmod(count, len(claims))
    for wish in (lambda claim: claim.owned, lambda claim: claim.on_disk, lambda _: range(count)):
        for limit in (least, least + 1):
            for member in loads:
                for partition in wish(claims[member]):
                    has_room = loads[member] < limit and (limit == least or extra > 0)
                    if has_room and partition < count and partition not in owners:
                        owners[partition] = member
                        loads[member] += 1
                        extra -= limit > least
    return owners


class Assignor:
    """aiokafka's assignor interface. `owner_urls` maps each state partition to its worker's HTTP address."""

    name = "tcpa"
    version = 0

    def __init__(self, rows_topic: str, claim: Callable[[], Claim]) -> None:
        self._rows_topic, self._claim = rows_topic, claim
        self.owner_urls: dict[int, str] = {}

    def metadata(self, topics: set[str]) -> Any:
        return ConsumerProtocolMemberMetadata(
            self.version, sorted(topics), msgspec.json.encode(self._claim())
        )

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        claims = {name: msgspec.json.decode(member.user_data, type=Claim) for name, member in members.items()}
        owners = share_state(len(cluster.partitions_for_topic(self._rows_topic) or ()), claims)
        shares: dict[str, dict[str, list[int]]] = {name: {} for name in sorted(members)}
        for partition, name in owners.items():
            shares[name].setdefault(self._rows_topic, []).append(partition)
        turn = 0
        for topic in sorted(
            {topic for member in members.values() for topic in member.subscription} - {self._rows_topic}
        ):
            readers = [name for name in shares if topic in members[name].subscription]
            for partition in sorted(cluster.partitions_for_topic(topic) or ()):
                turn -= 1
                shares[readers[turn % len(readers)]].setdefault(topic, []).append(partition)
        urls = msgspec.json.encode({partition: claims[name].url for partition, name in owners.items()})
        return {
            name: ConsumerProtocolMemberAssignment(self.version, sorted(share.items()), urls)
            for name, share in shares.items()
        }

    def on_assignment(self, assignment: Any) -> None:
        self.owner_urls = msgspec.json.decode(assignment.user_data, type=dict[int, str])
