"""The clients with no worker: fakeredis, or a server that misbehaves."""

import asyncio
import json
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import fakeredis
import pydantic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guardq import AsyncClient, Client, Verdict, call, exchange
from guardq.address import connect, redacted
from guardq.call import gateway_name
from guardq.plain_paths import are_few_and_plain
from guardq_worker.launch.embedded import free_port
from tests.support.relay import Relay
from tests.support.waiting import wait_until


@pytest.fixture
def redis():
    return fakeredis.FakeRedis(server=fakeredis.FakeServer())


def check_on_threads(url, *arguments, **policy):
    with Client(url) as client:
        return client.check(*arguments, **policy)


def check_on_asyncio(url, *arguments, **policy):
    async def check():
        async with AsyncClient(url) as client:
            return await client.check(*arguments, **policy)

    return asyncio.run(check())


both_clients = pytest.mark.parametrize("check", [check_on_threads, check_on_asyncio])


def answered_with(redis, make_reply, **policy):
    """Plays the worker for one call."""
    with Client(redis) as client, ThreadPoolExecutor() as pool:
        asked = pool.submit(client.check, "channel", "hello", fail_open=True, **policy)
        request_id = redis.blpop("rq:queue:guardq:channel", 30)[1].decode().removeprefix("guardq-")
        redis.rpush(f"guardq:reply:{request_id}", make_reply(request_id))
        return asked.result()


def a_pass(request_id, **changes):
    return json.dumps(
        {"v": 1, "id": request_id, "guard": "channel", "action": "pass", "reason": "clean"} | changes
    )


@both_clients
@pytest.mark.parametrize(
    ("guard", "fail_open", "action"),
    [("channel", False, "block"), ("web", True, "pass"), ("content", True, "block")],
)
def test_no_redis_blocks_unless_the_guard_may_fail_open(check, guard, fail_open, action):
    verdict = check(f"redis://:hunter2@127.0.0.1:{free_port()}", guard, "hello", fail_open=fail_open)
    assert (verdict.action, verdict.reason, verdict.score) == (action, "redis_unavailable", None)
    assert "hunter2" not in verdict.model_dump_json()


@both_clients
@pytest.mark.parametrize("trickle", [b"", b"+"])
def test_a_server_that_never_finishes_an_answer_is_a_timeout(check, trickle):
    done = threading.Event()

    def serve():
        with listener.accept()[0] as connection:
            while not done.wait(0.05):
                if not _try_send(connection, trickle):
                    return

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        verdict = check(
            f"redis://127.0.0.1:{listener.getsockname()[1]}", "web", "hi", timeout_ms=400, fail_open=True
        )
        done.set()
    assert (verdict.action, verdict.reason) == ("block", "timeout")


def _try_send(connection, data):
    try:
        connection.sendall(data)
    except OSError:
        return False
    return True


def test_a_name_look_up_that_hangs_does_not_hold_the_caller(monkeypatch):
    released = threading.Event()

    def hang(*_, **__):
        released.wait()
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    with Client("redis://redis.invalid") as client:
        assert client.check("channel", "hello", timeout_ms=100).reason == "timeout"
        released.set()


def test_no_worker_leaves_an_audit_entry_and_nothing_else(redis):
    with Client(redis, gateway="gw-1") as client:
        verdict = client.check("channel", "hello")
    assert (verdict.action, verdict.reason) == ("block", "no_worker")
    wait_until(lambda: redis.keys() == [b"guardq:audit:adapters"], "the tidying up")
    entry = json.loads(redis.xrange("guardq:audit:adapters")[0][1][b"entry"])
    assert (entry["gateway"], entry["verdict"]["id"]) == ("gw-1", verdict.id)


def test_unknown_fields_in_a_verdict_are_ignored_and_the_verdict_is_frozen(redis):
    verdict = answered_with(redis, lambda request_id: a_pass(request_id, novelty=[1]))
    assert verdict.action == "pass"
    with pytest.raises(pydantic.ValidationError):
        verdict.action = "block"


