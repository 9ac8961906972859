"""An operator's RQ tools, on a worker that RQ itself started."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version

import pytest
import rq
from rq.command import send_command, send_shutdown_command
from rq.serializers import JSONSerializer

from guardq import Client
from guardq.call import new_id
from guardq.job import JOB_FUNCTION
from tests.support.processes import Process
from tests.support.waiting import wait_until

RQ = [sys.executable, "-m", "rq.cli"]


def rq_worker(server, *arguments, env=None):
    options = ["--worker-class", "guardq_worker.Worker", "--serializer", "json", "--url", server.url]
    return Process([*RQ, "worker", *options, *arguments], env=env)


def test_rq_starts_suspends_resumes_and_shuts_down_a_worker(server):
    def state():
        return server.redis.hget("rq:worker:mine", "state")

    with (
        rq_worker(server, "--name", "mine", "blue:command", env={"GUARDQ_AUDIT_LENGTH": "7"}) as worker,
        Client(server.url, namespace="blue") as client,
        ThreadPoolExecutor() as pool,
    ):
        worker.wait_for_log("Worker ready")
        assert client.check("command", "rm -rf /", timeout_ms=60_000).reason == "rule"
        entry = server.redis.hgetall("rq:worker:mine")
        assert (entry[b"guardq_audit_length"], entry[b"guardq_version"]) == (b"7", version("guardq").encode())
        assert json.loads(entry[b"guardq_fingerprints"]) == {"command": "rules"}

        subprocess.run([*RQ, "suspend", "--url", server.url], check=True, capture_output=True)
        wait_until(
            lambda: state() == b"suspended" and not server.redis.info()["blocked_clients"], "it to stop"
        )
        waiting = pool.submit(client.check, "command", "ls", timeout_ms=120_000)
        assert client.check("command", "ls", timeout_ms=1500, fail_open=True).reason == "timeout"
        assert not waiting.done()
        subprocess.run([*RQ, "resume", "--url", server.url], check=True, capture_output=True)
        assert waiting.result().reason == "clean"

        send_command(server.redis, "mine", "kill-horse")
        server.redis.publish("rq:pubsub:mine", "[")
        server.redis.publish("blue:crew:command", '{"command": "shutdown"}')
        assert client.check("command", "ls", timeout_ms=60_000).reason == "clean"
        assert worker.alive
        send_shutdown_command(server.redis, "mine")
        assert worker.process.wait(60) == 0
    assert not rq.Worker.all(server.redis)


def test_in_burst_mode_it_answers_what_waits_and_ends(server):
    request = {"id": new_id(), "guard": "command", "payload": "ls"}
    rq.Queue("guardq:command", server.redis, serializer=JSONSerializer).enqueue(JOB_FUNCTION, request)
    with rq_worker(server, "--burst", "guardq:command") as worker:
        assert worker.process.wait(120) == 0, worker.log
    assert request["id"] in repr(server.redis.xrange("guardq:audit:workers"))


@pytest.mark.parametrize("queues", [["default"], ["guardq:comand"], ["a:command", "b:file"]])
def test_queues_that_are_not_one_fleets_are_refused(server, queues, caplog):
    from guardq_worker import Worker

    with pytest.raises(SystemExit, match="2"):
        Worker(queues, connection=server.redis).work()
    assert "such as guardq:command" in caplog.text


def test_the_package_alone_imports_nothing_of_rq():
    code = "import guardq_worker, sys; sys.exit('rq' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
