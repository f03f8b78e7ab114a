"""The bearer token that all of a process's Kafka clients share, renewed before it expires.

It is renewed at half its life. If its issuer is down, the last token serves until it expires, and then the process
waits as for a broker. Each new Kafka client takes a second to log in, so a takeover is a few seconds slower.
"""

import functools
import logging
import re
import threading
import time
from collections.abc import Callable

from streamer.errors import UserError
from streamer.kafka.msk import MskSigner
from streamer.kafka.oidc import OidcClient
from streamer.settings import Settings

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2.0
_EXTENSION = r"(?!auth=)[A-Za-z]+=[!-~][ -~]*"  # RFC 7628, section 3.1

Issuer = Callable[[], tuple[str, float]]


class Tokens:
    """Safe to call from any thread. Methods block while a token is fetched."""

    def __init__(self, issuer: Issuer) -> None:
        self._issuer, self._lock = issuer, threading.Lock()
        self._token, self._expiry, self._renewal = "none", 0.0, 0.0
        self._failure: UserError | None = None

    def check(self) -> None:
        """Raises UserError if there is no valid token, and none can be had."""
        self.get()
        if (failure := self._failure) and self._expiry <= time.time():
            raise UserError(str(failure))

    def get(self) -> tuple[str, float]:
        """A token and its expiry in epoch seconds, after which to ask again.

        It never raises, for a Kafka client would give up. While the issuer is down it gives the last token, which
        works until it expires; after that the brokers refuse it, and clients retry as in any outage.
        """
        with self._lock:
            if time.time() >= self._renewal:
                self._renew()
            return self._token, max(self._expiry, time.time() + _RETRY_SECONDS)

    def _renew(self) -> None:
        try:
            self._token, self._expiry = self._issuer()
        except UserError as error:
            if self._expiry and str(error) != str(self._failure):  # a first failure is the caller's to report
                log.warning("%s; trying again", error)
            self._failure, self._renewal = error, time.time() + _RETRY_SECONDS
        else:
            # librdkafka asks again at four fifths of the time that is left, and must get a new one then.
            self._failure, self._renewal = None, (time.time() + self._expiry) / 2


def tokens_for(settings: Settings) -> Tokens | None:
    """`None` for a mechanism with a password. Raises UserError for settings that cannot work."""
    if settings.sasl_mechanism == "OAUTHBEARER":
        return _shared(OidcClient.of(settings))
    return _shared(MskSigner.of(settings)) if settings.sasl_mechanism == "AWS_MSK_IAM" else None


def extensions_of(settings: Settings) -> dict[str, str]:
    """Raises UserError for one that SASL cannot carry."""
    pairs = [pair.strip() for pair in (settings.oauth_extensions or "").split(",") if pair.strip()]
    if not all(re.fullmatch(_EXTENSION, pair) for pair in pairs):
        raise UserError("write --oauth-extensions like logicalCluster=lkc-1,identityPoolId=pool-2")
    return dict(pair.split("=", 1) for pair in pairs)


@functools.lru_cache(maxsize=16)
def _shared(issuer: Issuer) -> Tokens:
    return Tokens(issuer)
