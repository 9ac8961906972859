"""`failOpen` is for outages only. Load may make a call fail, and never makes it pass."""

import asyncio
import socket
import time

import pytest

from guardq import AsyncClient, Client
from guardq_worker.launch.embedded import free_port
from tests.support.adapters import BlockingAsyncClient
from tests.support.relay import Relay
from tests.support.servers import RedisServer
from tests.support.waiting import wait_until

ATTACK = "score=0.9"
BLOCKS = {"injection", "overloaded", "timeout"}


def from_both_clients(pool, url, text=ATTACK, **policy):
    def ask(adapter):
        with adapter(url) as client:
            return client.check("channel", text, fail_open=True, **policy)

    return list(pool.map(ask, (Client, BlockingAsyncClient)))


def test_no_attack_passes_in_a_burst_that_overflows_the_queue_of_new_connections(stack, workers):
    server = stack.enter_context(RedisServer("--tcp-backlog", 4))
    workers(server.url)

    async def burst():
        async with AsyncClient(server.url) as client:
            calls = (client.check("channel", ATTACK, fail_open=True, timeout_ms=4000) for _ in range(900))
            return await asyncio.gather(*calls)

    assert {verdict.reason for verdict in asyncio.run(burst())} <= BLOCKS


def test_no_attack_passes_while_the_callers_event_loop_stalls(server, workers):
    workers(server.url)

    async def stalling():
        async with AsyncClient(server.url) as client:
            call = asyncio.ensure_future(client.check("channel", ATTACK, fail_open=True, timeout_ms=20_000))
            for _ in range(4):
                for _ in range(2):
                    await asyncio.sleep(0)
                time.sleep(1.05)
            return await call

    assert asyncio.run(stalling()).reason in BLOCKS


def test_no_long_attack_passes_while_redis_has_no_client_slot(server, workers, pool):
    workers(server.url)
    server.redis.config_set("maxclients", 1)
    # More than a socket's buffers hold, so the write fails before Redis's refusal can be read.
    payload = {"text": ATTACK, **dict.fromkeys("abc", "😀" * 900_000)}
    verdicts = from_both_clients(pool, server.url, payload, timeout_ms=60_000)
    assert [(verdict.action, verdict.reason) for verdict in verdicts] == [("block", "overloaded")] * 2


def test_a_worker_that_cannot_renew_a_slow_subscription_still_counts(server, workers):
    workers(server.url)
    server.redis.config_set("maxclients", 1)
    refused = server.redis.info("stats")["rejected_connections"]
    server.redis.client_pause(2500)
    wait_until(lambda: _rejected(server) > refused + 5, "the worker to try new connections")
    assert server.redis.pubsub_numsub("guardq:presence:channel")[0][1] == 1


def _rejected(server):
    connection = server.redis.connection_pool.get_connection()
    try:
        connection.send_command("INFO", "stats")
        return int(connection.read_response(timeout=60).split(b"rejected_connections:")[1].split()[0])
    finally:
        server.redis.connection_pool.release(connection)


@pytest.mark.parametrize("outage", ["a proxy with nothing behind it", "a lost host"])
def test_an_outage_that_refuses_no_connection_still_fails_open(stack, pool, outage):
    if outage == "a lost host":  # a listener whose queue is full drops each packet, as the network would
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0))
        stack.enter_context(socket.create_connection(listener.getsockname()))
        url = f"redis://127.0.0.1:{listener.getsockname()[1]}"
    else:
        url = stack.enter_context(Relay(free_port())).url
    verdicts = from_both_clients(pool, url, timeout_ms=60_000)
    assert [(verdict.action, verdict.reason) for verdict in verdicts] == [("pass", "redis_unavailable")] * 2
