"""The jobs of a dead worker. One of them may have killed it, so they are tried again one at a time."""

import threading
import time
from contextlib import suppress
from queue import SimpleQueue

from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.pipeline.scan import Scan
from guardq_worker.queue.broker import REDIS_ERRORS
from guardq_worker.queue.guard_queue import mark_last_try
from guardq_worker.worker.consumer import Consumer

_LONGEST_TURN_S = 3.0  # a slow fetch or a long page must not hold the others past their deadlines
_POLL_S = 0.002


class Quarantine:
    def __init__(self) -> None:
        self._waiting: SimpleQueue[tuple[Consumer, Scan] | None] = SimpleQueue()
        threading.Thread(target=self._run, name="quarantine", daemon=True).start()

    def adopt(self, consumer: Consumer, dead_worker: str) -> int:
        jobs = consumer.queue.read(consumer.queue.adopt_from(dead_worker))
        for job in sorted(jobs, key=lambda job: job.size):
            if scan := consumer.open_scan(job):
                scan.suspect = True
                self._waiting.put((consumer, scan))
        return len(jobs)

    def close(self) -> None:
        self._waiting.put(None)

    def _run(self) -> None:
        while waiting := self._waiting.get():
            try:
                self._try_alone(*waiting)
            except Exception as error:
                waiting[1].fail(error)
            del waiting  # it holds the text

    def _try_alone(self, consumer: Consumer, scan: Scan) -> None:
        broker = consumer.queue.broker
        if scan.expired:
            scan.abandon()
            return
        tried_twice, _ = broker.send(mark_last_try(scan.job_id), ("DEL", broker.keys.slices(scan.job_id)))
        if tried_twice:
            raise CannotJudge(Reason.DETECTOR_ERROR, "Two workers died while they judged this text.")
        harmless = threading.Event()

        def clear() -> None:
            with suppress(*REDIS_ERRORS):
                broker.send(mark_last_try(scan.job_id, last_try=False))
            harmless.set()

        scan.on_harmless = clear
        consumer.pipeline.begin(scan)
        until = time.monotonic() + _LONGEST_TURN_S
        while not scan.closed and time.monotonic() < until and not harmless.wait(_POLL_S):
            pass
