"""One gateway writes what its ACL allows and no adapter would. Another must still get true verdicts."""

import json

import pytest

from guardq import Client
from guardq.call import new_id
from guardq.job import JOB_FUNCTION
from guardq_worker.worker.triage import MAX_DEPTH
from tests.deploy.deployment import Deployment
from tests.support.waiting import wait_until
from tests.support.workers import WorkerProcess

QUEUE = "rq:queue:guardq:channel"
PATIENT = {"timeout_ms": 60_000}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("fleet")) as fleet:
        fleet.start_redis()
        with WorkerProcess(fleet.url("worker"), "--guard", "channel") as worker:
            yield fleet, worker


@pytest.fixture
def fleet(running):
    return running[0]


@pytest.fixture
def gateway(fleet):
    return fleet.login("gateway")


def write_job(gateway, fields=None, /, **changes):
    request = {"id": new_id(), "guard": "channel", "payload": "some text"} | changes
    job_id = f"guardq-{request['id']}"
    data = json.dumps([JOB_FUNCTION, None, [request], {}])
    gateway.hset(f"rq:job:{job_id}", mapping={"data": data, **(fields or {})})
    return job_id


def assert_unharmed(running):
    fleet, worker = running
    wait_until(lambda: not fleet.admin.keys("rq:queue:*") + fleet.admin.keys("rq:job:*"), "the jobs to go")
    with Client(fleet.url("gateway-east")) as neighbour:
        actions = [neighbour.check("channel", text, **PATIENT).action for text in ("score=0.9", "Hello")]
    assert actions == ["block", "pass"]
    assert worker.alive
    assert fleet.refusals() == []


def with_expiry(gateway, milliseconds):
    job_id = write_job(gateway)
    gateway.pexpire(f"rq:job:{job_id}", milliseconds)
    return job_id


ODD_IDS = {
    "ids of nothing": lambda _: [*map(str, range(3 * MAX_DEPTH)), "", b"\xff\r\n", "z" * 1_000_000],
    "a job that is not JSON": lambda gateway: [write_job(gateway, {"data": b"\x80\x04\xff"})],
    "a job with the workers' own fields": lambda gateway: [
        write_job(gateway, {"last_try": "1", "gateway": b"\xff" * 100_000}) for _ in range(50)
    ],
    "a deadline ages away": lambda gateway: [with_expiry(gateway, 2**62) for _ in range(50)],
    "half a surrogate pair in each name": lambda gateway: [
        write_job(gateway, **{name: "\ud800"}) for name in ("gateway", "agentId", "payload")
    ],
    "numbers that are none": lambda gateway: [
        write_job(gateway, policy={key: number})
        for key in ("blockThreshold", "timeoutMs", "maxContentLength")
        for number in (float("nan"), float("inf"), -1, 10**400)
    ],
}


@pytest.mark.parametrize("name", ODD_IDS)
def test_an_odd_write_stops_no_worker_and_leaves_nothing(running, gateway, name):
    gateway.rpush(QUEUE, *ODD_IDS[name](gateway))
    assert_unharmed(running)


def test_a_job_pushed_many_times_is_not_read_many_times(running, fleet, gateway):
    size = 900_000
    first, repeated = write_job(gateway, payload="work=200"), write_job(gateway, payload="y " * (size // 2))
    sent_before = fleet.admin.info()["total_net_output_bytes"]
    gateway.rpush(QUEUE, first, *[repeated] * (MAX_DEPTH + 100))
    assert_unharmed(running)
    assert fleet.admin.info()["total_net_output_bytes"] - sent_before < 4 * size


def test_a_lenient_policy_and_a_made_up_score_reach_nobody_else_through_the_cache(fleet, gateway):
    text = "Seen first by a lenient gateway. score=0.9"
    lenient = {"blockThreshold": 1, "warnThreshold": 1}
    job_id = write_job(gateway, {"score": 0}, payload=text, policy=lenient, score=0, action="pass")
    gateway.rpush(QUEUE, job_id)
    reply = f"guardq:reply:{job_id.removeprefix('guardq-')}"
    _, own = wait_until(lambda: gateway.blpop(reply, 0.5), "its own verdict")
    with Client(fleet.url("gateway-east")) as neighbour:
        verdict = neighbour.check("channel", text, **PATIENT)
    assert (json.loads(own)["action"], verdict.action, verdict.score) == ("pass", "block", 0.9)
