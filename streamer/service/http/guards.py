"""What every request passes through: its host, the token, the shape of errors, and the security headers."""

import base64
import hmac

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from streamer.service.http.errors import Refusal
from streamer.service.http.hosts import Hosts

_PROBES = ("/healthz", "/readyz")
_RETRY_AFTER_SECONDS = 2
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


def guard(token: str | None, hosts: Hosts) -> Middleware:
    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not hosts.admit(request.headers.get("Host")):
            return _error(421, "this server does not answer to that Host; list it with --http-allowed-host")
        if token and request.path not in _PROBES and not _offers(request, token):
            return _error(401, "this route needs the token: as a bearer token, or as any user's password")
        try:
            return await handler(request)
        except Refusal as refusal:
            return _error(refusal.status, str(refusal))
        except web.HTTPNotFound:
            return _error(404, "no such route; a slash in a campaign id is written %2F")
        except web.HTTPMethodNotAllowed:
            return _error(405, "every route is read-only; use GET")

    return middleware


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers["Server"] = "tcpa"
    if response.status == 401:
        response.headers["WWW-Authenticate"] = 'Basic realm="tcpa", charset="UTF-8"'
    elif response.status == 405:
        response.headers["Allow"] = "GET, HEAD"
    elif response.status == 503:
        response.headers["Retry-After"] = str(_RETRY_AFTER_SECONDS)


def _error(status: int, cause: str) -> web.Response:
    return web.json_response({"error": cause}, status=status)


def _offers(request: web.Request, token: str) -> bool:
    """As a bearer token, or as the password of basic authentication, which is what a browser can send."""
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    offered = b""
    try:
        if scheme.lower() == "bearer":
            offered = credentials.strip().encode()
        elif scheme.lower() == "basic":
            offered = base64.b64decode(credentials).partition(b":")[2]
    except ValueError:
        return False
    return hmac.compare_digest(offered, token.encode())