@pytest.mark.parametrize(
    "changes", [{"id": "another-call"}, {"guard": "web"}, {"v": 2}, {"action": "allow"}, {"score": 7}]
)
def test_a_reply_that_is_not_this_calls_verdict_blocks(redis, changes):
    verdict = answered_with(redis, lambda request_id: a_pass(request_id, **changes))
    assert (verdict.action, verdict.reason) == ("block", "detector_error")


@settings(max_examples=60)
@given(cut=st.integers(0, 100), noise=st.binary(max_size=12))
def test_a_damaged_reply_blocks_and_never_raises(cut, noise):
    redis = fakeredis.FakeRedis(server=fakeredis.FakeServer())
    verdict = answered_with(redis, lambda request_id: a_pass(request_id).encode()[:cut] + noise)
    assert (verdict.action, verdict.reason) == ("block", "detector_error")


def nested(depth):
    value = "text"
    for _ in range(depth):
        value = {"message": value}
    return value


@pytest.mark.parametrize(
    "payload",
    ["x" * 1_000_001, {"params": {"message": "x" * 1_000_001}}, nested(65), nested(5000)],
    ids=range(4),
)
def test_input_past_a_limit_is_too_large_without_a_fleet(redis, payload):
    with Client(redis) as client:
        verdict = client.check("agent", payload, fail_open=True)
    assert (verdict.action, verdict.reason) == ("block", "too_large")


@pytest.mark.parametrize(
    ("arguments", "policy", "error", "message"),
    [
        (("chanel", "hi"), {}, ValueError, "Unknown guard 'chanel'"),
        (("channel", b"hi"), {}, TypeError, "not bytes"),
        (("channel", {"text": {1, 2}}), {}, TypeError, "not JSON serializable"),
        (("channel", "hi"), {"blockThreshold": 0.5}, TypeError, "Unknown policy key 'blockThreshold'"),
        (("channel", "hi"), {"block_threshold": 80}, ValueError, "block_threshold"),
        (("agent", "hi"), {"guard_agents": "main"}, ValueError, "guard_agents"),
    ],
)
def test_a_programmers_mistake_raises(redis, arguments, policy, error, message):
    with pytest.raises(error, match=message):
        Client(redis).check(*arguments, **policy)


@pytest.mark.parametrize(
    "url",
    [
        "localhost:hunter2",
        "http://:hunter2@host",
        "redis://:hunter2/x@host",
        "redis://:hunter2@host?nonsense=1",
        "redis+sentinel://:hunter2@host",
    ],
)
def test_a_malformed_address_raises_without_its_password(url):
    with pytest.raises(ValueError, match="malformed") as raised:
        Client(url)
    assert "hunter2" not in str(raised.value) + redacted(url)
    assert raised.value.__suppress_context__


def test_a_sentinel_address_names_its_sentinels_master_and_logins():
    pool = connect("redis+sentinel://me:p%40ss@one,[::1]:5000/main/2?sentinel_password=other").connection_pool
    sentinels = [sentinel.connection_pool.connection_kwargs for sentinel in pool.sentinel_manager.sentinels]
    assert [(s["host"], s["port"], s["password"]) for s in sentinels] == [
        ("one", 26379, "other"),
        ("::1", 5000, "other"),
    ]
    assert (pool.service_name, *map(pool.connection_kwargs.get, ("username", "password", "db"))) == (
        "main",
        "me",
        "p@ss",
        2,
    )


def test_importing_the_client_loads_no_model_library_and_nothing_of_the_workers():
    code = "import guardq, sys; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "guardq" in loaded
    assert not loaded & {
        "guardq_worker",
        "onnxruntime",
        "transformers",
        "tokenizers",
        "torch",
        "huggingface_hub",
    }


