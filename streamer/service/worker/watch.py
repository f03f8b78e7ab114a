"""Noticing that a topic is no longer the one that the worker started with."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Mapping

from confluent_kafka import KafkaException

from streamer.errors import UserError
from streamer.kafka.topics import TopicFacts, Topics
from streamer.settings import Settings

log = logging.getLogger(__name__)

_IDLE_CHECK_SECONDS = 2.0
_PATIENCE_SECONDS = 0.5
# A broker that has just started may not know a topic yet.
_MISSING_SECONDS = 5.0
_RESTART = "Start the worker again; it reads a new input topic from its start, and keeps what it has learned"


class TopicWatch:
    def __init__(self, settings: Settings, topics: Topics, facts: Mapping[str, TopicFacts]) -> None:
        self._settings, self._topics, self._facts = settings, topics, facts
        self._checked_at = time.monotonic()

    async def confirm(self, has_input: bool) -> None:
        """Returns once the broker has confirmed the topics, which with no input it is seldom asked to.

        Input is confirmed after it is fetched and before it is routed, so that no record of a recreated topic
        is taken for one of the old topic. Raises UserError for a change that needs a restart.
        """
        if not has_input and time.monotonic() < self._checked_at + _IDLE_CHECK_SECONDS:
            return
        missing_since = None
        while True:
            try:
                found = await self._describe()
            except KafkaException as error:
                log.warning(
                    "the broker at %s does not answer: %s", self._settings.broker, error.args[0].str()
                )
                missing_since = None
            else:
                self._compare(found)
                if not (missing := self._facts.keys() - found.keys()):
                    self._checked_at = time.monotonic()
                    return
                missing_since = missing_since or time.monotonic()
                if time.monotonic() > missing_since + _MISSING_SECONDS:
                    raise UserError(f"the topic {', '.join(sorted(missing))} was deleted. {_RESTART}")
            await asyncio.sleep(0.5)

    async def confirm_rows(self) -> None:
        """Before input is committed that only the rows topic then holds, its loss must be one that shows."""
        if self._topics.lacks_witness(self._settings.rows_topic):
            await self.confirm(has_input=True)

    async def _describe(self) -> dict[str, TopicFacts]:
        answer = asyncio.ensure_future(asyncio.to_thread(self._topics.describe, self._facts))
        while (await asyncio.wait([answer], timeout=_PATIENCE_SECONDS))[1]:
            # librdkafka asks the broker that it last heard called the controller, and waits for it even when
            # it is dead. Fresh metadata names a live one.
            with contextlib.suppress(KafkaException):
                await asyncio.to_thread(self._topics.admin.list_topics, self._settings.rows_topic, 2.0)
        return answer.result()

    def _compare(self, found: Mapping[str, TopicFacts]) -> None:
        for name, now in found.items():
            if now.identity != self._facts[name].identity:
                raise UserError(f"the topic {name} was deleted and created again. {_RESTART}")
            is_state = name in (self._settings.rows_topic, self._settings.changelog_topic)
            if is_state and now.partitions != self._facts[name].partitions:
                raise UserError(
                    f"{name} went from {self._facts[name].partitions} partitions to {now.partitions}. Move the state "
                    "with `tcpa state export`, then `tcpa state import --partitions N` under a new --app-id"
                )
