"""The rounds of `redact`: find where the flagged parts lie, cut there, and scan what is left afresh."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cached_property, partial

from guardq.cuts import MARK, Cut, apply_cuts
from guardq.verdict import Guard, Verdict
from guardq_worker.detectors.base import Surface, TokenDetector
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.base import Reader, Texts
from guardq_worker.guards.redaction import Draft
from guardq_worker.logs import event
from guardq_worker.pipeline.batcher import Batcher
from guardq_worker.pipeline.narrowing import Stretch, narrow
from guardq_worker.pipeline.scan import Scan
from guardq_worker.text.cutting.choosing import SUSPECT
from guardq_worker.text.cutting.excerpt import TooScattered
from guardq_worker.text.cutting.matching import Segment, letters_of
from guardq_worker.text.cutting.scoring import Run, segment_scores, standing_out
from guardq_worker.text.parts import Part

# The share of the threshold at which each round cuts. A text that keeps hitting is better thinned than lost.
_ROUNDS = (1, 1, 0.3, 0.1)
_MOST_CUTS = 1000
_MOST_FLAGGED_PARTS = 400
_LEAST_SHARE_LEFT = 0.25
_MARGIN_S = 0.05  # so that the block still reaches the caller


class _NotScored(Exception):
    """A later round failed, or ran out of time."""


@dataclass(eq=False, repr=False)
class Redaction:
    scan: Scan  # scored to its end, and flagged
    original: Texts
    read: Reader
    prepare: Callable[[Scan, Texts], list[Part]]
    score: Callable[[Scan, Sequence[Part]], None]  # closes the scan that it is given
    batcher: Batcher | None

    async def cuts(self) -> tuple[Cut, ...]:
        """Cuts with which the payload passed. None of them, if anything goes wrong."""
        try:
            async with asyncio.timeout(self._deadline - time.monotonic()):
                return await self._rounds()
        except (TimeoutError, CannotJudge, TooScattered, _NotScored):
            return ()
        except Exception as error:
            event(logging.ERROR, "cutting_failed", "Cutting failed.", error=error, id=self.scan.request.id)
            return ()

    @property
    def threshold(self) -> float:
        assert self.scan.redact_at is not None
        return self.scan.redact_at

    @property
    def _deadline(self) -> float:
        return self.scan.deadline - _MARGIN_S

    async def _rounds(self) -> tuple[Cut, ...]:
        request = self.scan.request
        draft = await asyncio.to_thread(Draft, request.payload, reads_pages=request.guard is Guard.WEB)
        parts = [part.text for part in self.scan.parts]
        cuts: tuple[Cut, ...] = ()
        for share in _ROUNDS:
            flagged = self._worth_a_look(parts)
            if len(flagged) > _MOST_FLAGGED_PARTS:
                break
            scored = await self._locate(await asyncio.to_thread(self._stretches, draft, flagged))
            before, cuts = cuts, await asyncio.to_thread(draft.cut, scored, share * self.threshold)
            if cuts == before or len(cuts) > _MOST_CUTS:
                break
            if (left := await asyncio.to_thread(self._read_again, cuts)) is None:
                break
            parts, scores = left, await self._scores(left)
            if all(scores[part] < self.threshold for part in parts):
                return cuts
        return ()

    def _worth_a_look(self, parts: Sequence[str]) -> list[str]:
        """The hits, and any suspect part beside one, where a calmer end of the attack may lie."""
        scores = [self.scan.scores[part] for part in parts]
        looks_around = self._locator and self.scan.surface is Surface.DATA
        least = min(SUSPECT, self.threshold) if looks_around else self.threshold
        return [
            part
            for at, part in enumerate(parts)
            if scores[at] >= least and max(scores[max(0, at - 1) : at + 2]) >= self.threshold
        ]

    @cached_property
    def _locator(self) -> TokenDetector | None:
        detector = self.batcher and self.batcher.detector
        return detector if isinstance(detector, TokenDetector) else None

    def _stretches(self, draft: Draft, parts: Iterable[str]) -> list[Stretch]:
        return [Stretch(part, draft.segments(part), self.scan.scores[part]) for part in parts]

    def _read_again(self, cuts: Sequence[Cut]) -> list[str] | None:
        """The parts of the payload with these cuts made, unless too little is left."""
        request = self.scan.request
        reading = self.read(request.model_copy(update={"payload": apply_cuts(request.payload, cuts)}))
        if not isinstance(reading, Texts) or _letters(reading) <= _LEAST_SHARE_LEFT * _letters(self.original):
            return None
        return [part.text for part in self.prepare(self.scan, reading)]

    async def _locate(self, hits: Sequence[Stretch]) -> list[tuple[Segment, float]]:
        found: list[tuple[Segment, float]] = []
        unplaced = []
        for hit in hits:
            runs = await self._runs(hit.part)
            # With a second opinion, the LLM may have seen what the local model did not.
            peak = max((score for _, _, score in runs), default=None)
            if peak is not None and (peak >= self.threshold) == (hit.score >= self.threshold):
                scores = await asyncio.to_thread(segment_scores, hit.segments, runs, self.threshold)
                if self.scan.surface is Surface.CHAT:
                    scores = standing_out(scores)
                found += zip(hit.segments, scores, strict=True)
            elif hit.score >= self.threshold:
                unplaced.append(hit)
        return found + await narrow(unplaced, self._scores, self.threshold)

    async def _runs(self, part: str) -> list[Run]:
        batcher, detector = self.batcher, self._locator
        if not (batcher and detector):
            return []
        runs: list[Run] = []

        def locate(turn: Scan) -> None:
            runs.extend(detector.locate(part, turn.surface))
            turn.close_on_score()

        await self._turn(lambda turn: batcher.call(turn, partial(locate, turn)))
        return runs

    async def _scores(self, texts: Sequence[str]) -> dict[str, float]:
        """Of these texts, and of all that were scored before."""
        known = self.scan.scores
        if fresh := [Part(text, 0, 0) for text in dict.fromkeys(texts) if text not in known]:
            known |= (await self._turn(lambda turn: self.score(turn, fresh))).scores
        return known

    async def _turn(self, start: Callable[[Scan], None]) -> Scan:
        """Work in a scan of its own, so that the request's keeps the original's scores and never fails."""
        closed: Future[Verdict | None] = Future()
        closed.set_running_or_notify_cancel()
        scan = self.scan
        turn = Scan(
            scan.request,
            scan.job_id,
            self._deadline,
            lambda _, verdict: closed.set_result(verdict),
            scan.suspect,
        )
        turn.to_the_end = True
        await asyncio.to_thread(start, turn)
        verdict = await asyncio.wrap_future(closed)
        if verdict is None or verdict.failed:
            raise _NotScored
        return turn


def _letters(reading: Texts) -> int:
    return sum(len(letters_of(text.replace(MARK, ""))) for text in dict.fromkeys(reading.texts))
