"""Reading and changing the goal topic, for `tcpa goal`. A goal's name is its `goal_key`."""

import codecs
import json
from collections.abc import Collection
from contextlib import closing
from dataclasses import replace
from typing import Any

import msgspec
from confluent_kafka import Producer

from streamer.errors import UserError
from streamer.intake.goal_records import key_of
from streamer.kafka.connection import producer_config
from streamer.kafka.follow import Follower
from streamer.kafka.topics import Topics
from streamer.settings import Settings
from streamer.tools.check.goal_topic import GoalTopic
from tcpa_core.ingest.goals import PORTFOLIO_KEY_PREFIX, goal_key, read_goal
from tcpa_core.messages import Goal

_DELIVERY_MS = 15_000


class GoalStore:
    """The topic as it was when this was made. Methods raise UserError, and return when the broker has the change."""

    def __init__(self, settings: Settings, currency: str, create: bool = False) -> None:
        self._settings = replace(settings, currency=currency)
        if create:
            Topics(settings).ensure([settings.goal_topic])
        self.topic = GoalTopic(self._settings)
        with closing(Follower(settings, settings.goal_topic)) as follower:
            for records in follower.backlog():
                for record in records:
                    self.topic.add(record)

    def fields(self, name: str) -> dict[str, Any] | None:
        """The goal in force as it was written, with the fields that tcpa does not know."""
        if (last := self.topic.newest(name)) and last.goal:
            return dict(json.loads(last.message.removeprefix(codecs.BOM_UTF8)))
        for refused in self.topic.refused():
            if refused.campaign_id == name:
                raise UserError(
                    f"the stored goal of {name!r} is invalid: {refused.cause}. Check --currency and "
                    "--registry-url, or give the whole goal with `tcpa goal set --replace`"
                )
        return None

    def checked(self, fields: dict[str, Any], given: Collection[str]) -> tuple[Goal, bytes]:
        """The goal and its record. A `given` value that a worker would leave out is refused."""
        left_out: dict[str, str] = {}
        try:
            goal = read_goal(fields, self._settings.currency, left_out.__setitem__)
            for field in left_out.keys() & given:
                raise ValueError(f"`{field}`: {left_out[field]}")
        except ValueError as error:
            raise UserError(f"the goal was not set: {error}") from None
        kept = {
            name: value
            for name, value in fields.items()
            if name not in Goal.__struct_fields__ or name in left_out
        }
        return goal, msgspec.json.encode(msgspec.to_builtins(goal) | kept)

    def put(self, goal: Goal, record: bytes) -> None:
        self._write(goal_key(goal), record)

    def remove(self, name: str) -> None:
        self._write(name, None)

    def _write(self, name: str, value: bytes | None) -> None:
        settings, answers = self._settings, []
        config = producer_config(
            settings, message_timeout_ms=_DELIVERY_MS, on_delivery=lambda error, _: answers.append(error)
        )
        producer = Producer(config)
        for partition, key in sorted(self.topic.slots(name)) or [
            (-1, key_of(name))
        ]:  # with -1 the key picks one
            if value is None and self.topic.named(key) != name:
                # Under a portfolio's bare id, a tombstone would be taken for a campaign's.
                removal = {"__deleted": True, "portfolio_id": name.removeprefix(PORTFOLIO_KEY_PREFIX)}
                producer.produce(settings.goal_topic, msgspec.json.encode(removal), key, partition)
            else:
                producer.produce(settings.goal_topic, value, key, partition)
        while producer.flush(0.2):
            pass
        if error := next(filter(None, answers), None):
            raise UserError(f"the broker at {settings.broker} did not take the change: {error.str()}")
