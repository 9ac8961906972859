"""The path of a scan: its guard reads it, the cache and the detectors score it, and it is closed."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from guardq.verdict import Action, Reason
from guardq_worker.detectors.base import LocalDetector, RemoteDetector
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.base import NeedsMemory, Pending, Reader, Reading, Ruling, Texts
from guardq_worker.guards.memory import MemoryStore
from guardq_worker.logs import event
from guardq_worker.part_size import PartSize
from guardq_worker.pipeline.batcher import Batcher
from guardq_worker.pipeline.event_loop import EventLoop
from guardq_worker.pipeline.redaction import Redaction
from guardq_worker.pipeline.scan import Scan
from guardq_worker.pipeline.sharing import ScoreCache, digest
from guardq_worker.policy.watcher import PolicyWatcher
from guardq_worker.settings import Settings
from guardq_worker.text.parts import Part, prepare

_LLM_CALLS_A_SCAN = 8  # leaves room for other senders, and wastes little after a block
_LLM_OVERLAP_CHARS = 500
_FETCH_MARGIN_S = 0.05


@dataclass(eq=False)
class Pipeline:
    """One guard with its detectors. A rule guard has none; with both, `remote` gives a second opinion."""

    read: Reader
    settings: Settings
    cache: ScoreCache
    loop: EventLoop
    memory: MemoryStore
    policy: PolicyWatcher
    batcher: Batcher | None = None
    remote: RemoteDetector | None = None
    remote_down_at: float | None = None  # when the LLM was last found unavailable, if it still is

    @property
    def name(self) -> str:
        detectors = (self.batcher and self.batcher.detector, self.remote)
        return "+".join(detector.name for detector in detectors if detector) or "rules"

    def begin(self, scan: Scan) -> None:
        """Returns at once. The scan is closed here, or later on another thread."""
        if not (self.batcher or self.remote):
            scan.detector = self.name
        try:
            scan.fleet_policy = self.policy.current
            scan.request = scan.fleet_policy.apply(scan.request)
            reading = self.read(scan.request)
            # Never a fetched page, or a gateway could read private pages through a worker.
            if isinstance(reading, Texts) and scan.redact_at is not None:
                scan.to_redact, scan.to_the_end = reading, True
            self._follow(scan, reading)
        except Exception as error:
            scan.fail(error)

    def _follow(self, scan: Scan, reading: Reading) -> None:
        if isinstance(reading, Ruling):
            scan.close_on_ruling(reading)
        elif isinstance(reading, NeedsMemory):
            scan.close_on_ruling(reading.finish(self.memory))
        elif isinstance(reading, Pending):
            self.loop.run(scan, _within_deadline(scan, reading), partial(self._follow, scan))
        else:
            if reading.note:
                scan.note = reading.note
                event(logging.WARNING, "note", reading.note, id=scan.request.id)
            scan.parts = self._prepare(scan, reading)
            self._score(scan, scan.parts)

    def _prepare(self, scan: Scan, reading: Texts) -> list[Part]:
        parts = prepare(reading.texts, self._part_size(scan), scan.fleet_policy.allowed_phrases)
        return [part for part in parts if not scan.fleet_policy.excuses(scan.request, part.text)]

    def _score(self, scan: Scan, parts: Sequence[Part]) -> None:
        if not self.batcher:
            self._ask_remote(scan, parts)
            return
        if self.remote:
            scan.doubt = (self.settings.doubt_from, self.settings.doubt_below)
        self._consult_cache(scan, self.batcher.detector, parts, self._score_locally)

    def _score_locally(self, scan: Scan) -> None:
        assert self.batcher
        if scan.decided:
            self._after_local(scan)
        else:
            self.batcher.add(scan, self._after_local)

    def _part_size(self, scan: Scan) -> PartSize:
        local = self.batcher.detector.part_size if self.batcher else None
        most = scan.request.policy.content_length_for(scan.request.guard)
        if local and (not self.remote or local.max_chars <= most):
            return local
        overlap = min(_LLM_OVERLAP_CHARS, most // 4)
        return PartSize(target_chars=most - overlap, max_chars=most, overlap_chars=overlap)

    def _consult_cache(
        self,
        scan: Scan,
        detector: LocalDetector | RemoteDetector,
        parts: Sequence[Part],
        then: Callable[[Scan], None],
    ) -> None:
        fingerprint, surface = detector.fingerprint, scan.surface
        scan.expect(detector.name, {digest(fingerprint, surface, part.text): part for part in parts})
        self.cache.consult(scan, then)

    def _after_local(self, scan: Scan) -> None:
        if scan.doubtful and not scan.stops_early:
            scan.doubt = None
            self._ask_remote(scan, scan.doubtful)
        else:
            self._conclude(scan)

    def _conclude(self, scan: Scan) -> None:
        if not (scan.to_redact and scan.blocks):
            scan.close_on_score()
            return
        redaction = Redaction(scan, scan.to_redact, self.read, self._prepare, self._score, self.batcher)
        self.loop.run(scan, redaction.cuts(), scan.close_on_score)

    def _ask_remote(self, scan: Scan, parts: Sequence[Part]) -> None:
        assert self.remote
        self._consult_cache(scan, self.remote, parts, self._score_remotely)

    def _score_remotely(self, scan: Scan) -> None:
        assert self.remote
        if scan.decided:
            self._conclude(scan)
            return

        def conclude(scores: dict[bytes, float]) -> None:
            self.cache.store(scores)
            self._conclude(scan)

        scan.on_harmless()
        self.loop.run(scan, self._remote_scores(scan, self.remote), conclude)

    async def _remote_scores(self, scan: Scan, remote: RemoteDetector) -> dict[bytes, float]:
        waiting = iter(list(scan.unscored.items()))
        scores: dict[bytes, float] = {}
        failures: list[CannotJudge] = []

        async def ask_in_turn() -> None:
            for key, part in waiting:
                try:
                    scores[key] = await remote.score(part.text, scan.surface, scan.deadline)
                except CannotJudge as failure:
                    failures.append(failure)
                    return
                self.remote_down_at = None
                scan.record({key: scores[key]})
                if scan.stops_early:
                    return

        calls = [
            asyncio.create_task(ask_in_turn()) for _ in range(min(_LLM_CALLS_A_SCAN, len(scan.unscored)))
        ]
        try:
            for call in asyncio.as_completed(calls):
                await call
                if scan.stops_early:
                    return scores
        finally:
            for task in calls:
                task.cancel()
        if failures:
            raise self._gravest(scan, failures)
        return scores

    def _gravest(self, scan: Scan, failures: list[CannotJudge]) -> CannotJudge:
        """An outage may fail open, so it stands only where it is the whole story."""
        failure = min(failures, key=lambda failure: failure.reason is Reason.DETECTOR_UNAVAILABLE)
        if failure.reason is not Reason.DETECTOR_UNAVAILABLE:
            return failure
        self.remote_down_at = time.monotonic()
        if self.batcher or scan.action is not Action.PASS:
            return CannotJudge(
                Reason.DETECTOR_ERROR, f"The text is doubtful, and was not judged in full. {failure}"
            )
        return failure


async def _within_deadline(scan: Scan, pending: Pending) -> Ruling | Texts:
    try:
        # Ends a little early, so that the caller learns what was slow.
        async with asyncio.timeout(scan.deadline - time.monotonic() - _FETCH_MARGIN_S):
            return await pending.finish()
    except TimeoutError:
        raise CannotJudge(Reason.FETCH_FAILED, "The address did not answer within the deadline.") from None
