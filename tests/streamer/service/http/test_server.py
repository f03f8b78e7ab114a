import base64

import pytest

from streamer.errors import UserError
from streamer.service.http.server import HttpServer
from streamer.settings import Settings
from tests.streamer.service.http.cluster import Cluster

TOKEN = "sécret:1"
GUARDED = ["/", "/assets/page.css", "/metrics", "/campaigns", "/campaigns/a", "/campaigns/a/what-if"]


def basic(password):
    return {"Authorization": "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()}


def bearer(token):
    return {"Authorization": f"Bearer {token}".encode()}


@pytest.fixture(scope="module")
def guarded():
    with Cluster([TOKEN, TOKEN]) as cluster:
        cluster.add("a", target_cpa=20)
        yield cluster


@pytest.mark.parametrize("path", GUARDED)
def test_the_token_guards_all_but_the_probes(guarded, path):
    for headers in ({}, basic("wrong"), bearer(""), bearer(TOKEN + "x"), {"Authorization": "Basic \xff"}):
        response = guarded.get(path, headers=headers)
        assert response.status == 401
        assert response.headers["WWW-Authenticate"].startswith("Basic ")
    for worker in (0, 1):
        for headers in (basic(TOKEN), bearer(TOKEN)):
            assert guarded.get(path, worker, headers=headers).status == 200


def test_the_probes_need_no_token(guarded):
    assert guarded.get("/healthz").body == {"healthy": True, "stalled": []}
    assert guarded.get("/readyz").body == {"ready": True, "partitions": [0, 2], "restoring": []}


def test_a_worker_with_another_token_is_named_as_the_cause():
    with Cluster(["one", "two"]) as cluster:
        responses = [cluster.get(f"/campaigns/{name}", headers=bearer("one")) for name in "abcd"]
    assert {response.status for response in responses} == {404, 502}
    assert all("--http-token" in r.body["error"] for r in responses if r.status == 502)


@pytest.mark.parametrize("path", [*GUARDED, "/nowhere"])
def test_every_answer_has_the_security_headers(cluster, path):
    headers = cluster.get(path).headers
    assert headers["Content-Security-Policy"].startswith("default-src 'none'; script-src 'self';")
    assert "unsafe" not in headers["Content-Security-Policy"]
    assert headers["X-Content-Type-Options"] == "nosniff"
    assert "Access-Control-Allow-Origin" not in headers


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
def test_nothing_can_be_written(cluster, method):
    assert {cluster.get(path, method=method).status for path in GUARDED} == {405}


@pytest.mark.parametrize("path", ["/table/", "/router/", "/assets/report.py", "/assets/..%2Freport.py"])
def test_nothing_else_is_served(cluster, path):
    assert cluster.get(path).status == 404


def test_a_port_in_use_gets_a_clear_error(cluster):
    worker = cluster.workers[0]
    worker.settings = Settings(http_port=int(cluster.urls[0].rpartition(":")[2]))
    with pytest.raises(UserError, match="--http-port"):
        cluster.run(HttpServer(worker, dict).start())
