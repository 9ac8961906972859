"""Puts a backlog in fair order, and picks out the jobs that cannot be served in time."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import TypeAlias

from guardq_worker.queue.backlog import Backlog, Queued
from guardq_worker.queue.guard_queue import GuardQueue
from guardq_worker.worker.admission import SHORT, Admission

MAX_DEPTH = 2000
EVERY_S = 0.1

_SURE_AFTER_S = 2.0  # of measuring the throughput

_Line: TypeAlias = tuple[int, bytes]  # one gateway's jobs of one size class


class Triage:
    def __init__(self, queue: GuardQueue, admission: Admission) -> None:
        self._queue = queue
        self._backlog = Backlog(queue)
        self._admission = admission
        self._due_at: float | None = None

    def is_due(self, depth: int) -> bool:
        """Not for a backlog that is gone in a moment. A long one, or one far away, is sorted less often."""
        now = time.monotonic()
        if depth <= 1:
            self._due_at = None
        elif self._due_at is None:
            self._due_at = (
                now + EVERY_S + 4 * self._queue.broker.round_trip_s + min(depth, MAX_DEPTH) / 20_000
            )
        return self._due_at is not None and now >= self._due_at

    def run(self, workers: int) -> tuple[list[str], int]:
        """The ids to refuse, which this worker now holds, and how many jobs are left."""
        self._due_at = None
        if not self._backlog.take_charge():
            return [], self._queue.depth()
        queued, depth = self._backlog.read()
        order = self._in_fair_order([job for job in queued if job.size])
        self._admission.saw_backlog({self._line(job)[0] for job in order})
        late = set(self._late(order, workers))
        if unsure := [job for job in late if not job.deadline_is_own]:
            self._backlog.read_deadlines(unsure)
            late = {job for job in self._late(order, workers) if job.deadline_is_own}
        kept = [job for job in order if job not in late][:MAX_DEPTH]
        if kept == queued and depth == len(kept):
            return [], depth
        keeping = set(kept)
        refused = self._backlog.reorder(kept, [job for job in queued if job not in keeping])
        return refused, depth - len(refused)

    def _line(self, job: Queued) -> _Line:
        return self._admission.size_class(job.size), job.gateway

    def _in_fair_order(self, jobs: list[Queued]) -> list[Queued]:
        """Every line gets an equal share of bytes. Of two that are level, the shorter goes first."""
        ahead: Counter[_Line] = Counter()
        turns = {}
        for job in jobs:
            turns[job] = ahead[line := self._line(job)]
            ahead[line] += job.size
        if len(ahead) == 1:
            return jobs
        lengths = Counter(map(self._line, jobs))
        return sorted(jobs, key=lambda job: (turns[job], lengths[self._line(job)]))

    def _late(self, order: list[Queued], workers: int) -> Iterator[Queued]:
        """A job waits for those ahead of it in its class, at the rate that the class has been getting."""
        now = time.monotonic()
        in_hand: Counter[_Line] = Counter()
        for held in self._admission.in_hand():
            in_hand[held.size_class, b"" if held.size_class == SHORT else held.gateway] += held.size
        ahead: Counter[int] = Counter()
        for job in order:
            size_class, gateway = self._line(job)
            throughput, left = self._admission.throughputs[size_class], job.deadline - now
            under_way = in_hand[size_class, b"" if size_class == SHORT else gateway] / 2
            wait = (under_way + ahead[size_class] / workers) * throughput.seconds_a_byte
            cost = job.size / workers * throughput.seconds_a_byte
            # A burst's first moments are its slowest, so an early measure refuses only the hopeless.
            allowed = left * (0.85 + 1.5 * max(0, 1 - throughput.measured_s / _SURE_AFTER_S))
            # A job's own cost is a guess (it may be cached), so it alone never refuses the job.
            if wait + cost > allowed and wait > 0.25 * left:
                yield job
            else:
                ahead[size_class] += job.size
