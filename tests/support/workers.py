"""Real workers: as processes, or on threads of the test itself."""

import sys
import threading
from contextlib import contextmanager
from pathlib import Path

from guardq_worker.settings import Settings
from guardq_worker.worker.runtime import Runtime
from tests.support.processes import GUARDQ, Process
from tests.support.scripted import ScriptedDetector

ROOT = Path(__file__).parents[2]


class WorkerProcess(Process):
    """`guardq worker`, ready for work. With no model it runs `ScriptedDetector`, in a single process."""

    def __init__(self, url, *arguments, model=None, env=None, launcher=(), wait=True):
        program = GUARDQ if model else [sys.executable, "-m", "tests.support.scripted"]
        command = [*launcher, *program, "worker", "--model", model or "scripted", "--threads", 1, *arguments]
        super().__init__(command, env={"GUARDQ_REDIS_URL": url, **(env or {})}, cwd=ROOT)
        self._count = int(arguments[arguments.index("--workers") + 1]) if "--workers" in arguments else 1
        if wait:
            self.wait_until_ready()

    def wait_until_ready(self):
        try:
            self.wait_for_log("Worker ready", self._count)
        except BaseException:
            self.close()
            raise


@contextmanager
def threaded_worker(connection, detector=None, idle_wait_s=0.4, **settings):
    """A real worker on a ready connection, such as fakeredis, with `ScriptedDetector` by default."""
    detector = detector or ScriptedDetector()
    # A blocking move on fakeredis cannot be interrupted, so it is kept short.
    worker = Runtime(
        Settings(**{"model": "scripted", **settings}),
        connection,
        lambda *_: detector,
        idle_wait_s=idle_wait_s,
    )
    stop, ready = threading.Event(), threading.Event()
    thread = threading.Thread(target=worker.work, args=(stop, ready.set), daemon=True)
    thread.start()
    try:
        assert ready.wait(60)
        yield worker
    finally:
        stop.set()
        thread.join(60)


def holders(gate):
    """The ids of the processes that have reached a text with `hold=gate`."""
    held = Path(f"{gate}.held")
    return list(map(int, held.read_text().split())) if held.exists() else []


def jobs_in_hand(server):
    return sum(map(server.redis.llen, server.redis.keys("guardq:held:*")))
