"""The baselines for the queue: a bare push and blocking pop each way, and RQ as it comes.

As a program it is the far end of the bare round trip. Redis's address comes on standard input.
"""

import secrets
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import redis

from guardq_worker.errors import SetupError
from guardq_worker.tools.bench.figures import Run

_QUEUE = "bare:queue"
_POP_SECONDS = 4  # under redis-py's socket timeout
_START_POPS = 15


class Echo:
    def __init__(self, client: redis.Redis) -> None:
        self._client = client

    def round_trips(self, text: str, count: int, pops: int = 1) -> Run:
        began, waits = time.perf_counter(), []
        for _ in range(count):
            sent, reply_key = time.perf_counter(), secrets.token_hex(16)
            self._client.rpush(_QUEUE, f"{reply_key} {text}")
            if not any(self._client.blpop([reply_key], _POP_SECONDS) for _ in range(pops)):
                raise SetupError("The process for the bare round trip did not answer.")
            waits.append(time.perf_counter() - sent)
        return Run(time.perf_counter() - began, waits)


@contextmanager
def echo_process(url: str) -> Iterator[Echo]:
    command = [sys.executable, "-P", "-m", __name__]
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, text=True) as child,
        redis.Redis.from_url(url) as client,
    ):
        try:
            print(url, file=child.stdin, flush=True)
            echo = Echo(client)
            echo.round_trips("hello", 1, _START_POPS)
            yield echo
        finally:
            child.kill()


def stock_rq(url: str, jobs: int, job_seconds: float) -> Run:
    """Jobs that only wait, through RQ's own queue and its worker that does not fork."""
    from rq import Queue, SimpleWorker

    class Quiet(SimpleWorker):
        def _install_signal_handlers(self) -> None:
            """Ctrl-C must still end the benchmark."""

        def subscribe(self) -> None:
            """No job uses the thread for remote commands, and stopping it can take a minute."""

    with redis.Redis.from_url(url) as client:
        queue = Queue("stock", connection=client)
        worker = Quiet([queue], connection=client)
        began = time.perf_counter()
        enqueued = [queue.enqueue(time.sleep, job_seconds) for _ in range(jobs)]
        worker.work(burst=True, logging_level="ERROR")
        seconds = time.perf_counter() - began
        ends = [result.created_at for job in enqueued if (result := job.latest_result())]
    return Run(seconds, [seconds - (ends[-1] - end).total_seconds() for end in ends])


def server_work(url: str) -> tuple[int, float]:
    """The commands that Redis has run so far, those inside scripts included, and its CPU seconds."""
    with redis.Redis.from_url(url) as client:
        commands, cpu = client.info("commandstats"), client.info("cpu")
    return sum(int(counts["calls"]) for counts in commands.values()), cpu["used_cpu_sys"] + cpu[
        "used_cpu_user"
    ]


def _echo(client: redis.Redis) -> None:
    while True:
        if popped := client.blpop([_QUEUE], _POP_SECONDS):
            client.rpush(popped[1].split()[0], "pass")


if __name__ == "__main__":
    with suppress(redis.ConnectionError, KeyboardInterrupt):  # the server ends with the benchmark
        _echo(redis.Redis.from_url(sys.stdin.readline().strip()))
