"""All that commit 58b3829 offered is still there. What is under `guardq_worker` is private."""

import json
from pathlib import Path

from guardq.job import JOB_FUNCTION
from guardq_worker.queue.keys import FleetKeys
from guardq_worker.settings import Settings
from tests.released import surface
from tests.serving.rig import serving
from tests.support.waiting import wait_until
from tests.support.workers import ROOT, threaded_worker

RELEASED = json.loads((Path(__file__).parent / "fixtures" / "surface.json").read_text())


def test_the_python_names_take_the_calls_that_they_took():
    for name, now in surface.python_names(RELEASED["python"]).items():
        then = RELEASED["python"][name]
        kept = [one for one in now if one[0] in [parameter for parameter, *_ in then]]
        assert [one[:2] for one in kept] == [one[:2] for one in then], name
        positional = [one[0] for one in then if one[1].startswith("POSITIONAL")]
        assert [one[0] for one in now[: len(positional)]] == positional, name
        assert [one for one in now if one[2] and one not in then] == [], name


def test_no_command_flag_setting_event_key_or_redis_name_is_gone():
    now = {
        "commands": surface.commands(),
        "settings": Settings.model_fields,
        "logEvents": surface.log_events(ROOT),
        "pluginKeys": surface.plugin_keys(ROOT),
        "redisNames": surface.redis_names(FleetKeys()),
    }
    assert [name for kind in now for name in RELEASED[kind] if name not in now[kind]] == []
    assert RELEASED["jobLabel"] == JOB_FUNCTION


def test_every_route_answers_and_every_metric_and_field_is_there(server):
    with threaded_worker(server.redis, guards=["channel"]), serving(server.url) as http:
        for route in RELEASED["routes"]:
            assert http.request(*route.split()).status_code not in (404, 405), route
        http.post("/v1/check", json={"guard": "channel", "text": "score=0.95"})

        def missing():
            exposition = http.get("/metrics").text
            gone = [metric for metric in RELEASED["metrics"] if f"# TYPE {metric}\n" not in exposition]
            return gone + sorted(set(RELEASED["overview"]) - surface.fields(http.get("/overview").json()))

        wait_until(lambda: not missing(), missing)
