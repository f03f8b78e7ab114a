"""Asking another worker of the group."""

from collections.abc import Iterable

import aiohttp
from aiohttp import web
from yarl import URL

from streamer.service.http.errors import Refusal, Unavailable

# Names the state partitions that the request is about. A request that has it is never passed on again.
FORWARDED = "Tcpa-Partitions"
# Longer than a worker waits for its lock, so that its own refusal arrives.
_ANSWER_SECONDS = 5.0


class Peers:
    """Talks only to the address given: no proxy from the environment, no redirect, no cookie."""

    def __init__(self, token: str | None) -> None:
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._session: aiohttp.ClientSession | None = None

    async def ask(self, url: str, request: web.Request, partitions: Iterable[int]) -> tuple[int, bytes]:
        """The status and JSON body that the worker at `url` gives for this request. Raises Refusal."""
        self._session = self._session or aiohttp.ClientSession(
            trust_env=False,
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(_ANSWER_SECONDS, ceil_threshold=60),
        )
        headers = self._headers | {FORWARDED: ",".join(map(str, partitions))}
        try:
            target = URL(str(URL(url)).rstrip("/") + request.rel_url.raw_path_qs, encoded=True)
            async with self._session.get(target, headers=headers, allow_redirects=False) as response:
                body = await response.read()
        except (aiohttp.ClientError, TimeoutError, ValueError):
            raise Unavailable(
                f"the owning worker does not answer at {_shown(url)}; "
                "if this lasts, check its --http-host and --advertised-url"
            ) from None
        if response.status == 401:
            raise Refusal(502, f"the owning worker at {_shown(url)} has another --http-token")
        if response.content_type != "application/json":
            raise Refusal(502, f"what answers at {_shown(url)} is no worker; check --advertised-url")
        return response.status, body

    async def close(self) -> None:
        if self._session:
            await self._session.close()


def asked_partitions(request: web.Request) -> set[int] | None:
    """The partitions that another worker asks about; `None` for a user's request."""
    if (text := request.headers.get(FORWARDED)) is None:
        return None
    try:
        return {int(part) for part in text.split(",")}
    except ValueError:
        raise Refusal(400, f"the {FORWARDED} header is no list of numbers") from None


def _shown(url: str) -> str:
    return url.rpartition("@")[2]  # without any password
