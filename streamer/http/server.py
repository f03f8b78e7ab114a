"""The HTTP server: probes, metrics, and the campaigns' routes. Every route is a GET."""

import base64
import hmac
import socket
from collections.abc import Awaitable, Callable, Mapping

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from streamer import metrics
from streamer.errors import UserError
from streamer.http.campaigns import CampaignRoutes
from streamer.worker.gauges import update_gauges
from streamer.worker.worker import Worker

_PROBES = ("/healthz", "/readyz")


class HttpServer:
    def __init__(self, worker: Worker, owner_urls: Callable[[], Mapping[int, str]]) -> None:
        self._worker, self._settings = worker, worker.settings
        self.url = ""
        self._app = web.Application(middlewares=[self._authorise])
        self._app.add_routes(
            [
                web.get("/healthz", self._healthz),
                web.get("/readyz", self._readyz),
                web.get("/metrics", self._metrics),
                *CampaignRoutes(worker, owner_urls).routes(),
            ]
        )

    async def start(self) -> None:
        """Sets `url`. Raises UserError if the address cannot be bound."""
        host, port = self._settings.http_host, self._settings.http_port
        runner = web.AppRunner(self._app, access_log=None)
        await runner.setup()
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise UserError(
                f"cannot serve HTTP on {host}:{port}: {error.strerror}; choose another --http-port"
            ) from None
        if host in ("0.0.0.0", "::"):
            host = socket.gethostname()
        host = f"[{host}]" if ":" in host else host
        self.url = (self._settings.advertised_url or f"http://{host}:{runner.addresses[0][1]}").rstrip("/")

    @web.middleware
    async def _authorise(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        token = self._settings.http_token
        if token and request.path not in _PROBES:
            offered = _offered_token(request.headers.get("Authorization", ""))
            if not hmac.compare_digest(offered.encode(errors="replace"), token.encode()):
                challenge = {"WWW-Authenticate": 'Basic realm="tcpa", charset="UTF-8"'}
                return web.json_response(
                    {"error": "this route needs the token"}, status=401, headers=challenge
                )
        return await handler(request)

    async def _healthz(self, _: web.Request) -> web.Response:
        stalled = self._worker.health.stalled()
        return web.json_response({"healthy": not stalled, "stalled": stalled}, status=503 if stalled else 200)

    async def _readyz(self, _: web.Request) -> web.Response:
        ready, shards = self._worker.ready, self._worker.shards
        body = {
            "ready": ready,
            "partitions": sorted(shards.ready),
            "restoring": sorted(shards.assigned - shards.ready.keys()),
        }
        return web.json_response(body, status=200 if ready else 503)

    async def _metrics(self, _: web.Request) -> web.Response:
        update_gauges(self._worker)
        return web.Response(
            body=generate_latest(metrics.REGISTRY), headers={"Content-Type": CONTENT_TYPE_LATEST}
        )


def _offered_token(header: str) -> str:
    """A bearer token, or the password of basic authentication, which is what a browser can send."""
    scheme, _, token = header.partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    try:
        return base64.b64decode(token).decode().partition(":")[2] if scheme.lower() == "basic" else ""
    except ValueError:
        return ""
