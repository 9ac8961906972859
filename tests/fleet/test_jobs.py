"""A job is data."""

import json
import pickle
import zlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guardq import Client, Guard, Policy, Request, Verdict
from guardq.call import new_id
from guardq.job import JOB_FUNCTION
from guardq_worker.errors import CannotJudge
from guardq_worker.queue.backlog import Backlog
from guardq_worker.queue.broker import Broker
from guardq_worker.queue.guard_queue import Capacity, GuardQueue
from guardq_worker.queue.jobs import MAX_JOB_BYTES, read_job
from guardq_worker.queue.keys import FleetKeys
from tests.support.servers import RedisServer
from tests.support.waiting import wait_until
from tests.support.workers import WorkerProcess

QUEUE = "rq:queue:guardq:channel"


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.fixture(scope="module")
def fleet():
    with RedisServer() as server, WorkerProcess(server.url, "--guard", "channel") as worker:
        yield server, worker


def job(request_id, function=JOB_FUNCTION, **changes):
    request = {"v": 1, "id": request_id, "guard": "channel", "payload": "planted-word"} | changes
    return json.dumps([function, None, [request], {}])


BAD_JOBS = {
    "not json": lambda id_, path: {"data": b"\xff planted-word"},
    "pickled": lambda id_, path: {"data": pickle.dumps(Touches(path))},
    "pickled and compressed": lambda id_, path: {"data": zlib.compress(pickle.dumps(Touches(path)))},
    "another function": lambda id_, path: {"data": json.dumps(["os.mkdir", None, [str(path)], {}])},
    "another function, with a request": lambda id_, path: {"data": job(id_, "builtins.print")},
    "a callback": lambda id_, path: {"data": job(id_), "success_callback_name": "os._exit"},
    "a webhook": lambda id_, path: {"data": job(id_), "webhooks": '[{"url": "http://hook.invalid"}]'},
    "a newer format": lambda id_, path: {"data": job(id_, v=2)},
    "another guard": lambda id_, path: {"data": job(id_, guard="web")},
    "a bad policy": lambda id_, path: {"data": job(id_, policy={"blockThreshold": "planted-word"})},
    "no text": lambda id_, path: {"data": job(id_, payload=7)},
}
HUGE_JOBS = {
    "a bomb": lambda id_, path: {"data": zlib.compress(b" " * (MAX_JOB_BYTES + 1), 1)},
    "deep": lambda id_, path: {"data": "[" * 100_000},
    "long": lambda id_, path: {"data": job(id_, payload="x" * 1_000_001)},
    "vast": lambda id_, path: {"data": b" " * (MAX_JOB_BYTES + 1)},
}


def push(server, fields_for, path=None):
    request_id = new_id()
    server.redis.hset(f"rq:job:guardq-{request_id}", mapping=fields_for(request_id, path))
    server.redis.rpush(QUEUE, f"guardq-{request_id}")
    return Verdict.model_validate_json(
        wait_until(lambda: server.redis.lpop(f"guardq:reply:{request_id}"), "a reply")
    )


@pytest.mark.parametrize("name", BAD_JOBS | HUGE_JOBS)
def test_a_bad_job_runs_nothing_is_refused_and_is_gone(fleet, tmp_path, name):
    server, worker = fleet
    verdict = push(server, (BAD_JOBS | HUGE_JOBS)[name], tmp_path / "ran")
    assert (verdict.action, verdict.reason) == ("block", "too_large" if name in HUGE_JOBS else "bad_request")
    assert not (tmp_path / "ran").exists()
    assert not server.redis.keys("rq:job:*")
    assert worker.alive
    assert "planted-word" not in worker.log + server.contents().decode() + verdict.detail


def test_fields_that_end_a_stock_worker_are_not_read(fleet):
    fields = {"created_at": "never", "timeout": "soon", "meta": b"\x80\x04"}
    assert push(fleet[0], lambda id_, _: {"data": job(id_), **fields}).reason == "clean"


def test_ids_that_name_no_job_are_dropped(fleet):
    server, _ = fleet
    server.redis.set("rq:job:a-string", "x")
    server.redis.hset("rq:job:no-data", "status", "queued")
    server.redis.hset(b"rq:job:\xff\n", "data", "{}")
    server.redis.rpush(QUEUE, "a-string", "no-data", b"\xff\n", "", "missing")
    with Client(server.url) as client:
        assert client.check("channel", "hello").reason == "clean"
    wait_until(lambda: not server.redis.keys("rq:job:*") + server.redis.keys("guardq:held:*"), "them to go")


def test_an_id_pushed_many_times_is_read_once(server):
    queue = GuardQueue(Broker(server.redis, FleetKeys()), Guard.CHANNEL, "me", audit_length=0)
    server.redis.hset("rq:job:one", "data", job("one"))
    server.redis.rpush(QUEUE, *["one"] * 50)
    assert len(queue.claim(Capacity(10, 10_000), workers=1).jobs) == 1
    server.redis.rpush(QUEUE, *["one"] * 50)
    assert Backlog(queue).reorder([], []) == []
    assert server.redis.llen(QUEUE) == 1
    assert len(queue.read(["one"] * 50)) == 1


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=8,
)
policies = st.dictionaries(st.sampled_from(list(Policy.model_fields)), anything, max_size=2)
changes = st.dictionaries(st.sampled_from(list(Request.model_fields)), anything | policies, max_size=2)


@settings(max_examples=400)
@given(
    st.binary(max_size=40)
    | st.binary(max_size=40).map(zlib.compress)
    | anything.map(lambda value: json.dumps(value).encode())
    | changes.map(lambda fields: job("a" * 32, **fields).encode())
)
def test_any_bytes_are_a_request_or_a_refusal(data):
    try:
        outcome = read_job(data, Guard.CHANNEL).guard
    except CannotJudge as refusal:
        outcome = refusal.reason
    assert outcome in ("channel", "bad_request", "too_large")
