"""The jobs that a consumer has in hand, and how many more it will take.

Jobs are counted by size class and by gateway, so that neither a huge text nor a busy sender uses up the
places of the others. What is not taken stays in Redis, for any worker.
"""

import threading
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass

from guardq_worker.pipeline.pipeline import Pipeline
from guardq_worker.pipeline.scan import Scan
from guardq_worker.queue.guard_queue import Capacity, Claim, Job, Waiting
from guardq_worker.worker.throughput import Throughput

SHORT = 0
_CLASS_BYTES = (3000, 24_000, 192_000)  # the most in each size class but the last
_MOST_IN_HAND = 256  # scans that wait on a fetch or a name look-up
_JOBS_A_CLAIM = 64
_CHARS_A_CLAIM = 100_000  # with no local model to set the pace
_LONG_JOBS = 2  # in one class, and as many again for gateways that have none there
# A worker takes its usual amount once more for each such time that a round trip lasts.
_NEAR_S = 0.008
_MOST_TIMES_THE_USUAL = 8


@dataclass(eq=False, slots=True)
class Held:
    job_id: str
    size: int
    gateway: bytes
    size_class: int
    scan: Scan | None = None
    busy_since: float | None = None  # while its text is being prepared


class Admission:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        # Without a local model, a job of the second class is quick too.
        self._class_bytes = _CLASS_BYTES if pipeline.batcher else _CLASS_BYTES[1:]
        self.throughputs = [Throughput() for _ in range(len(self._class_bytes) + 1)]
        self._lock = threading.Lock()
        self._held: list[set[Held]] = [set() for _ in self.throughputs]
        self._passed_over: dict[bytes, Waiting] = {}
        self._backlog_seen = False

    @property
    def passed_over(self) -> int:
        return len(self._passed_over)

    def size_class(self, size: int) -> int:
        return bisect_left(self._class_bytes, size)

    def in_hand(self) -> list[Held]:
        with self._lock:
            return [held for its in self._held for held in its]

    def hold(self, job: Job) -> Held:
        held = Held(job.id, job.size, job.gateway, self.size_class(job.size))
        with self._lock:
            self._held[held.size_class].add(held)
        return held

    def release(self, held: Held) -> None:
        with self._lock:
            its_class = self._held[held.size_class]
            its_class.discard(held)
            self.throughputs[held.size_class].finished(held.size, len(its_class))
        held.scan = None  # it holds the text, and refers back to this

    def saw_backlog(self, size_classes: set[int]) -> None:
        self._backlog_seen = bool(size_classes or self._passed_over)
        with self._lock:
            for size_class, throughput in enumerate(self.throughputs):
                if size_class in size_classes:
                    throughput.saw_backlog(len(self._held[size_class]))
                else:
                    throughput.saw_no_backlog()

    def capacity(self, depth: int, workers: int, round_trip_s: float) -> Capacity:
        pipeline, in_hand = self._pipeline, self.in_hand()
        times = min(_MOST_TIMES_THE_USUAL, 1 + int(round_trip_s / _NEAR_S))
        remote_only = pipeline.remote and not pipeline.batcher
        most = pipeline.settings.openrouter_max_in_flight if remote_only else _MOST_IN_HAND
        jobs, chars = min(times * _JOBS_A_CLAIM, most - len(in_hand)), times * _CHARS_A_CLAIM
        if remote_only:
            return Capacity(jobs, chars, self._class_bytes[SHORT], long_jobs=jobs)
        if pipeline.batcher:
            texts, chars = self._room_in_the_batcher(in_hand, times)
            if workers > 1 and texts:
                # A fair share of what is left, or jobs would wait here while another worker idles.
                jobs = min(jobs, max(0, (depth + texts) // workers - texts))
        long = [held for held in in_hand if held.size_class != SHORT]
        wanted = self._wanted(long, times * _LONG_JOBS) if self._passed_over else []
        free = max(0, times * _LONG_JOBS - len(long) - len(wanted))
        return Capacity(jobs, chars, self._class_bytes[SHORT], free, wanted, tuple(self._passed_over))

    def saw_claim(self, capacity: Capacity, claim: Claim) -> None:
        """Remembers the long jobs that were passed over, in the order of the queue."""
        if claim.depth == 0:
            if self._backlog_seen:
                self._passed_over, self._backlog_seen = {}, False
                self.saw_backlog(set())
            return
        self._backlog_seen = True
        known = self._passed_over | {job.id: job for job in claim.newly_passed_over}
        for job_id in capacity.wanted:
            known.pop(job_id, None)
        seen = {job_id: known[job_id] for job_id in claim.passed_over if job_id in known}
        self._passed_over = seen if claim.saw_all else seen | known

    def _room_in_the_batcher(self, in_hand: list[Held], times: int) -> tuple[int, int]:
        """How many short texts await the model, and the room for more: two slices in all."""
        assert self._pipeline.batcher
        detector = self._pipeline.batcher.detector
        half_a_slice = detector.slice_chars // 2
        waiting = [
            min(scan.unscored_chars, half_a_slice)
            for held in in_hand
            if held.size_class == SHORT
            and (scan := held.scan)
            and scan.detector == detector.name
            and 0 < scan.unscored_chars <= held.size  # more is a page that was fetched
        ]
        room = times * 2 * detector.slice_chars - sum(waiting)
        return len(waiting), room if room >= half_a_slice else 0

    def _wanted(self, long: list[Held], most: int) -> list[bytes]:
        in_class = Counter(held.size_class for held in long)
        of_gateway = Counter((held.size_class, held.gateway) for held in long)
        wanted = []
        for job in self._passed_over.values():
            size_class = self.size_class(job.size)
            if in_class[size_class] < (most if of_gateway[size_class, job.gateway] else 2 * most):
                in_class[size_class] += 1
                of_gateway[size_class, job.gateway] += 1
                wanted.append(job.id)
        return wanted
