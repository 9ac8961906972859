"""What a worker costs Redis, by Redis's own counters, and how often it waits for it."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from guardq import Client, Request
from guardq.address import connect
from guardq.call import new_id
from guardq.job import job_data
from guardq.link import Link
from tests.support.waiting import wait_until
from tests.support.workers import threaded_worker

JOBS = 200


def commands(server):
    """Without those that only this test sends."""
    stats = server.redis.info("commandstats")
    return Counter({name: one["calls"] for name, one in stats.items() if name != "cmdstat_info"})


def payloads(guard):
    return [f"ls folder{n}" if guard == "command" else f"Message {n} says little." for n in range(JOBS)]


@pytest.mark.parametrize("guard", ["command", "channel"])
def test_a_burst_costs_at_most_twelve_commands_a_verdict(server, guard):
    """The worker is held until the burst is queued. Pops that wait longer for that are not counted."""
    with (
        threaded_worker(connect(server.url), guards=[guard], idle_wait_s=60),
        Client(server.url) as client,
        ThreadPoolExecutor(JOBS) as pool,
    ):
        server.redis.set("rq:suspended", 1)
        wait_until(lambda: server.redis.info("clients")["blocked_clients"] == 0, "the worker to stop waiting")
        calls = [pool.submit(client.check, guard, text, timeout_ms=120_000) for text in payloads(guard)]
        wait_until(lambda: server.redis.llen(f"rq:queue:guardq:{guard}") == JOBS, "the burst")
        before = commands(server)
        server.redis.delete("rq:suspended")
        assert {call.result().reason for call in calls} == {"clean"}
        spent = commands(server) - before
    for waiting in ("blpop", "pexpire", "pubsub|numsub"):
        del spent[f"cmdstat_{waiting}"]
    assert spent.total() / JOBS <= 12 - 4 - 1  # the client's four, and its login


@pytest.mark.parametrize("guard", ["command", "channel"])
def test_no_job_waits_for_a_round_trip_of_its_own_and_every_reply_expires(server, monkeypatch, guard):
    trips, write = [], Link.write
    queuing = server.redis.pipeline()
    for text in payloads(guard):
        request = Request(id=new_id(), guard=guard, payload=text)
        queuing.hset(f"rq:job:guardq-{request.id}", "data", job_data(request))
        queuing.rpush(f"rq:queue:guardq:{guard}", f"guardq-{request.id}")
    queuing.execute()

    def counted(link, sent):
        if any(
            name in threading.current_thread().name for name in ("consumer", "batcher", "cache", "outbox")
        ):
            trips.append(threading.current_thread().name)
            threading.Event().wait(0.03)
        write(link, sent)

    monkeypatch.setattr(Link, "write", counted)
    with threaded_worker(connect(server.url), guards=[guard], idle_wait_s=60):
        wait_until(lambda: server.redis.xlen("guardq:audit:workers") == JOBS, "the verdicts")
    assert "batcher" not in trips
    assert max(Counter(trips).values()) < JOBS / 3
    assert -1 not in map(server.redis.pttl, server.redis.keys("guardq:reply:*"))
    assert not server.redis.keys("guardq:held:*") + server.redis.keys("rq:job:*")


def test_an_idle_worker_with_every_guard_sends_at_most_ten_commands_a_second(server):
    """Counted against its own pings, of which it sends at most one a second."""
    with threaded_worker(connect(server.url), idle_wait_s=20) as worker:
        wait_until(
            lambda: server.redis.info("clients")["blocked_clients"] == len(worker.workers), "every guard"
        )
        before = commands(server)
        spent = wait_until(
            lambda: (now := commands(server) - before)["cmdstat_ping"] >= 4 and now, "four pings"
        )
    assert len(worker.workers) == 9
    assert spent.total() <= 10 * spent["cmdstat_ping"]
