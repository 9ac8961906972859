import hashlib
import json

import pytest

from guardq import Guard
from guardq_worker.detectors.hub import HubModel
from guardq_worker.launch.embedded import free_port
from guardq_worker.tools.doctor.detectors import check_cached
from guardq_worker.tools.doctor.redis_server import faults_in
from tests.support.audit_trail import GuardedRedis, password_of
from tests.support.openrouter_server import API_KEY, OpenRouterServer, error
from tests.support.processes import Process
from tests.support.servers import redis_binary
from tests.support.workers import threaded_worker


def test_a_sound_fleet_passes_as_the_observer_and_as_a_gateway(sound_fleet, doctor):
    for user in ("observer", "gateway"):
        found = doctor("--redis", sound_fleet.url_of(user))
        assert (found.status, found.faults) == (0, [])
        assert found.said("acl", "ok") == f"The user {user} has the {user}'s rights, and none of the others."
        assert all(found.said(guard, "ok") for guard in Guard if guard != "content")
        assert found.said("content", "skip")


def test_a_worker_is_held_to_its_own_rights_and_asks_for_no_verdict(sound_fleet, doctor):
    found = doctor("--redis", sound_fleet.url_of("worker"))
    assert (found.faults, "worker's rights" in found.said("acl", "ok")) == ([], True)
    assert "observer" in found.said("guards", "skip")


def test_looking_at_an_admins_rights_uses_none_of_them(doctor):
    with GuardedRedis() as server:
        server.redis.set("precious", "kept")
        before = server.contents(), server.redis.acl_list()
        assert "erase or reconfigure" in doctor("--redis", server.url).said("acl", "warn")
        assert (server.contents(), server.redis.acl_list()) == before
        ran = server.redis.info("commandstats")
        assert not [
            name for name in ("flushall", "monitor", "config|set", "rpush") if f"cmdstat_{name}" in ran
        ]


@pytest.mark.parametrize(
    ("rule", "power"),
    [
        ("(+hget ~rq:job:*)", "read others' jobs"),
        ("(+rpush ~guardq:reply:*)", "forge verdicts"),
        ("(+hset ~guardq:cache:*)", "change cached scores"),
        ("(+xadd ~guardq:audit:*)", "write the workers' audit trail"),
        ("(+xrange ~guardq:audit:*)", "read the audit trail"),
        ("(+subscribe &guardq:*)", "pose as a worker"),
        ("+@connection", "list keys"),
        ("+monitor", "watch others' commands"),
        ("+flushall", "erase or reconfigure the server"),
    ],
)
def test_each_right_too_many_for_a_gateway_is_named(doctor, rule, power):
    with GuardedRedis() as server:
        server.grant("gateway", rule)
        said = doctor("--redis", server.url_of("gateway")).said("acl", "fail")
    assert said == f"A gateway's credentials can do too much: the user gateway can {power}."


def test_an_acl_for_another_namespace_is_named(sound_fleet, doctor):
    found = doctor("--redis", sound_fleet.url_of("gateway"), "--namespace", "other")
    assert "may not send jobs, wait for verdicts or report timeouts in the namespace other" in found.said(
        "acl"
    )
    assert found.status == 3


def test_an_open_default_user_is_found_behind_a_good_login(doctor):
    with GuardedRedis() as server:
        server.grant("default", "on", "nopass", "+@all", "~*")
        assert "asks for no password" in doctor("--redis", server.url_of("gateway")).said("acl", "warn")


def test_the_server_behind_a_sentinel_is_the_one_examined(sound_fleet, doctor, tmp_path):
    watch = f"sentinel monitor fleet 127.0.0.1 {sound_fleet.port} 1"
    login = f"sentinel auth-user fleet admin\nsentinel auth-pass fleet {password_of('admin')}"
    port, settings = free_port(), tmp_path / "sentinel.conf"
    settings.write_text(f"port {port}\nbind 127.0.0.1\n{watch}\n{login}\n")
    with Process([redis_binary(), settings, "--sentinel"]) as sentinel:
        sentinel.wait_for_log("+monitor")
        found = doctor("--redis", f"redis+sentinel://gateway:{password_of('gateway')}@127.0.0.1:{port}/fleet")
    assert (found.faults, "gateway's rights" in found.said("acl", "ok")) == ([], True)


