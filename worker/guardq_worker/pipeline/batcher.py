"""The thread that runs one local model, a slice at a time, for every guard that uses it.

Each turn goes to the gateway that has had the least time of late, and there to the kind of work that has had
the least: a batch of short texts, one slice of a long text, or a call. With nothing of its own to do, it
scores slices of other workers' long texts.
"""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from itertools import chain, zip_longest
from typing import NamedTuple

from guardq.verdict import Reason
from guardq_worker.detectors.base import LocalDetector, Surface
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.catalog import surface_of
from guardq_worker.logs import event
from guardq_worker.pipeline.scan import Scan
from guardq_worker.pipeline.sharing import FanOut, Offer, ScoreCache, Share, digest, slices
from guardq_worker.pipeline.usage import Usage

_HELPER_POLL_S = 0.003
_CONTENDED_FOR_S = 2.0  # after others last had work here, a long text goes in thinner slices
# A text that cannot be read to its end in time may yet block, so it still gets a share, this much smaller.
_HOPELESS_PENALTY = 8


class _Kind(Enum):
    SHORT = auto()
    LONG = auto()
    CALL = auto()


class _Line(NamedTuple):
    gateway: str
    kind: _Kind


@dataclass(eq=False)
class _Task:
    scan: Scan
    then: Callable[[], None]
    line: _Line
    share: Share | None = None


