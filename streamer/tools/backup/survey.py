"""A first pass over a backup: it proves the file whole, and gathers what is small."""

from dataclasses import dataclass
from pathlib import Path

from streamer.service.state import records
from streamer.service.state.codec import DamagedState, payload
from streamer.service.state.packets import ROW_BITS, Lane, partition_of
from streamer.tools.backup.campaigns import campaign_of
from streamer.tools.backup.file import Entry, Header, Part, read_backup
from tcpa_core.rows import MARKET


@dataclass
class Survey:
    """`campaigns[i]` counts those that go to partition `i` of the new state."""

    header: Header
    parts: list[Part]
    campaigns: list[int]

    @property
    def marks(self) -> dict[Lane, int]:
        """The highest position that any partition has applied, by lane."""
        highest: dict[Lane, int] = {}
        for lane, mark in (item for part in self.parts for item in part.meta.marks):
            highest[lane] = max(mark, highest.get(lane, -1))
        return highest

    @property
    def settled(self) -> bool:
        """Whether all partitions hold the same input, which is so if none is past the offsets."""
        offsets = {(own.topic, own.identity): own.offsets for own in self.header.inputs}
        # A lane of a topic that is gone cannot be read again.
        return all(
            mark >> ROW_BITS < offsets[lane.topic, lane.identity].get(lane.partition, 0)
            for lane, mark in self.marks.items()
            if (lane.topic, lane.identity) in offsets
        )


def survey(path: Path, partitions: int | None = None) -> Survey:
    """Raises UserError for a file that cannot be imported. `partitions` defaults to the backup's count."""
    for _ in read_backup(path):
        pass  # the checksum first, so that damage is reported as damage
    frames = read_backup(path)
    if not isinstance(header := next(frames, None), Header):
        raise DamagedState(f"{path} has no header")
    old_count = header.shape.partitions
    found = Survey(header, [], [0] * (partitions or old_count))
    for frame in frames:
        if isinstance(frame, Part):
            found.parts.append(frame)
        elif isinstance(frame, Entry):
            payload(frame.value)
            if frame.key.startswith(records.HEAD_PREFIX) and (name := campaign_of(frame.key)) != MARKET:
                if partition_of(name, old_count) != len(found.parts) - 1:
                    raise DamagedState(
                        f"{path} holds the campaign {name!r} in a partition that is not its own"
                    )
                found.campaigns[partition_of(name, len(found.campaigns))] += 1
    if len(found.parts) != old_count:
        raise DamagedState(f"{path} holds {len(found.parts)} of {old_count} partitions")
    return found
