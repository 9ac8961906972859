"""Both adapters, against a real Redis and a worker that the test plays."""

import hmac
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from guardq import Client, Guard
from tests.support.plugin_client import PluginClient
from tests.support.servers import RedisServer

EXAMPLES = json.loads(Path(__file__).with_name("examples.json").read_text())
SECRET = "sixteen letters!"
RULES = '{"protection_levels": {"no_access": {"patterns": ["**/größe.txt"]}}}\r\n'


class Stage:
    def __init__(self, client, redis):
        self._client, self._redis = client, redis

    def play(self, guard, payload, *replies, **policy):
        """Each reply is raw text, or changes to a pass. Returns the requests and the verdict."""
        with ThreadPoolExecutor() as pool:
            call = pool.submit(self._client.check, guard, payload, timeout_ms=60_000, **policy)
            requests = [self.take(guard, reply) for reply in replies]
            return requests, call.result()

    def take(self, guard, reply=None):
        job = None
        while not job:
            job = self._redis.blpop(f"rq:queue:guardq:{guard}", 0.5)
        request = json.loads(self._redis.hget(b"rq:job:" + job[1], "data"))[2][0]
        if reply is not None:
            self.answer(request, reply)
        return request

    def answer(self, request, reply):
        if isinstance(reply, dict):
            clean = {"id": request["id"], "guard": request["guard"], "action": "pass", "reason": "clean"}
            reply = json.dumps(clean | reply)
        self._redis.rpush(f"guardq:reply:{request['id']}", reply)


@pytest.fixture(scope="module")
def redis_server():
    with RedisServer() as server, server.redis.pubsub() as presence:
        presence.subscribe(*(f"guardq:presence:{guard}" for guard in Guard))
        yield server


@pytest.fixture(scope="module", params=[Client, PluginClient])
def client(request, redis_server):
    with request.param(redis_server.url, flow_secret=SECRET) as client:
        yield client


@pytest.fixture
def stage(client, redis_server):
    return Stage(client, redis_server.redis)


def test_a_reply_that_is_not_this_requests_verdict_blocks_even_with_fail_open(stage):
    for reply in [*(example["changes"] for example in EXAMPLES["notVerdicts"]), *EXAMPLES["notJson"]]:
        _, verdict = stage.play("channel", "hi", reply, fail_open=True)

        assert (verdict.action, verdict.reason) == ("block", "detector_error"), reply


def test_a_request_says_who_is_talking_from_a_gateway_whose_name_lasts(stage):
    (request,), _ = stage.play("channel", "hi", {}, session_id="s", sender="telegram:1", owner=True)
    (unknown,), _ = stage.play("channel", "hi", {})

    said = {"sessionId": "s", "sender": "telegram:1", "channel": "telegram", "owner": True}
    assert request.items() > said.items()
    assert not any(map(unknown.get, said))
    assert request["gateway"] == socket.gethostname()[:64]


def test_cuts_are_made_only_on_a_block_and_only_if_all_fit(stage):
    def cleaned(action, *ends):
        cuts = [{"path": ["text"], "start": end - 1, "end": end, "mark": "_"} for end in ends]
        reply = {"action": action, "reason": "injection", "cuts": cuts, "cleaned": "a worker's"}
        return stage.play("web", {"text": "abc"}, reply)[1].cleaned

    assert [cleaned("block", 2), cleaned("block", 2, 4), cleaned("warn", 2)] == [{"text": "a_c"}, None, None]


def test_flow_is_told_what_its_memory_should_hold(stage):
    def memory(payload, reply):
        return stage.play("flow", payload, reply, session_id="talk")[0][0]["memory"]

    text, call, failure = {"text": "a"}, {"toolName": "send", "params": {}}, {"reason": "overloaded"}
    sent = [memory(*step) for step in [(text, {}), (call, {}), (text, failure), (call, {})]]

    assert [one.get("texts", 0) for one in sent] == [0, 1, 1, 2**40]
    assert {one["key"] for one in sent} == {hmac.new(SECRET.encode(), b"talk", "sha256").hexdigest()}


