"""A Redis that restarts, goes silent, fails over or fills up."""

import glob
import os

import pytest
from rq import Worker

from guardq import Client
from guardq.address import connect
from guardq_worker.launch.embedded import free_port
from tests.support.plugin_client import PluginClient
from tests.support.processes import run_guardq
from tests.support.relay import Relay
from tests.support.servers import add_sentinel
from tests.support.waiting import wait_until
from tests.support.workers import holders, jobs_in_hand, threaded_worker

PATIENT = {"timeout_ms": 60_000}
FAKETIME = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")  # noqa: PTH207


def all_served(clients):
    return all(client.check("channel", "score=0.9").reason == "injection" for client in clients)


def test_all_come_back_when_redis_restarts_empty(server, workers, adapters):
    (worker,) = workers(server.url)
    clients = adapters(server.url)
    assert all_served(clients)
    server.process.close()
    assert {client.check("channel", "hello").reason for client in clients} == {"redis_unavailable"}
    server.start()
    wait_until(lambda: all_served(clients), "verdicts")
    wait_until(lambda: [entry.pid for entry in Worker.all(server.redis)] == [worker.pid], "RQ's registry")


def test_a_frozen_redis_is_a_timeout_even_with_fail_open(server, workers, adapters, pool):
    workers(server.url)
    clients = adapters(server.url)
    server.process.freeze()
    calls = [
        pool.submit(client.check, "channel", "hello", timeout_ms=3000, fail_open=True) for client in clients
    ]
    assert {(call.result().action, call.result().reason) for call in calls} == {("block", "timeout")}
    server.process.thaw()
    wait_until(lambda: all_served(clients), "verdicts")


def test_calls_in_flight_survive_half_open_connections(server, stack, workers, adapters, pool, tmp_path):
    gate = tmp_path / "gate"
    relay = stack.enter_context(Relay(server.port))
    workers(relay.url)
    clients = adapters(relay.url)
    calls = [pool.submit(client.check, "channel", f"hold={gate} score=0.5", **PATIENT) for client in clients]
    wait_until(lambda: jobs_in_hand(server) == 3, "the jobs to be in hand")
    relay.go_half_open()
    gate.touch()
    assert [call.result().action for call in calls] == ["warn"] * 3
    assert all_served(clients)


@pytest.mark.parametrize("master_dies", [True, False])
def test_all_follow_a_sentinel_failover(server, stack, workers, adapters, tmp_path, master_dies):
    replica, sentinel, port = add_sentinel(stack, server, tmp_path)
    url = f"redis+sentinel://127.0.0.1:{free_port()},127.0.0.1:{port}/main"
    workers(url)
    clients = adapters(url)
    assert all_served(clients)
    if master_dies:
        server.process.kill()
    else:
        connect(f"redis://127.0.0.1:{port}").execute_command("SENTINEL", "FAILOVER", "main")
    sentinel.wait_for_log("+switch-master")
    wait_until(lambda: replica.redis.pubsub_numsub("guardq:presence:channel")[0][1], "the worker to move")
    before = replica.redis.xlen("guardq:audit:workers")
    wait_until(lambda: all_served(clients), "verdicts")
    assert replica.redis.xlen("guardq:audit:workers") >= before + 3


def test_a_full_redis_blocks_with_the_cause_finishes_what_it_has_and_recovers(
    server, workers, adapters, pool, tmp_path
):
    gate = tmp_path / "gate"
    workers(server.url)
    clients = adapters(server.url)
    earlier = pool.submit(clients[0].check, "channel", f"hold={gate}", **PATIENT)
    wait_until(lambda: holders(gate), "the worker to be busy")
    server.redis.config_set("maxmemory", 1)
    for client in clients:
        verdict = client.check("channel", "hello", fail_open=True)
        assert (verdict.action, verdict.reason) == ("block", "overloaded")
        assert "out of memory" in verdict.detail
    gate.touch()
    assert earlier.result().reason == "clean"
    server.redis.config_set("maxmemory", 0)
    assert all_served(clients)


@pytest.mark.skipif(not FAKETIME, reason="needs libfaketime")
def test_clocks_an_hour_apart_change_nothing(server, stack, workers, adapters):
    def shifted(offset):
        return {
            "LD_PRELOAD": FAKETIME[0],
            "FAKETIME": offset,
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
        }

    for offset in ("+1h", "-1h"):
        workers(server.url, env=shifted(offset))
    births = sorted(entry.birth_date for entry in Worker.all(server.redis))
    assert (births[1] - births[0]).total_seconds() > 7000
    plugin = stack.enter_context(PluginClient(server.url, env=os.environ | shifted("-1h")))
    assert all_served([plugin, *adapters(server.url)] * 3)
    assert run_guardq("scan", "--redis", server.url, "score=0.9", env=shifted("+1h")).returncode == 1
    leases = [score for _, score in server.redis.zrange("guardq:leases", 0, -1, withscores=True)]
    assert max(leases) - min(leases) < 60_000


def test_calls_in_flight_are_sent_again_after_flushall(server, workers, adapters, pool):
    (worker,) = workers(server.url)
    worker.freeze()
    calls = [pool.submit(client.check, "channel", "score=0.9", **PATIENT) for client in adapters(server.url)]
    wait_until(lambda: len(server.redis.keys("rq:job:*")) == 3, "the jobs")
    server.redis.flushall()
    worker.thaw()
    assert [call.result().reason for call in calls] == ["injection"] * 3


def test_a_consumer_whose_own_connection_goes_half_open_reconnects(server, stack):
    relay = stack.enter_context(Relay(server.port))
    stack.enter_context(threaded_worker(connect(relay.url), guards=["channel"], idle_wait_s=600))
    (waiting,) = wait_until(
        lambda: [one for one in server.redis.client_list() if one["cmd"] == "blmove"], "a wait"
    )
    relay.go_half_open(port=int(waiting["addr"].rpartition(":")[2]))
    assert stack.enter_context(Client(server.url)).check("channel", "score=0.9", **PATIENT).score == 0.9
