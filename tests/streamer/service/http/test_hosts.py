"""The Host header, against a page that points its own name at 127.0.0.1."""

import pytest

from streamer.errors import UserError
from streamer.service.http.hosts import Hosts
from streamer.settings import Settings

OWN = ["127.0.0.1", "127.0.0.1:9", "localhost:8066", "LocalHost.", "[::1]:8066"]
FOREIGN = [
    "rebound.example",
    "localhost.example",
    "127.0.0.1.example",
    "localhost@a.example",
    "a.example/localhost",
    "",
]


@pytest.mark.parametrize("path", ["/", "/healthz", "/metrics", "/campaigns"])
def test_on_loopback_only_its_own_names_are_answered(cluster, path):
    assert {cluster.get(path, headers={"Host": host}).status for host in OWN} == {200}
    for host in FOREIGN:
        response = cluster.get(path, headers={"Host": host, "X-Forwarded-Host": "localhost"})
        assert response.status == 421 and "--http-allowed-host" in response.body["error"]


@pytest.mark.parametrize(
    ("address", "listed", "takes_any"),
    [
        ("127.0.0.1", (), False),
        ("::1", ("Bids.example:443",), False),
        ("0.0.0.0", (), True),
        ("0.0.0.0", ("https://bids.example/",), False),
    ],
)
def test_listed_and_advertised_names_are_its_own_and_a_list_holds_on_any_address(address, listed, takes_any):
    hosts = Hosts(Settings(http_host=address, http_allowed_host=listed, advertised_url="http://worker-1:80/"))
    hosts.bound_to([address])
    assert hosts.admit("worker-1:8066") and hosts.admit(None)
    assert hosts.admit("bids.example") == (bool(listed) or takes_any)
    assert hosts.admit("rebound.example") == takes_any


def test_a_listed_host_that_is_none_is_refused():
    with pytest.raises(UserError, match="--http-allowed-host"):
        Hosts(Settings(http_allowed_host=("*.example",)))
