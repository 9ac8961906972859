from concurrent.futures import ThreadPoolExecutor

from guardq import Client
from tests.support.waiting import wait_until
from tests.support.workers import holders, threaded_worker


def test_a_busy_worker_leaves_new_messages_to_an_idle_one(server, tmp_path):
    gate = tmp_path / "gate"
    with (
        threaded_worker(server.redis, guards=["channel"]) as first,
        threaded_worker(server.redis, guards=["channel"]) as second,
        Client(server.url) as client,
        ThreadPoolExecutor() as pool,
    ):
        wait_until(lambda: first.workers == second.workers == {"channel": 2}, "each to know of the other")
        slow = pool.submit(client.check, "channel", f"hold={gate}", timeout_ms=120_000)
        try:
            wait_until(lambda: holders(gate), "a worker to be busy")
            for number in range(6):
                assert client.check("channel", f"message {number}", timeout_ms=20_000).reason == "clean"
        finally:
            gate.touch()
        assert slow.result().reason == "clean"
