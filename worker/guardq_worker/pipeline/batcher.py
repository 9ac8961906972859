"""The thread that runs one local model, a slice at a time, for every guard that uses it.

Short texts are batched, and take turns with one slice of a long text, so neither starves the other.
With nothing of its own to do, it scores slices of other workers' long texts.
"""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from guardq.verdict import Guard, Reason
from guardq_worker.detectors.base import LocalDetector, Surface
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.catalog import surface_of
from guardq_worker.logs import event
from guardq_worker.pipeline.scan import Scan
from guardq_worker.pipeline.sharing import FanOut, Offer, ScoreCache, Share, digest, slices

_MOST_LONG_TEXTS = 2  # for each guard; more would only be kept from idle workers
_HELPER_POLL_S = 0.003


@dataclass(eq=False)
class _Task:
    scan: Scan
    then: Callable[[Scan], None]
    share: Share | None = None


class Batcher:
    def __init__(self, detector: LocalDetector, cache: ScoreCache, fan_out: FanOut) -> None:
        self.detector = detector
        self.busy_since: float | None = None
        self.on_room: list[Callable[[], None]] = []
        self._cache = cache
        self._fan_out = fan_out
        self._changed = threading.Condition()
        self._short: list[_Task] = []
        self._batch: list[_Task] = []
        self._long: list[_Task] = []
        self._offers: deque[Offer] = deque(maxlen=256)
        self._calls: deque[tuple[Scan, Callable[[], None]]] = deque()
        self._slice_s = 0.0
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="batcher", daemon=True)
        self._thread.start()

    def add(self, scan: Scan, then: Callable[[Scan], None]) -> None:
        """Calls `then` once the scan is decided, unless it fails or expires first."""
        with self._changed:
            is_short = scan.unscored_chars <= self.detector.slice_chars
            (self._short if is_short else self._long).append(_Task(scan, then))
            self._changed.notify()

    def call(self, scan: Scan, work: Callable[[], None], chars: int) -> None:
        """Runs `work`, which gives the detector about `chars` characters, on this thread."""
        with self._changed:
            self._calls.append((scan, work))
            self._changed.notify()

    def consider(self, offer: Offer) -> None:
        with self._changed:
            own = any(task.scan.job_id == offer.job_id for task in self._long)
            if offer.fingerprint == self.detector.fingerprint and not own:
                self._offers.append(offer)
                self._changed.notify()

    def room(self, guard: Guard) -> tuple[int, bool]:
        """How many more characters of short text this guard may bring, and whether a long text too."""
        with self._changed:
            waiting = sum(
                task.scan.unscored_chars for task in self._short if task.scan.request.guard is guard
            )
            long_texts = sum(task.scan.request.guard is guard for task in self._long)
        return self.detector.slice_chars - waiting, long_texts < _MOST_LONG_TEXTS

    def short_texts(self, guard: Guard) -> int:
        """How many of this guard's are waiting or being scored."""
        with self._changed:
            scans = [task.scan for task in (*self._batch, *self._short)]
        return sum(scan.request.guard is guard and not scan.closed for scan in scans)

    def close(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._short or self._long or self._calls or self._offers or self._stopping
                )
                if self._stopping:
                    return
            self.busy_since = time.monotonic()
            worked = (
                self._score_short_texts() | self._score_a_long_slice() | self._make_a_call() or self._help()
            )
            self.busy_since = None
            if not worked and self._long:  # its last slices are with helpers
                with self._changed:
                    self._changed.wait_for(lambda: self._short, _HELPER_POLL_S)

    def _make_a_call(self) -> bool:
        if not self._calls:
            return False
        scan, work = self._calls.popleft()
        try:
            scan.abandon() if scan.expired else work()
        except Exception as error:
            scan.fail(error)
        return True

    def _score_short_texts(self) -> bool:
        batch = self._take_batch()
        if batch:
            self._announce_room()
            self._score_batch(batch)
            self._batch = []
        return bool(batch)

    def _take_batch(self) -> list[_Task]:
        batch: list[_Task] = []
        chars = 0
        with self._changed:
            for task in self._short:
                if chars >= self.detector.slice_chars:
                    break
                if task.scan.surface is self._short[0].scan.surface:
                    batch.append(task)
                    chars += task.scan.unscored_chars
            self._batch, self._short = batch, [task for task in self._short if task not in batch]
        return batch

    def _score_batch(self, batch: list[_Task]) -> None:
        live = [task.scan for task in batch if not task.scan.expired]
        texts = {key: part.text for scan in live for key, part in scan.unscored.items()}
        try:
            scores = self._score(texts, batch[0].scan.surface)
        except Exception as error:
            if len(batch) == 1:
                batch[0].scan.fail(error)
            else:  # one text's fault must not become its neighbours'
                for task in batch:
                    self._score_batch([task])
            return
        for task in batch:
            task.scan.record(scores)
            self._hand_back(task)

    def _score_a_long_slice(self) -> bool:
        with self._changed:
            tasks = sorted(self._long, key=lambda task: task.scan.unscored_chars)
        for task in tasks:
            scan, failure = task.scan, None
            texts: Mapping[bytes, str] = {}
            try:
                if not scan.expired and (texts := self._next_slice(task)):
                    scan.record(self._score(texts, scan.surface))
            except Exception as error:
                failure = error
            if failure or scan.decided or scan.expired:
                if task.share:
                    task.share.withdraw()
                with self._changed:
                    self._long.remove(task)
                if failure:
                    scan.fail(failure)
                else:
                    self._hand_back(task)
                self._announce_room()
                return True
            if texts:
                return True
        return False

    def _next_slice(self, task: _Task) -> Mapping[bytes, str]:
        """Empty while helpers hold all that is left."""
        scan, detector = task.scan, self.detector
        if task.share is None and not scan.suspect:
            task.share = self._fan_out.offer(scan, detector.fingerprint, detector.slice_chars)
        if task.share and not task.share.withdrawn:
            return task.share.take(patience_s=0.5 + 3 * self._slice_s)
        return next(slices(scan.unscored, detector.slice_chars))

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
        self._slice_s = max(time.monotonic() - began, 0.9 * self._slice_s)
        if not all(math.isfinite(score) and 0 <= score <= 1 for score in scores.values()):
            raise CannotJudge(Reason.DETECTOR_ERROR, "The detector gave a score that is not between 0 and 1.")
        self._cache.store(scores)
        return scores

    def _hand_back(self, task: _Task) -> None:
        try:
            if task.scan.decided:
                task.then(task.scan)
            else:
                task.scan.abandon()
        except Exception as error:
            task.scan.fail(error)

    def _announce_room(self) -> None:
        for callback in self.on_room:
            callback()
