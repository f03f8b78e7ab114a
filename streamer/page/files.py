"""The page's files, which ship in the package."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


class Asset(NamedTuple):
    text: str
    content_type: str


@cache
def assets() -> dict[str, Asset]:
    """By the relative address that the page uses; the page itself is `assets/index.html`."""
    found = {}
    for folder in ("assets", "assets/vendor"):
        for file in files("streamer.page").joinpath(folder).iterdir():
            if content_type := _TYPES.get(file.name.rpartition(".")[2]):
                found[f"{folder}/{file.name}"] = Asset(file.read_text("utf-8"), content_type)
    return found