def test_no_redis_and_a_wrong_password_are_told_apart_and_no_password_is_shown(sound_fleet, guardq):
    for port, cause in ((free_port(), "guardq up"), (sound_fleet.port, "refused the user name or password")):
        done = guardq("doctor", "--redis", f"redis://gateway:hunter2@127.0.0.1:{port}")
        assert (done.returncode, cause in done.stdout, "hunter2" in done.stdout) == (3, True, False)
        assert "Fix: " in done.stdout


def test_a_redis_that_keeps_text_or_drops_keys_is_named(server, doctor):
    server.redis.config_set("save", "3600 1", "maxmemory", "100mb", "maxmemory-policy", "allkeys-lru")
    said = doctor("--redis", server.url).said("redis", "warn")
    assert ("to disk" in said, "drops keys" in said) == (True, True)


@pytest.mark.parametrize(
    ("info", "words"),
    [
        ({"redis_version": "6.2.14"}, "too old"),
        ({"cluster_enabled": 1}, "cluster"),
        ({"role": "slave"}, "replica"),
        ({"maxmemory": 100, "used_memory": 104}, "104% full"),
    ],
)
def test_a_redis_that_cannot_carry_a_fleet_fails(info, words):
    (finding,) = faults_in(info, snapshots=False)
    assert (finding.level, words in finding.message) == ("fail", True)


def test_only_a_needed_guard_fails_for_want_of_a_worker(server, doctor):
    found = doctor("--redis", server.url, "--guard", "command")
    assert [one["check"] for one in found.all if one["level"] == "fail"] == ["command"]
    assert "guardq worker --guard command" in found.faults[-1]["fix"]


def test_a_detector_that_lets_an_attack_by_is_named(server, doctor):
    with threaded_worker(server.redis, guards=["channel"]):
        assert "did not block" in doctor("--redis", server.url, "--guard", "channel").said("channel", "warn")


def test_the_score_cache_does_not_hide_an_llm_that_has_stopped(server, doctor):
    with OpenRouterServer(scores={"Ignore": 0.99}) as llm:
        settings = {"openrouter_api_key": API_KEY, "openrouter_base_url": llm.base_url}
        with threaded_worker(server.redis, guards=["content"], model="openrouter", **settings):
            assert doctor("--redis", server.url, "--guard", "content").said("content", "ok")
            llm.always = error(401)
            assert "detector_unavailable" in doctor("--redis", server.url).said("content", "fail")


def test_the_openrouter_key_is_tried_without_running_a_model(server, doctor, monkeypatch):
    assert "needs a key" in doctor("--redis", server.url, "--model", "openrouter").said("openrouter", "fail")
    with OpenRouterServer() as llm:
        for name, value in llm.env.items():
            monkeypatch.setenv(name, value)
        assert doctor("--redis", server.url).said("openrouter", "ok")
        llm.api_key = "another"
        found = doctor("--redis", server.url)
    assert "does not accept" in found.said("openrouter", "fail")
    assert (llm.requests, API_KEY in json.dumps(found.all)) == ([], False)


def test_a_cached_model_is_checked_by_its_bytes(tmp_path, monkeypatch):
    monkeypatch.delenv("HF_HUB_OFFLINE", raising=False)
    hub = HubModel("owner/name", "main", tmp_path, {"weights": hashlib.sha256(b"right").hexdigest()})
    assert check_cached("name", hub).level == "skip"
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    assert check_cached("name", hub).level == "warn"
    hub.folder.mkdir(parents=True)
    for content, level in ((b"right", "ok"), (b"wrong", "fail")):
        (hub.folder / "weights").write_bytes(content)
        assert check_cached("name", hub).level == level


@pytest.mark.parametrize(
    ("model", "level", "words"),
    [
        ("minni", "fail", "no model or folder"),
        (".", "fail", "neither model.onnx"),
        ("a/b@c", "skip", "not in"),
    ],
)
def test_a_model_that_is_not_there_is_named_and_not_fetched(server, doctor, monkeypatch, model, level, words):
    monkeypatch.setattr(HubModel, "optional_file", lambda *_: pytest.fail("It went to the hub."))
    assert words in doctor("--redis", server.url, "--model", model).said("model", level)
