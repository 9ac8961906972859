"""The thread that takes one guard's jobs, opens their scans, and delivers their verdicts."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from guardq.faults import fault_from
from guardq.link import Command
from guardq.request import Request
from guardq.verdict import Reason, Verdict
from guardq_worker.errors import CannotJudge
from guardq_worker.logs import event
from guardq_worker.pipeline.audit import audit_entry
from guardq_worker.pipeline.pipeline import Pipeline
from guardq_worker.pipeline.scan import Scan
from guardq_worker.queue.broker import REDIS_ERRORS
from guardq_worker.queue.guard_queue import WAIT_S, GuardQueue, Job, Room, job_key
from guardq_worker.queue.jobs import read_job, stand_in_request
from guardq_worker.worker.pace import Pace

_MOST_IN_HAND = 256  # scans that wait on a fetch or a name look-up
_MOST_A_CLAIM = 32
_TRIAGE_EVERY_S = 0.05
_RETRY_S = 0.2
_FAILURES_WORTH_A_LINE = 5  # the heartbeat reports a short outage
_OVERLOADED = CannotJudge(Reason.OVERLOADED, "The workers cannot reach this text before its deadline.")


class Consumer:
    def __init__(self, queue: GuardQueue, pipeline: Pipeline, crew_size: Callable[[], int]) -> None:
        self.queue = queue
        self.pipeline = pipeline
        self.busy_since: float | None = None
        self.verdicts_given = 0
        self.failures_in_a_row = 0
        self._crew_size = crew_size
        self._lock = threading.Lock()
        self._in_hand: dict[Scan, int] = {}  # and each one's size
        self._pace = Pace()
        self._room_made = threading.Event()
        self._stopping = threading.Event()
        self._out_of_step = False  # Redis may list jobs as ours that we are not working on
        self._next_triage = 0.0
        self._depth = 0  # of the queue, at the last claim
        self._thread = threading.Thread(target=self._run, name=f"{queue.guard}-consumer", daemon=True)
        if pipeline.batcher:
            pipeline.batcher.on_room.append(self._room_made.set)

    @property
    def idle(self) -> bool:
        return not self._in_hand

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        self._thread.start()

    def stop_taking(self) -> None:
        self._stopping.set()

    def open_scan(self, job: Job) -> Scan | None:
        """None for a job that has been refused already."""
        request = self._read(job)
        if isinstance(request, CannotJudge):
            self._send(self._refusal(job, request))
            return None
        timeout_ms = request.policy.timeout_for(request.guard)
        ms_left = job.ms_left
        if not 0 <= ms_left <= timeout_ms:
            ms_left = timeout_ms
            self._send(("PEXPIRE", job_key(job.id), timeout_ms))
        scan = Scan(request, job.id, time.monotonic() + ms_left / 1000, self._deliver)
        with self._lock:
            self._in_hand[scan] = job.size
        return scan

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._take_a_turn()
                self.failures_in_a_row = 0
            except Exception as error:
                self.failures_in_a_row += 1
                if not isinstance(error, REDIS_ERRORS):
                    event(logging.ERROR, "station_failed", "Taking jobs failed.", error=error)
                elif self.failures_in_a_row == _FAILURES_WORTH_A_LINE:
                    detail = f"Cannot take jobs. {fault_from(error).detail}"
                    event(logging.WARNING, "station_failed", detail, guard=self.queue.guard)
                self._out_of_step = True
                self._stopping.wait(_RETRY_S)
            finally:
                self.busy_since = None

    def _take_a_turn(self) -> None:
        recovering, self._out_of_step = self._out_of_step, False
        if recovering:
            with self._lock:
                known = {scan.job_id for scan in self._in_hand}
            self._begin(self.queue.read([job_id for job_id in self.queue.all_held() if job_id not in known]))
        self._room_made.clear()
        room = self._room()
        has_room = room.jobs > 0 and room.chars > 0
        # A blocking move cannot choose its job, and a Redis that is out of memory refuses one.
        wait = has_room and room.long_texts and not recovering
        jobs, depth = self.queue.claim(room, self._crew_size(), wait=wait)
        self._depth = depth
        self._begin(jobs)
        with self._lock:
            self._pace.saw_depth(depth, len(self._in_hand))
        if depth > 1 and time.monotonic() >= self._next_triage:
            self._triage()
        if not jobs and not wait:
            self._room_made.wait(_TRIAGE_EVERY_S if depth or has_room else WAIT_S / 2)

    def _room(self) -> Room:
        pipeline = self.pipeline
        most = (
            pipeline.settings.openrouter_max_in_flight
            if pipeline.remote and not pipeline.batcher
            else _MOST_IN_HAND
        )
        jobs = min(_MOST_A_CLAIM, most - len(self._in_hand))
        if not pipeline.batcher:
            return Room(jobs, 1_000_000)
        guard, crew = self.queue.guard, self._crew_size()
        if crew > 1 and (held := pipeline.batcher.short_texts(guard)):
            # No more than a fair share of what is left, or jobs would wait here while another worker idles.
            jobs = min(jobs, max(0, (self._depth + held) // crew - held))
        return Room(jobs, *pipeline.batcher.room(guard))

    def _begin(self, jobs: Sequence[Job]) -> None:
        for job in jobs:
            self.busy_since = time.monotonic()
            if scan := self.open_scan(job):
                self.pipeline.begin(scan)

    def _triage(self) -> None:
        self._next_triage = time.monotonic() + _TRIAGE_EVERY_S
        with self._lock:
            ms_per_byte, bytes_in_hand = self._pace.ms_per_byte, sum(self._in_hand.values())
        refused = self.queue.triage(ms_per_byte / self._crew_size(), ms_per_byte * bytes_in_hand / 2)
        for start in range(0, len(refused), _MOST_A_CLAIM):
            jobs = self.queue.read(refused[start : start + _MOST_A_CLAIM])
            self._send(*(self._refusal(job, _OVERLOADED, self._read(job)) for job in jobs))
        if refused:
            event(logging.WARNING, "overloaded", "Refused jobs.", guard=self.queue.guard, jobs=len(refused))

    def _read(self, job: Job) -> Request | CannotJudge:
        if job.has_callback:
            return CannotJudge(Reason.BAD_REQUEST, "A job may not name a callback or a webhook.")
        if not job.data:
            return CannotJudge(Reason.TOO_LARGE, f"The job is {job.size:,} bytes long.")
        try:
            return read_job(job.data, self.queue.guard)
        except CannotJudge as refusal:
            return refusal
        except Exception as error:
            return CannotJudge(Reason.BAD_REQUEST, f"The job cannot be read ({type(error).__name__}).")

    def _refusal(self, job: Job, why: CannotJudge, request: object = None) -> Command:
        if why is not _OVERLOADED:
            event(logging.WARNING, "job_refused", str(why), guard=self.queue.guard)
        if not isinstance(request, Request):
            request = stand_in_request(job.id, self.queue.guard, self.queue.broker.keys)
        if request is None:
            return self.queue.finish(job.id, None)
        verdict = request.unscored(why.reason, str(why))
        return self.queue.finish(job.id, verdict, audit_entry(request, verdict, self.pipeline.settings))

    def _deliver(self, scan: Scan, verdict: Verdict | None) -> None:
        try:
            entry = audit_entry(scan.request, verdict, self.pipeline.settings, scan) if verdict else ""
            self._send(self.queue.finish(scan.job_id, verdict, entry))
        except Exception as error:
            event(logging.ERROR, "delivery_failed", "A verdict could not be written.", error=error)
            self._send(self.queue.finish(scan.job_id, None))
        finally:
            with self._lock:
                self._pace.finished(self._in_hand.pop(scan), len(self._in_hand))
                self.verdicts_given += verdict is not None
            self._room_made.set()
        if verdict:
            _log_verdict(scan.request, verdict)

    def _send(self, *commands: Command) -> None:
        with suppress(*REDIS_ERRORS):
            self.queue.broker.send(*commands)
            return
        self._out_of_step = True


def _log_verdict(request: Request, verdict: Verdict) -> None:
    level = logging.INFO if request.policy.wants_logged(verdict) else logging.DEBUG
    if logging.getLogger("guardq_worker").isEnabledFor(level):
        fields = verdict.model_dump(
            mode="json", include={"id", "guard", "action", "reason", "score", "detector", "ms"}
        )
        event(level, "verdict", verdict.detail, gateway=request.gateway, **fields)
