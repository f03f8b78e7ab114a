"""The connection settings, spelled for aiokafka."""

import asyncio
from typing import Any

from aiokafka.abc import AbstractTokenProvider

from streamer.kafka.connection import uses_sasl, uses_tls
from streamer.kafka.tls import tls_context
from streamer.kafka.tokens import Tokens, extensions_of, tokens_for
from streamer.settings import Settings


class _Provider(AbstractTokenProvider):  # type: ignore[misc]
    """aiokafka never logs in again on a connection. The broker closes it at expiry, and the next one asks here."""

    def __init__(self, tokens: Tokens, extensions: dict[str, str]) -> None:
        self._tokens, self._extensions = tokens, extensions

    async def token(self) -> str:
        return (await asyncio.to_thread(self._tokens.get))[0]

    def extensions(self) -> dict[str, str]:
        return self._extensions


def login_options(settings: Settings) -> dict[str, Any]:
    """The result holds secrets."""
    options: dict[str, Any] = {
        "security_protocol": settings.security_protocol.upper(),
        "ssl_context": tls_context(settings) if uses_tls(settings) else None,
    }
    if tokens := tokens_for(settings):
        provider = _Provider(tokens, extensions_of(settings))
        options |= {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": provider}
    elif uses_sasl(settings):
        options |= {
            "sasl_mechanism": settings.sasl_mechanism,
            "sasl_plain_username": settings.sasl_username,
            "sasl_plain_password": settings.sasl_password,
        }
    return options
