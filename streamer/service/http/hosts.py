"""The names that a server on loopback answers to.

A web page can point a name of its own at 127.0.0.1, and then read the server as its own origin. The browser still
sends that name as the Host header.
"""

import ipaddress
import re
from collections.abc import Iterable

from streamer.errors import UserError
from streamer.settings import Settings

_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d*)?", re.ASCII | re.IGNORECASE)


class Hosts:
    """Ports are not compared, since a tunnel changes them. Raises UserError for a listed host that is none."""

    def __init__(self, settings: Settings) -> None:
        self._listed = {_name(host) for host in settings.http_allowed_host}
        if None in self._listed:
            raise UserError("--http-allowed-host takes a name or an address, such as tcpa.example.com")
        self._names = {"localhost", _name(settings.http_host), _name(settings.advertised_url or "")}
        self._names = (self._names | self._listed) - {None}
        self._enforced = True

    def bound_to(self, addresses: Iterable[str]) -> None:
        """Beyond loopback a server has names that it cannot know, so there it checks only if given a list."""
        self._enforced = bool(self._listed) or all(map(_is_loopback, addresses))

    def admit(self, header: str | None) -> bool:
        """Only HTTP/1.0 may leave the header out, and no browser does."""
        if header is None or not self._enforced:
            return True
        name = _host_of(header)
        return name is not None and (name in self._names or _is_loopback(name))


def _name(setting: str) -> str | None:
    """The host of a URL, of HOST:PORT, or of a bare IPv6 address."""
    authority = setting.split("://")[-1].partition("/")[0].rpartition("@")[2]
    return _host_of(authority) or _host_of(f"[{authority}]")


def _host_of(authority: str) -> str | None:
    found = _AUTHORITY.fullmatch(authority)
    return (found[1] or found[2]).lower() if found else None


def _is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
