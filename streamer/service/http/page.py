"""The routes that serve the page."""

import hashlib

from aiohttp import web

from streamer.page.files import Asset, assets


def page_routes() -> list[web.RouteDef]:
    """One route for each file, so that no request names a path on disk."""
    return [
        _route("/" if name == "assets/index.html" else f"/{name}", asset) for name, asset in assets().items()
    ]


def _route(path: str, asset: Asset) -> web.RouteDef:
    body = asset.text.encode()
    version = hashlib.sha256(body).hexdigest()[:16]
    headers = {"ETag": f'"{version}"', "Cache-Control": "private, no-cache"}

    async def serve(request: web.Request) -> web.Response:
        if any(tag.value == version for tag in request.if_none_match or ()):
            return web.Response(status=304, headers=headers)
        return web.Response(body=body, content_type=asset.content_type, charset="utf-8", headers=headers)

    return web.get(path, serve)
