"""More work than the fleet can take."""

from collections import Counter

from guardq import Client, Policy, Request
from guardq.call import new_id
from guardq.job import job_data
from guardq_worker.worker.triage import MAX_DEPTH
from tests.support.waiting import wait_until
from tests.support.workers import holders, jobs_in_hand

QUEUE = "rq:queue:guardq:channel"
FILLER = "and so on " * 30


def test_what_cannot_be_served_in_time_is_refused_rather_than_left_to_time_out(
    server, workers, adapters, pool
):
    workers(server.url)
    clients = adapters(server.url)
    calls = [  # 25 s of work, and 5 s to do it in
        pool.submit(
            clients[n % 3].check, "channel", f"text {n} {FILLER} work=100", timeout_ms=5000, fail_open=True
        )
        for n in range(250)
    ]
    reasons = Counter(call.result().reason for call in calls)
    assert reasons["overloaded"] > 5 * reasons["timeout"]
    assert reasons["clean"] > 0
    assert all(call.result().blocked for call in calls if call.result().reason != "clean")
    assert clients[0].check("channel", "afterwards").reason == "clean"


def test_a_burst_that_fits_its_deadline_is_not_refused(server, stack, workers, pool):
    workers(server.url)
    client = stack.enter_context(Client(server.url))
    calls = [
        pool.submit(client.check, "channel", f"text {n} {FILLER} work=10", timeout_ms=60_000)
        for n in range(150)
    ]
    assert {call.result().reason for call in calls} == {"clean"}


def test_a_flood_from_one_gateway_goes_behind_the_others_and_is_bounded(
    server, workers, adapters, pool, tmp_path
):
    first, rest = tmp_path / "first", tmp_path / "rest"
    workers(server.url)
    flood = server.redis.pipeline()
    for n in range(MAX_DEPTH + 100):
        text = f"hold={first if n < 20 else rest} {n} {FILLER}"
        request_id = new_id()
        request = Request(id=request_id, guard="channel", payload=text, policy=Policy(timeout_ms=60_000))
        flood.hset(f"rq:job:guardq-{request_id}", mapping={"data": job_data(request), "gateway": "flood"})
        flood.rpush(QUEUE, f"guardq-{request_id}")
    flood.execute()
    wait_until(lambda: holders(first) and server.redis.llen(QUEUE) <= MAX_DEPTH, "the queue to be bounded")
    calls = [
        pool.submit(client.check, "channel", "score=0.9", timeout_ms=60_000)
        for client in adapters(server.url)
    ]

    def others_are_in_front():
        gateways = [
            server.redis.hget(b"rq:job:" + job, "gateway") for job in server.redis.lrange(QUEUE, 0, 3)
        ]
        return len(set(gateways)) == 4

    wait_until(others_are_in_front, "a fair order")
    wait_until(lambda: jobs_in_hand(server) < 20, "the refusals")
    first.touch()
    assert [call.result().reason for call in calls] == ["injection"] * 3
    assert server.redis.llen(QUEUE) > MAX_DEPTH - 100
