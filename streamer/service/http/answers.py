"""The bodies of the probes, and the one way in which a typed answer becomes a response."""

import msgspec
from aiohttp import web
from msgspec import Struct


class Liveness(Struct):
    """`stalled` names the parts of the worker that make no progress."""

    healthy: bool
    stalled: list[str]


class Readiness(Struct):
    """The state partitions that the worker serves, and those that it is still loading."""

    ready: bool
    partitions: list[int]
    restoring: list[int]


class Error(Struct):
    """The cause, in words."""

    error: str


def json_response(answer: object, status: int = 200) -> web.Response:
    return web.Response(status=status, body=msgspec.json.encode(answer), content_type="application/json")