def test_a_job_that_flushall_took_is_sent_again(stage, client, redis_server):
    with ThreadPoolExecutor() as pool:
        call = pool.submit(client.check, "channel", "hi", timeout_ms=60_000)
        first = stage.take("channel")
        redis_server.redis.flushall()

        assert stage.take("channel", {})["id"] == first["id"]
        assert call.result().reason == "clean"


def test_fifty_calls_do_not_wait_on_each_other(stage, client):
    with ThreadPoolExecutor(50) as pool:
        calls = [pool.submit(client.check, "channel", str(n), timeout_ms=120_000) for n in range(50)]
        requests = [stage.take("channel") for _ in calls]  # all are queued before any is answered
        for request in reversed(requests):
            stage.answer(request, {"detail": request["payload"]})

            assert calls[int(request["payload"])].result().detail == request["payload"]


def test_links_and_globs_are_followed_and_asked_about_again(stage, tmp_path):
    root = tmp_path.resolve()
    (root / "keys" / "deep").mkdir(parents=True)
    for name in (".env", "a.txt", "b.txt", "keys/id"):
        (root / name).touch()
    for name, target in {"door": "keys/deep", "c.txt": ".env", "dangling": "keys/new"}.items():
        (root / name).symlink_to(target)
    leads_to = {
        "a.txt": None,
        "missing/file": None,
        "*.none": None,
        "*a" * 60 + "b": None,
        "c.txt": [".env"],
        "door/../id": ["keys/id"],
        "door/new/file": ["keys/deep/new/file"],
        "dangling": ["keys/new"],
        "*.txt": [".env", "a.txt", "b.txt", "c.txt"],
        "[!a-b].txt": [".env", "c.txt"],
        ".e?v": [".env"],
        "*env": None,
        "k*/id": ["keys/id"],
        "k*/***": ["keys/deep", "keys/id"],
        "missing/../c.txt": [".env"],
    }
    paths = [f"{root}/{path}" for path in leads_to]

    (first, second), verdict = stage.play(
        "file", "cat", {"paths": paths}, {"action": "block", "reason": "rule"}
    )

    assert first["host"].get("links") is None
    assert {path: sorted(found) for path, found in second["host"]["links"].items()} == {
        f"{root}/{path}": [f"{root}/{end}" for end in ends] for path, ends in leads_to.items() if ends
    }
    assert (verdict.action, verdict.id) == ("block", second["id"])
    assert first["id"] != second["id"]


def test_a_glob_with_too_many_matches_stands_for_nothing(stage, tmp_path):
    for number in range(72):
        (tmp_path / str(number)).symlink_to(".")
    glob = f"{tmp_path}/*/*"

    (_, second), _ = stage.play("file", "cat", {"paths": [glob]}, {})

    assert second["host"]["links"] == {glob: []}


@pytest.mark.parametrize(
    ("saved", "text", "error"),
    [
        *(
            (RULES.encode(name), RULES, "")
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")
        ),
        (b"\n" + RULES.encode("cp1252"), None, "line 2 is not valid UTF-8; save the file as UTF-8"),
        (b" " * 256_001, None, "it is larger than 256 kB"),
        (None, None, ""),
    ],
    ids=["utf-8", "bom", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "too large", "missing"],
)
def test_a_rule_file_is_sent_as_editors_save_it(stage, tmp_path, saved, text, error):
    path = tmp_path / "rules.json"
    if saved is not None:
        path.write_bytes(saved)

    (request,), _ = stage.play("file", "ls", {}, config_path=str(path), cwd=str(tmp_path))

    (sent,) = request["host"]["ruleFiles"]
    assert (sent["path"], sent.get("text"), sent.get("error") or "") == (str(path), text, error)
    assert str(path) in request["host"]["protected"]
    assert request["host"]["cwd"] == str(tmp_path)
