"""Topics that a worker can do without, so that access which was granted before they existed stays enough."""

import logging
import threading
import time
from collections.abc import Callable, Mapping

from confluent_kafka import KafkaError, Message, Producer

from streamer.errors import UserError
from streamer.kafka.connection import client_config
from streamer.kafka.creation import create_topics
from streamer.kafka.topics import Topics
from streamer.settings import Settings

log = logging.getLogger(__name__)

_REQUEST_SECONDS = 10.0
# A refusal waits for an operator, and a broker's trouble passes by itself.
_AFTER_REFUSAL_SECONDS, _AFTER_TROUBLE_SECONDS = 30.0, 1.0
_STEP_SECONDS = 0.5
_LOG_PAUSE_SECONDS = 3_600.0


class SideTopic:
    """One partition, written with no guarantee. `loss` says what goes missing while it is unusable."""

    def __init__(
        self, settings: Settings, topics: Topics, name: str, config: Mapping[str, str], loss: str
    ) -> None:
        self._settings, self._topics, self._config, self._loss = settings, topics, config, loss
        self.name = name
        self._usable, self._retry_at, self._quiet_until = False, 0.0, 0.0
        self._producer = Producer(
            client_config(
                settings,
                allow_auto_create_topics=topics.embedded,
                message_timeout_ms=int(1000 * _REQUEST_SECONDS),
                on_delivery=self._delivered,
            )
        )

    def tend(self, step: Callable[[bool], None]) -> None:
        """From now on a thread calls `step` twice a second, with whether the topic is usable."""

        def run() -> None:
            while True:
                try:
                    self._producer.poll(0)
                    step(self._open())
                except UserError as error:
                    self._fail(str(error), _AFTER_REFUSAL_SECONDS)
                except Exception as error:
                    self._fail(str(error) or repr(error))
                time.sleep(_STEP_SECONDS)

        threading.Thread(target=run, name=self.name, daemon=True).start()

    def send(self, value: bytes, key: bytes | None = None) -> None:
        """For `step` to call."""
        self._producer.produce(self.name, value, key, 0)

    def _open(self) -> bool:
        if not self._usable and time.monotonic() >= self._retry_at:
            if self._topics.embedded:
                self._producer.list_topics(self.name, timeout=_REQUEST_SECONDS)
            elif not self._topics.look_up([self.name]):
                self._create()
            self._usable = True
        return self._usable

    def _create(self) -> None:
        if not self._settings.create_topics:
            raise UserError("it does not exist, and --no-create-topics is set")
        create_topics(self._topics.admin, {self.name: self._config}, 1, self._settings.replication)

    def _delivered(self, error: KafkaError | None, _: Message) -> None:
        if error:
            self._fail(error.str())

    def _fail(self, cause: str, pause_seconds: float = _AFTER_TROUBLE_SECONDS) -> None:
        self._usable, self._retry_at = False, time.monotonic() + pause_seconds
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _LOG_PAUSE_SECONDS
            log.warning("going on without the topic %s, so %s: %s", self.name, self._loss, cause)
