"""The thread that takes one guard's jobs, opens their scans, and delivers their verdicts."""

import logging
import random
import threading
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from guardq.faults import fault_from
from guardq.verdict import Guard, Verdict
from guardq_worker.errors import CannotJudge
from guardq_worker.logs import event
from guardq_worker.pipeline.pipeline import Pipeline
from guardq_worker.pipeline.scan import Scan
from guardq_worker.queue.broker import REDIS_ERRORS
from guardq_worker.queue.guard_queue import Capacity, GuardQueue, Interrupted, Job, Reply, Wait, job_key
from guardq_worker.queue.outbox import Outbox
from guardq_worker.worker import triage
from guardq_worker.worker.admission import SHORT, Admission, Held
from guardq_worker.worker.linger import Linger
from guardq_worker.worker.replies import OVERLOADED, log_verdict, refusal, reply_to, request_in

IDLE_WAIT_S = 20.0

_JITTER = random.Random()
_BACKGROUND_THREADS = 64
_REPLIES_WAIT_S = 0.01  # for the rest of their batch
_DISTANT_S = 0.003
_POLL_S = 0.02
_REFUSALS_A_TRIP = 128
_RETRY_S = 0.2
_FAILURES_WORTH_A_LINE = 5  # the heartbeat reports a short outage