def test_an_open_connection_that_starts_to_trickle_is_a_timeout(server):
    with Relay(server.port) as relay, Client(relay.url) as client:
        assert client.check("channel", "opens the connection").reason == "no_worker"
        wait_until(lambda: server.redis.xlen("guardq:audit:adapters"), "the tidying up")
        relay.trickle()
        assert client.check("channel", "hello", timeout_ms=400, fail_open=True).reason == "timeout"


def test_the_default_gateway_name_is_the_same_at_each_start():
    code = "from guardq.call import gateway_name; print(gateway_name(None))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == gateway_name(None)


@both_clients
@pytest.mark.parametrize(("guard", "key"), [("channel", "log_detections"), ("command", "log_blocks")])
def test_a_failure_is_logged_whatever_the_policy_says(check, caplog, guard, key):
    verdict = check(f"redis://127.0.0.1:{free_port()}", guard, "hello", timeout_ms=200, **{key: False})
    assert verdict.failed
    assert verdict.id in caplog.text


def test_a_detection_is_not_logged_when_the_policy_says_so(redis, caplog):
    block = partial(a_pass, action="block", reason="injection")
    assert answered_with(redis, block, log_detections=False).id not in caplog.text
    assert answered_with(redis, block).id in caplog.text


def test_the_owners_answer_joins_the_adapters_trail_without_text():
    server = fakeredis.FakeServer()
    redis = fakeredis.FakeRedis(server=server)
    verdict = Verdict(
        id="a" * 32, guard="command", action="block", reason="rule", ask=True, paths=["/private"]
    )

    async def record(answer):
        async with AsyncClient(fakeredis.FakeAsyncRedis(server=server), gateway="gw") as twin:
            return await twin.record_answer(verdict, answer, agent_id="main")

    with Client(redis, gateway="gw") as client:
        assert client.record_answer(verdict, "deny", agent_id="main")
        assert asyncio.run(record("allow-once"))
        with pytest.raises(ValueError, match="Unknown answer 'yes'"):
            client.record_answer(verdict, "yes")
        entries = [json.loads(fields[b"entry"]) for _, fields in redis.xrange("guardq:audit:adapters")]
        server.connected = False
        assert not client.record_answer(verdict, "deny")
        assert not asyncio.run(record("deny"))
    assert [(one["answer"], one["gateway"], one["agentId"], one["verdict"]["id"]) for one in entries] == [
        (answer, "gw", "main", verdict.id) for answer in ("deny", "allow-once")
    ]
    assert "private" not in repr(entries)


@both_clients
def test_a_disk_that_hangs_while_links_are_followed_does_not_hold_the_caller(server, monkeypatch, check):
    """The walk is released only by the call's own log line, which a held caller or loop would never write."""
    concluded, walks = threading.Event(), []
    monkeypatch.setattr(exchange, "follow_links", lambda *_: walks.append(concluded.wait(30)))
    monkeypatch.setattr(call.log, "warning", lambda *_: concluded.set())
    with server.redis.pubsub() as presence, ThreadPoolExecutor() as pool:
        presence.subscribe("guardq:presence:file")
        asked = pool.submit(check, server.url, "file", "cat notes", timeout_ms=2000)
        job_id = wait_until(lambda: server.redis.lpop("rq:queue:guardq:file"), "the job")
        request_id = job_id.decode().removeprefix("guardq-")
        reply = a_pass(request_id, guard="file", paths=["/deep" * 400] * 60)
        server.redis.rpush(f"guardq:reply:{request_id}", reply)
        assert (asked.result().action, asked.result().reason) == ("block", "timeout")
    assert wait_until(lambda: walks, "the walk to end") == [True]


def test_only_a_few_paths_with_no_link_or_glob_need_no_following(tmp_path):
    folder = tmp_path.resolve()
    (folder / "link").symlink_to(folder)
    assert are_few_and_plain([f"{folder}/notes/day.md"])
    for slow in ([f"{folder}/link/day.md"], [f"{folder}/*.md"], ["/deep" * 800], [f"{folder}/a"] * 600):
        assert not are_few_and_plain(slow)
