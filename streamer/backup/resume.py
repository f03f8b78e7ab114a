"""Where in the input topics imported state carries on."""

from dataclasses import dataclass, field
from typing import Literal

from streamer.backup.cluster import Cluster
from streamer.backup.survey import Survey
from streamer.errors import UserError
from streamer.kafka.topics import TopicFacts
from streamer.state.packets import ROW_BITS

OtherInput = Literal["from-start", "from-end", "same-offsets"]


@dataclass
class Resume:
    topics: dict[str, TopicFacts]
    offsets: dict[tuple[str, int], int] = field(default_factory=dict)
    # The id here of each topic that is an exact copy, by its name and its id in the backup.
    copies: dict[tuple[str, str], str] = field(default_factory=dict)
    # Whether some partition holds input past the offsets, which only its own marks can tell from new input.
    overlaps: bool = False
    warnings: list[str] = field(default_factory=list)


def plan_resume(cluster: Cluster, backup: Survey, other_input: OtherInput | None) -> Resume:
    """An offset holds only in the topic that it was read from. Raises UserError where that leaves a doubt."""
    settings, marks = cluster.settings, backup.marks
    # Oldest first, so the last of a name is the topic that was being read.
    known: dict[tuple[str, str], dict[int, int]] = {(lane.topic, lane.identity): {} for lane in marks}
    known |= {(own.topic, own.identity): own.offsets for own in backup.header.inputs}
    latest = dict(known.keys())
    names = {*settings.auction_topic, settings.goal_topic, settings.outcome_topic, *latest}
    plan = Resume(cluster.topics.describe(sorted(names)))
    if other_input == "same-offsets" and (
        absent := sorted({lane.topic for lane in marks} - set(plan.topics))
    ):
        plan.warnings.append(
            f"{', '.join(absent)} does not exist here; once it does, it is read from its start"
        )

    for name, facts in plan.topics.items():
        bounds, identity = cluster.bounds(name, facts.partitions), facts.identity
        if (name, identity) not in known and other_input == "same-offsets":
            if name not in latest and any(first < end for first, end in bounds):
                raise UserError(
                    f"the backup has no offsets for a topic named {name}, so same-offsets cannot apply"
                )
            identity = latest.get(name, identity)
            plan.copies[name, identity] = facts.identity
        if (offsets := known.get((name, identity))) is None:
            # Reading a goal twice does no harm.
            is_goals = name in (settings.goal_topic, backup.header.goal_topic)
            if not (is_goals or other_input) and any(first < end for first, end in bounds):
                raise UserError(
                    f"{name} is not a topic that the backup was read from, and its records may or may not be in "
                    "the state. Add --other-input from-start if all are new, from-end to skip them, or "
                    "same-offsets if the topic is an exact copy"
                )
            skip = other_input == "from-end" and not is_goals
            offsets = {number: end if skip else first for number, (first, end) in enumerate(bounds)}

        needed = dict(offsets)
        for lane, mark in marks.items():
            if (lane.topic, lane.identity) == (name, identity):
                needed[lane.partition] = max((mark >> ROW_BITS) + 1, needed.get(lane.partition, 0))
        plan.overlaps |= needed != offsets
        for number, offset in needed.items():
            if offset > (end := bounds[number][1] if number < len(bounds) else 0):
                raise UserError(
                    f"partition {number} of {name} ends at offset {end}, but the backup has read it to {offset}, so "
                    "new records would pass for repeats. Let the copy catch up, or use a new topic"
                )
        for number, (first, _) in enumerate(bounds):
            plan.offsets[name, number] = offset = offsets.get(number, first)
            if offset < first:
                plan.warnings.append(
                    f"offsets {offset} to {first - 1} of {name} partition {number} have expired since the backup"
                )
    return plan
