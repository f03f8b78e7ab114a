"""The OpenAPI document. Bodies come from the types that the routes write, and parameters from those they read."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import msgspec

from streamer.service.http import parameters
from streamer.service.http.answers import Error, Liveness, Readiness
from streamer.service.http.listing import Listing
from tcpa_core.campaigns.days import Days
from tcpa_core.campaigns.goals_in_force import GoalsInForce
from tcpa_core.campaigns.what_if import WhatIf
from tcpa_core.recommendation import Recommendation


class Route(NamedTuple):
    """`body` is a type that is sent as JSON, or a media type."""

    name: str
    summary: str
    body: type | str
    query: Mapping[str, parameters.Parameter] = {}
    errors: tuple[int, ...] = (401,)
    is_probe: bool = False


_OF_A_CAMPAIGN = (400, 401, 404, 502, 503)
ROUTES = {
    "/campaigns": Route("listCampaigns", "A page of campaigns.", Listing, parameters.LIST, (400, 401, 503)),
    "/campaigns/{campaign_id}": Route(
        "getRecommendation",
        "The recommendation from the present state, whether or not it was published.",
        Recommendation,
        parameters.CAMPAIGN,
        _OF_A_CAMPAIGN,
    ),
    "/campaigns/{campaign_id}/what-if": Route(
        "getWhatIf",
        "The recommendation under another target or budget, with curves.",
        WhatIf,
        parameters.WHAT_IF,
        _OF_A_CAMPAIGN,
    ),
    "/campaigns/{campaign_id}/goal": Route(
        "getGoal",
        "The goal in force, and the portfolio's.",
        GoalsInForce,
        parameters.CAMPAIGN,
        _OF_A_CAMPAIGN,
    ),
    "/campaigns/{campaign_id}/days": Route(
        "getDays",
        "Day by day: results, and the goal, forecast and bids then in force.",
        Days,
        parameters.DAYS,
        _OF_A_CAMPAIGN,
    ),
    "/healthz": Route("getHealth", "Whether this worker makes progress.", Liveness, errors=(), is_probe=True),
    "/readyz": Route("getReadiness", "Whether this worker is ready.", Readiness, errors=(), is_probe=True),
    "/metrics": Route("getMetrics", "This worker's metrics, for Prometheus.", "text/plain"),
    "/openapi.json": Route("getOpenApi", "This document.", "application/json"),
}
_ERRORS = {
    400: "A parameter is unknown, repeated or out of range.",
    401: "The token is missing or wrong.",
    404: "No goal, auction or outcome names the campaign.",
    502: "The campaign's owner has another token, or is no worker.",
    503: "The state is moving, loading or busy. Ask again after Retry-After.",
}


@cache
def document() -> dict[str, Any]:
    types = [Error, *(route.body for route in ROUTES.values() if isinstance(route.body, type))]
    references, schemas = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    bodies: dict[type | str, Any] = {
        kind: {"application/json": {"schema": own}} for kind, own in zip(types, references, strict=True)
    }
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "tcpa",
            "version": version("tcpa"),
            "description": "Read-only. Any worker answers for any campaign. Fields and statuses may be added.",
        },
        # The empty choice is a worker that was given no token.
        "security": [{"bearer": []}, {"basic": []}, {}],
        "paths": {path: {"get": _operation(path, route, bodies)} for path, route in ROUTES.items()},
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer"},
                "basic": {
                    "type": "http",
                    "scheme": "basic",
                    "description": "Any user, with the token as password.",
                },
            },
        },
    }


def _operation(path: str, route: Route, bodies: Mapping[type | str, Any]) -> dict[str, Any]:
    content = bodies.get(route.body) or {route.body: {}}
    responses = {"200": {"description": route.summary, "content": content}}
    responses |= {
        str(status): {"description": _ERRORS[status], "content": bodies[Error]} for status in route.errors
    }
    if route.is_probe:
        responses["503"] = {"description": "The probe fails.", "content": content}
    given = [{"name": name, "in": "query", **own._asdict()} for name, own in route.query.items()]
    if "{campaign_id}" in path:
        given.insert(
            0, {"name": "campaign_id", "in": "path", "required": True, **parameters.IN_PATH._asdict()}
        )
    operation = {
        "operationId": route.name,
        "summary": route.summary,
        "parameters": given,
        "responses": responses,
    }
    return operation | ({"security": []} if route.is_probe else {})