class Consumer:
    def __init__(
        self,
        queue: GuardQueue,
        pipeline: Pipeline,
        outbox: Outbox,
        workers: Mapping[Guard, int],
        idle_wait_s: float = IDLE_WAIT_S,
    ) -> None:
        self.queue = queue
        self.pipeline = pipeline
        self.suspended = False
        self.waiting_since: float | None = None  # in a blocking move
        self.verdicts_given = 0
        self.failures_in_a_row = 0
        self._outbox = outbox
        self._workers = workers
        self._idle_wait_s = idle_wait_s
        self._admission = Admission(pipeline)
        self._triage = triage.Triage(queue, self._admission)
        self._linger = Linger()
        self._replies: list[Reply] = []  # made on this thread, to go with its next claim
        self._depth = 0  # of the queue, when last seen
        self._room_made = threading.Event()
        self._stopping = threading.Event()
        self._background = ThreadPoolExecutor(_BACKGROUND_THREADS, f"{queue.guard}-prepare")
        self._thread = threading.Thread(target=self._run, name=f"{queue.guard}-consumer", daemon=True)

    @property
    def idle(self) -> bool:
        return not self._admission.in_hand()

    @property
    def busy_since(self) -> float | None:
        return min(filter(None, (held.busy_since for held in self._admission.in_hand())), default=None)

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        self._thread.start()

    def stop_taking(self) -> None:
        self._stopping.set()

    def close(self) -> None:
        self._background.shutdown(wait=False)

    def open_scan(self, job: Job, held: Held | None = None) -> Scan | None:
        """None for a job that has been refused already."""
        held = held or self._admission.hold(job)
        request = request_in(job, self.queue)
        if isinstance(request, CannotJudge):
            self._finish(held, refusal(job, request, self.queue, self.pipeline.settings))
            return None
        ms_left, timeout_ms = job.ms_left, request.policy.timeout_for(request.guard)
        if not 0 <= ms_left <= timeout_ms:
            ms_left = timeout_ms
            self._outbox.add_expiry(job_key(job.id), timeout_ms)
        held.scan = scan = Scan(
            request, job.id, job.claimed_at + ms_left / 1000, partial(self._deliver, held)
        )
        return scan

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._take_a_turn()
                self.failures_in_a_row = 0
            except Interrupted:
                self.queue.out_of_step = True
            except Exception as error:
                self._report_failure(error)
                self.queue.out_of_step = True
                self._send_replies()
                self._stopping.wait(_RETRY_S)
        with suppress(*REDIS_ERRORS):
            self._recover()
        self._send_replies()

    def _report_failure(self, error: Exception) -> None:
        self.failures_in_a_row += 1
        if not isinstance(error, REDIS_ERRORS):
            event(logging.ERROR, "station_failed", "Taking jobs failed.", error=error)
        elif self.failures_in_a_row == _FAILURES_WORTH_A_LINE:
            detail = f"Cannot take jobs. {fault_from(error).detail}"
            event(logging.WARNING, "station_failed", detail, guard=self.queue.guard)

    def _recover(self) -> bool:
        """Begins on whatever Redis lists as ours and we do not have."""
        if not self.queue.out_of_step:
            return False
        self.queue.out_of_step = False
        known = {held.job_id for held in self._admission.in_hand()}
        self._begin(self.queue.read([job_id for job_id in self.queue.all_held() if job_id not in known]))
        return True

    def _take_a_turn(self) -> None:
        recovered = self._recover()
        if self.suspended:
            self._send_replies()
            self._stopping.wait(_RETRY_S)
            return
        self._room_made.clear()
        workers = self._workers[self.queue.guard]
        capacity = self._admission.capacity(self._depth, workers, self.queue.broker.round_trip_s)
        has_room = capacity.jobs > 0 and capacity.chars > 0
        # A blocking move cannot choose its job, and a Redis that is out of memory refuses one.
        wait = has_room and not (self._depth or recovered or capacity.wanted)
        taken = self._claim(capacity, workers, wait) if has_room or capacity.wanted else 0
        if self._triage.is_due(self._depth):
            self._send_replies()
            refused, self._depth = self._triage.run(workers)
            self._refuse(refused)
        if pause_s := self._linger.after(taken, self._depth):
            self._send_replies()
            time.sleep(pause_s)
        elif not has_room and not taken:
            self._send_replies()
            if not self._room_made.wait(triage.EVERY_S) and self._depth <= 1:
                self._depth = self.queue.depth()
        elif self._depth and not taken:  # only long jobs wait, and there is no place for them
            self._room_made.wait(_POLL_S + self._admission.passed_over / 10_000)

    def _claim(self, capacity: Capacity, workers: int, wait: bool) -> int:
        waiting = None
        if wait:
            seconds = round(self._idle_wait_s * _JITTER.uniform(0.75, 1.25), 2)  # or all guards wake together
            waiting = Wait(seconds, lambda: self._stopping.is_set() or self.suspended)
            self.waiting_since = time.monotonic()
        try:
            claim = self.queue.claim(capacity, workers, waiting, self._replies)
        finally:
            self.waiting_since = None
        self._depth = claim.depth
        self._admission.saw_claim(capacity, claim)
        self._begin(claim.jobs)
        return len(claim.jobs)

    def _begin(self, jobs: Sequence[Job]) -> None:
        """Work that is long, or that asks a distant Redis, holds up no other job."""
        asks_redis = self.queue.guard is Guard.FLOW and self.queue.broker.round_trip_s > _DISTANT_S
        sent_at = time.monotonic()
        for job, held in [(job, self._admission.hold(job)) for job in _by_turns(jobs)]:
            if held.size_class != SHORT or asks_redis:
                self._background.submit(self._prepare, job, held)
                continue
            if self._replies and time.monotonic() - sent_at > _REPLIES_WAIT_S:
                self._send_replies()
                sent_at = time.monotonic()
            self._prepare(job, held)

    def _prepare(self, job: Job, held: Held) -> None:
        held.busy_since = time.monotonic()
        try:
            if scan := self.open_scan(job, held):
                self.pipeline.begin(scan)
        except Exception as error:
            event(logging.ERROR, "station_failed", "Opening a job failed.", error=error)
            self._finish(held, Reply(job.id, None))
        finally:
            held.busy_since = None

    def _refuse(self, ids: Sequence[str]) -> None:
        count = 0
        for start in range(0, len(ids), _REFUSALS_A_TRIP):
            jobs = self.queue.read(ids[start : start + _REFUSALS_A_TRIP])
            self._replies += [refusal(job, OVERLOADED, self.queue, self.pipeline.settings) for job in jobs]
            self._send_replies()
            count += len(jobs)
        if count:
            event(logging.WARNING, "overloaded", "Refused jobs.", guard=self.queue.guard, jobs=count)

    def _deliver(self, held: Held, scan: Scan, verdict: Verdict | None) -> None:
        # A suspect's verdict must be in Redis before the next suspect has its chance to kill this worker.
        self._finish(held, reply_to(scan, verdict, self.pipeline.settings), at_once=scan.suspect)
        if verdict:
            self.verdicts_given += 1
            log_verdict(scan.request, verdict)

    def _finish(self, held: Held, reply: Reply, *, at_once: bool = False) -> None:
        here = threading.current_thread() is self._thread
        if at_once:
            self._outbox.write([(self.queue, [reply])])
        elif here:
            self._replies.append(reply)
        else:
            self._outbox.add_replies(self.queue, [reply])
        self._admission.release(held)
        if not here:
            self._room_made.set()

    def _send_replies(self) -> None:
        replies, self._replies = self._replies, []
        if replies:
            self._outbox.add_replies(self.queue, replies)


def _by_turns(jobs: Sequence[Job]) -> Sequence[Job]:
    """Each gateway's first, then each one's second, and so on."""
    counts: Counter[bytes] = Counter()

    def turn(job: Job) -> int:
        counts[job.gateway] += 1
        return counts[job.gateway]

    return sorted(jobs, key=turn) if len(jobs) > 2 else jobs
