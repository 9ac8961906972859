import json
import re

import pytest

from guardq_worker.errors import SetupError
from guardq_worker.http.app import make_app
from guardq_worker.http.checker import ServeOptions
from guardq_worker.http.server import listen
from guardq_worker.settings import Settings
from tests.serving.rig import KEY, http_client, serving
from tests.support.processes import GUARDQ, Process

OPEN_TO_ALL = re.compile(r"/|/healthz|/readyz|/openapi\.json|/static/.*")


@pytest.fixture(scope="module")
def keyless(fleet):
    with serving(fleet.url_of("observer")) as client:
        yield client


def test_every_route_but_the_few_that_show_nothing_needs_the_key(fleet, http):
    routes = make_app(Settings(redis_url=fleet.url), ServeOptions()).routes
    wrong = [{}, {"x-api-key": KEY[:-1]}, {"authorization": f"Basic {KEY}"}, {"x-api-key": b"\xff"}]
    with http_client(http.base_url) as stranger:
        for route in routes:
            method, is_open = min(route.methods), OPEN_TO_ALL.fullmatch(route.path)
            for headers in wrong:
                response = stranger.request(method, route.path, headers=headers)
                assert response.status_code == (200 if is_open else 401), route.path
                assert str(fleet.port) not in response.text
            for headers in ({"x-api-key": KEY}, {"authorization": f"Bearer {KEY}"}):
                assert stranger.request(method, route.path, headers=headers).status_code in (200, 422)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"host": "localhost:8000", "origin": "http://localhost:8000"}, 200),
        ({"host": "[::1]:8000"}, 200),
        ({"host": "rebound.example"}, 403),
        ({"host": "["}, 403),
        ({"origin": "https://elsewhere.example"}, 403),
        ({"sec-fetch-site": "cross-site"}, 403),
    ],
)
def test_with_no_key_another_sites_page_is_refused(keyless, headers, status):
    assert keyless.post("/v1/check", json={"text": "hello"}, headers=headers).status_code == status


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1"])
def test_with_no_key_only_loopback_is_bound(host, monkeypatch):
    monkeypatch.setattr("socket.create_server", lambda *_, **__: pytest.fail("It tried to listen."))
    with pytest.raises(SetupError, match="GUARDQ_API_KEY"):
        listen(host, 0, has_key=False)


def test_a_port_in_use_is_named(fleet):
    with pytest.raises(SetupError, match=f"port {fleet.port}: Address already in use"):
        listen("127.0.0.1", fleet.port, has_key=False)


def test_the_command_serves_a_fleet_of_its_own_logs_json_with_no_text_and_stops_cleanly():
    command = [*GUARDQ, "serve", "--port", 0, "--guard", "command"]
    with Process(command, env={"GUARDQ_API_KEY": KEY, "GUARDQ_LOG_FORMAT": "json"}) as serve:
        serve.wait_for_log("Serving on")
        with http_client(re.search(r"http://127\S+", serve.log)[0], headers={"x-api-key": KEY}) as http:
            assert http.get("/readyz").status_code == 200
            verdict = http.post("/v1/check", json={"guard": "command", "text": "rm -rf / # private"}).json()
        assert (verdict["action"], serve.terminate()) == ("block", 0)
    assert any(verdict["id"] in json.dumps(json.loads(line)) for line in serve.log.splitlines())
    assert ("private" in serve.log, KEY in serve.log) == (False, False)