class Batcher:
    def __init__(self, detector: LocalDetector, cache: ScoreCache, fan_out: FanOut) -> None:
        self.detector = detector
        self.busy_since: float | None = None
        self._cache = cache
        self._fan_out = fan_out
        self._changed = threading.Condition()
        self._tasks: dict[_Task, None] = {}  # in order of arrival
        self._offers: deque[Offer] = deque(maxlen=256)
        self._usage = Usage()
        self._slice_s = 0.0
        self._seconds_a_char = 0.0
        self._contended_until = 0.0
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="batcher", daemon=True)
        self._thread.start()

    def add(self, scan: Scan, then: Callable[[Scan], None]) -> None:
        """Calls `then` once the scan is decided, unless it fails or expires first."""
        is_short = scan.unscored_chars <= self.detector.slice_chars
        self._add(scan, partial(then, scan), _Kind.SHORT if is_short else _Kind.LONG)

    def call(self, scan: Scan, work: Callable[[], None]) -> None:
        """Runs `work` on this thread, in its gateway's turn. It should take no longer than a slice."""
        self._add(scan, work, _Kind.CALL)

    def consider(self, offer: Offer) -> None:
        with self._changed:
            own = any(task.scan.job_id == offer.job_id for task in self._tasks)
            if offer.fingerprint == self.detector.fingerprint and not own:
                self._offers.append(offer)
                self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self._thread.join()

    def _add(self, scan: Scan, then: Callable[[], None], kind: _Kind) -> None:
        with self._changed:
            self._tasks[_Task(scan, then, _Line(scan.request.gateway, kind))] = None
            self._changed.notify()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._tasks or self._offers or self._stopping)
                if self._stopping:
                    return
            self.busy_since = time.monotonic()
            worked = self._take_a_turn() or self._help()
            self.busy_since = None
            with self._changed:
                if not worked and self._tasks:  # their last slices are with helpers
                    self._changed.wait(_HELPER_POLL_S)

    def _take_a_turn(self) -> bool:
        lines = self._lines()
        if len(lines) > 1:
            self._contended_until = time.monotonic() + _CONTENDED_FOR_S
        ranks = {line: self._rank(line, tasks) for line, tasks in lines.items()}
        order = sorted(lines, key=ranks.__getitem__)
        for line in order:
            began = time.monotonic()
            if line.kind is _Kind.SHORT:
                # A gateway that is due less than one with other work does not ride along.
                due = min((ranks[one][0] for one in order if one.kind is not _Kind.SHORT), default=math.inf)
                riders = [
                    one for one in order if one.kind is _Kind.SHORT and ranks[one][0] <= due + self._slice_s
                ]
                batch = self._batch([lines[one] for one in riders or [line]])
                costs = [(task.line, 1 + task.scan.unscored_chars) for task in batch]
                self._score_batch(batch)
            elif line.kind is _Kind.CALL:
                costs = [(line, 1)]
                self._end(lines[line][0])
            elif any(map(self._score_a_slice, sorted(lines[line], key=_chars_left))):
                costs = [(line, 1)]
            else:
                continue
            self._charge(costs, time.monotonic() - began)
            return True
        return False

    def _lines(self) -> dict[_Line, list[_Task]]:
        with self._changed:
            tasks = list(self._tasks)
        lines: dict[_Line, list[_Task]] = {}
        for task in tasks:
            if task.scan.expired:
                self._end(task, abandon=True)
            else:
                lines.setdefault(task.line, []).append(task)
        return lines

    def _rank(self, line: _Line, tasks: list[_Task]) -> tuple[float, float]:
        hopeless = line.kind is _Kind.LONG and all(self._is_hopeless(task.scan) for task in tasks)
        return self._usage.of(line.gateway) * (_HOPELESS_PENALTY if hopeless else 1), self._usage.of(line)

    def _is_hopeless(self, scan: Scan) -> bool:
        seconds = scan.unscored_chars * self._seconds_a_char / self._fan_out.workers(scan.request.guard)
        return time.monotonic() + seconds / 2 > scan.deadline

    def _charge(self, costs: list[tuple[_Line, int]], seconds: float) -> None:
        total = sum(cost for _, cost in costs)
        for line, cost in costs:
            self._usage.add(line.gateway, seconds * cost / total)
            self._usage.add(line, seconds * cost / total)

    def _batch(self, lines: list[list[_Task]]) -> list[_Task]:
        """One text from each line in turn, until a slice is full."""
        batch: list[_Task] = []
        chars = 0
        for task in filter(None, chain.from_iterable(zip_longest(*lines))):
            if chars >= self.detector.slice_chars:
                break
            if task.scan.surface is lines[0][0].scan.surface:
                batch.append(task)
                chars += task.scan.unscored_chars
        return batch

    def _score_batch(self, batch: list[_Task]) -> None:
        texts = {key: part.text for task in batch for key, part in task.scan.unscored.items()}
        try:
            scores = self._score(texts, batch[0].scan.surface)
        except Exception as error:
            if len(batch) == 1:
                self._end(batch[0], failure=error)
            else:  # one text's fault must not become its neighbours'
                for task in batch:
                    self._score_batch([task])
            return
        for task in batch:
            task.scan.record(scores)
            self._end(task)

    def _score_a_slice(self, task: _Task) -> bool:
        """False while helpers hold all that is left."""
        scan = task.scan
        try:
            if texts := self._next_slice(task):
                scan.record(self._score(texts, scan.surface))
        except Exception as error:
            self._end(task, failure=error)
            return True
        if decided := scan.decided:
            self._end(task)
        return decided or bool(texts)

    def _next_slice(self, task: _Task) -> Mapping[bytes, str]:
        scan, detector = task.scan, self.detector
        if task.share is None and not scan.suspect:
            task.share = self._fan_out.offer(scan, detector.fingerprint, detector.slice_chars)
        if task.share and not task.share.withdrawn:
            return task.share.take(patience_s=0.5 + 3 * self._slice_s)
        contended = time.monotonic() < self._contended_until
        return next(slices(scan.unscored, detector.slice_chars // (4 if contended else 1)))

    def _help(self) -> bool:
        while self._offers:
            offer = self._offers.popleft()
            if texts := self._fan_out.take(offer):
                self._offers.appendleft(offer)
                surface = surface_of(offer.guard)
                keyed = {digest(offer.fingerprint, surface, text): text for text in texts}
                try:
                    self._fan_out.hand_in(offer, self._score(keyed, surface))
                except Exception as error:  # the owner will score the slice itself
                    event(
                        logging.ERROR, "helping_failed", "Scoring another worker's slice failed.", error=error
                    )
                return True
        return False

    def _score(self, texts: Mapping[bytes, str], surface: Surface) -> dict[bytes, float]:
        if not texts:
            return {}
        began = time.monotonic()
        scores = dict(zip(texts, self.detector.score(list(texts.values()), surface), strict=True))
        seconds, chars = time.monotonic() - began, sum(map(len, texts.values()))
        self._slice_s = max(seconds, 0.9 * self._slice_s)
        if chars > self.detector.slice_chars / 8:
            self._seconds_a_char = 0.7 * self._seconds_a_char + 0.3 * seconds / chars
        if not all(math.isfinite(score) and 0 <= score <= 1 for score in scores.values()):
            raise CannotJudge(Reason.DETECTOR_ERROR, "The detector gave a score that is not between 0 and 1.")
        self._cache.store(scores)
        return scores

    def _end(self, task: _Task, failure: Exception | None = None, *, abandon: bool = False) -> None:
        with self._changed:
            del self._tasks[task]
        if task.share:
            task.share.withdraw()
        try:
            if failure:
                task.scan.fail(failure)
            elif abandon:
                task.scan.abandon()
            else:
                task.then()
        except Exception as error:
            task.scan.fail(error)


def _chars_left(task: _Task) -> int:
    return task.scan.unscored_chars
