"""A table of bids that keeps itself up to date from Kafka."""

import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self, TypedDict, Unpack

from streamer.client.table import BidTable
from streamer.errors import UserError
from streamer.kafka.follow import Follower
from streamer.settings import Settings

log = logging.getLogger("streamer.client")

_RESTART_SECONDS = 1.0


class ClientError(UserError):
    """The recommendations cannot be read. The message names the cause."""


class Connection(TypedDict, total=False):
    """The worker's connection settings, named as their flags. `broker_timeout` is in seconds."""

    broker_timeout: float
    security_protocol: Literal["plaintext", "ssl", "sasl_plaintext", "sasl_ssl"]
    ssl_ca_file: str | Path | None
    ssl_cert_file: str | Path | None
    ssl_key_file: str | Path | None
    ssl_key_password: str | None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]
    sasl_username: str | None
    sasl_password: str | None


class BidClient(BidTable):
    """Loads what the topic holds before it returns, then follows it in a thread until closed.

    The constructor raises ClientError if it cannot load the topic. After that nothing is raised: `bid` answers
    from memory, `error` says why no news arrives, and the thread keeps trying. Make it after any `fork`.
    """

    def __init__(
        self,
        broker: str,
        topic: str = Settings.recommendation_topic,
        *,
        clock: Callable[[], float] = time.time,
        **connection: Unpack[Connection],
    ) -> None:
        super().__init__(clock)
        self._settings = _settings(broker, topic, connection)
        self._error: ClientError | None = None
        self._closing = threading.Event()
        try:
            follower = self._load()
        except UserError as error:
            raise ClientError(str(error)) from None
        self._thread = threading.Thread(target=self._run, args=(follower,), name="tcpa-client", daemon=True)
        self._thread.start()

    @property
    def error(self) -> ClientError | None:
        """Why the client is not following the topic at present. It returns to None when following resumes."""
        return self._error

    def close(self) -> None:
        """Stop following. What is held keeps answering until it expires."""
        self._closing.set()
        self._thread.join()
        self._error = ClientError("the client is closed")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _load(self) -> Follower:
        follower = Follower(self._settings, self._settings.recommendation_topic)
        try:
            for records in follower.backlog():
                for record in records:
                    self.apply(record.key(), record.value())
                if self._closing.is_set():
                    break
        except BaseException:
            follower.close()
            raise
        return follower

    def _run(self, follower: Follower | None) -> None:
        while follower or not self._closing.wait(_RESTART_SECONDS):
            try:
                self._follow(follower or self._load())
            except Exception as error:  # a thread that died would leave the bids to expire in silence
                self._report(f"following {self._settings.recommendation_topic} failed: {error}", error)
            follower = None

    def _follow(self, follower: Follower) -> None:
        try:
            while not self._closing.is_set():
                for record in follower.poll():
                    self.apply(record.key(), record.value())
                self._report(follower.trouble)
        finally:
            follower.close()

    def _report(self, trouble: str | None, cause: Exception | None = None) -> None:
        if trouble == (self._error and str(self._error)):
            return
        if trouble is None:
            log.info("following %s again", self._settings.recommendation_topic)
            self._error = None
        else:
            log.warning("%s", trouble)
            error = ClientError(trouble)
            error.__cause__ = cause
            self._error = error


def _settings(broker: str, topic: str, connection: Connection) -> Settings:
    if unknown := connection.keys() - Connection.__optional_keys__:
        raise TypeError(f"BidClient() got an unexpected keyword argument {min(unknown)!r}")
    values: dict[str, Any] = {name: value for name, value in connection.items() if value is not None}
    values |= {name: Path(value) for name, value in values.items() if name.endswith("_file")}
    if "security_protocol" in values:
        values["security_protocol"] = values["security_protocol"].lower()  # Kafka's own docs write SASL_SSL
    return Settings(broker=broker, app_id="tcpa-client", recommendation_topic=topic, **values)
