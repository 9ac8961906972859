"""The health routes and the metrics."""

import re

from guardq import Client
from tests.serving.rig import KEY, http_client, metric, serving
from tests.support.audit_trail import write_entry, write_failure
from tests.support.waiting import wait_until
from tests.support.workers import ROOT, threaded_worker


def wait_for_readiness(http, cause):
    wait_until(lambda: http.get("/readyz").json().get("cause") == cause, lambda: http.get("/readyz").text)
    assert (http.get("/readyz").status_code, http.get("/healthz").status_code) == (503 if cause else 200, 200)


def test_readiness_follows_the_workers_and_redis(server):
    with serving(server.url, api_key=KEY) as http, http_client(http.base_url) as stranger:
        wait_for_readiness(http, "No worker serves: channel, web.")
        assert stranger.get("/readyz").json() == {"status": "not ready"}
        with threaded_worker(server.redis, guards=["channel", "web"]):
            wait_for_readiness(http, None)
            server.redis.set("rq:suspended", 1)
            wait_for_readiness(http, "The workers are suspended.")
            server.redis.delete("rq:suspended")
            server.redis.config_set("maxmemory", 1)
            wait_for_readiness(http, "Redis is out of memory.")
            server.redis.config_set("maxmemory", 0)
        server.process.close()
        wait_for_readiness(http, "Redis cannot be used.")
        wait_until(lambda: metric(http, "guardq_redis_up") == 0, "the gauge to fall")
        assert metric(http, "guardq_workers", guard="web") is None
        server.start()
        write_entry(server.redis, guard="web")
        labels = {"guard": "web", "action": "pass", "reason": "clean"}
        wait_until(lambda: metric(http, "guardq_verdicts_total", **labels) == 1, "counting to go on")


def test_under_a_gateways_user_it_scans_and_says_that_it_may_not_look(fleet):
    with serving(fleet.url_of("gateway")) as http:
        wait_for_readiness(http, None)
        assert http.post("/v1/check", json={"text": "hello"}).json()["action"] == "pass"
        overview = http.get("/overview")
        assert (overview.status_code, "`observer`" in overview.text) == (403, True)
        assert (metric(http, "guardq_redis_up"), metric(http, "guardq_fleet_readable")) == (1, 0)


def test_under_a_user_who_cannot_get_verdicts_it_is_not_ready(fleet):
    with serving(fleet.url_of("worker")) as http:
        wait_for_readiness(http, "Redis's ACL does not let this user send the command.")


def test_metrics_count_the_whole_fleet_from_the_start_of_the_server(fleet):
    write_entry(fleet.redis, guard="agent", action="block", reason="injection")
    fleet.redis.acl_log_reset()
    with serving(fleet.url_of("observer")) as http, Client(fleet.url, gateway="a-name") as gateway:
        fleet.redis.rpush("rq:queue:guardq:content", "one", "two")
        fleet.redis.hset("guardq:totals", "openrouter_usd", 0.5)
        gateway.check("agent", "score=0.92", mode="monitor")
        http.post("/v1/check", json={"text": "hello"})
        write_failure(fleet.redis, guard="web")
        expected = [
            ("openrouter_usd_total", {}, 0.5),
            ("verdicts_total", {"guard": "web", "action": "block", "reason": "timeout"}, 1),
            ("verdicts_total", {"guard": "agent", "action": "block", "reason": "injection"}, 1),
            ("monitored_blocks_total", {"guard": "agent"}, 1),
            ("score_bucket", {"guard": "agent", "le": "0.9"}, 0),
            ("score_bucket", {"guard": "agent", "le": "0.95"}, 1),
            ("judging_seconds_count", {"guard": "channel"}, 1),
            ("http_verdicts_total", {"api": "http", "action": "pass", "reason": "clean"}, 1),
            ("queue_depth", {"guard": "content"}, 2),
            ("workers", {"guard": "content"}, 0),
            ("workers", {"guard": "web"}, 1),
        ]

        def wrong():
            return [row for row in expected if metric(http, f"guardq_{row[0]}", **row[1]) != row[2]]

        wait_until(lambda: not wrong(), wrong)
        assert "a-name" not in http.get("/metrics").text
    assert fleet.redis.acl_log() == []


def test_the_manual_names_every_metric_and_no_other(http):
    served = set(re.findall(r"^# TYPE (\w+)", http.get("/metrics").text, re.MULTILINE))
    named = re.findall(r"guardq_\w+", (ROOT / "docs/observing.md").read_text())
    assert {re.sub(r"_(sum|count|bucket)$", "", name) for name in named} == served
