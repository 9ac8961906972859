"""One request on its way to a verdict."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from guardq.cuts import Cut
from guardq.request import Request
from guardq.verdict import Action, Reason, Verdict
from guardq_worker.detectors.base import Surface
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.base import Ruling, Texts
from guardq_worker.guards.catalog import surface_of
from guardq_worker.logs import event
from guardq_worker.policy.fleet_policy import FleetPolicy
from guardq_worker.text.parts import Part


@dataclass(eq=False, repr=False)
class Scan:
    """Owned by one thread at a time, and closed exactly once."""

    request: Request
    job_id: str
    deadline: float  # time.monotonic()
    deliver: Callable[["Scan", Verdict | None], None]  # None: the deadline passed, and nobody is waiting
    suspect: bool = False  # a worker died while holding it
    # Called when only the LLM is left to ask, so that this text can no longer kill the worker.
    on_harmless: Callable[[], None] = lambda: None

    began: float = field(default_factory=time.monotonic)
    fleet_policy: FleetPolicy = field(default_factory=FleetPolicy)
    closed: bool = False
    note: str | None = None
    detector: str | None = None
    unscored: dict[bytes, Part] = field(default_factory=dict)  # by digest
    unscored_chars: int = 0
    doubt: tuple[float, float] | None = None  # scores in this range are set aside for a second opinion
    doubtful: list[Part] = field(default_factory=list)
    score: float = 0.0
    worst: Part | None = None
    flagged: list[Part] = field(default_factory=list)  # each part that would not have passed
    to_the_end: bool = False  # a block does not end the scoring, since every hit is to be cut
    scores: dict[str, float] = field(default_factory=dict)  # by part, if it goes to the end
    to_redact: Texts | None = None  # what was read, if a block may bring cuts
    parts: Sequence[Part] = ()  # all of it, in order

    @property
    def surface(self) -> Surface:
        return surface_of(self.request.guard)

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    @property
    def action(self) -> Action:
        """By the parts scored so far."""
        return self._action_at(self.score) if self.worst else Action.PASS

    @property
    def blocks(self) -> bool:
        return self.action is Action.BLOCK

    @property
    def stops_early(self) -> bool:
        return self.blocks and not self.to_the_end

    @property
    def decided(self) -> bool:
        """The detector at work has nothing more to add."""
        return self.stops_early or not self.unscored

    @property
    def redact_at(self) -> float | None:
        return self.request.policy.redact_at(self.request.guard)

    def _action_at(self, score: float) -> Action:
        if (redact_at := self.redact_at) is not None and score >= redact_at:
            return Action.BLOCK
        return self.request.policy.action_at(self.request.guard, score)

    def expect(self, detector: str, parts: dict[bytes, Part]) -> None:
        self.detector, self.unscored = detector, parts
        self.unscored_chars = sum(len(part.text) for part in parts.values())

    def record(self, scores: Mapping[bytes, float]) -> None:
        for digest, score in scores.items():
            if (part := self.unscored.pop(digest, None)) is None:
                continue
            self.unscored_chars -= len(part.text)
            if self.doubt and self.doubt[0] <= score < self.doubt[1]:
                self.doubtful.append(part)
                continue
            if self.to_the_end:
                self.scores[part.text] = score
            if self._action_at(score) is not Action.PASS:
                self.flagged.append(part)
            if self.worst is None or score > self.score:
                self.score, self.worst = score, part

    def close_on_score(self, cuts: tuple[Cut, ...] = ()) -> None:
        request = self.request
        guard, policy = request.guard, request.policy
        action = self.action
        if action is Action.BLOCK and self.redact_at is not None:
            outcome = "With the cuts made, it passes." if cuts else "No part of it can be delivered."
            detail = f"The text scored {self.score:.2f}, and is cut at {self.redact_at:.2f}. {outcome}"
        elif action is Action.BLOCK:
            detail = f"The text scored {self.score:.2f}, and blocks at {policy.block_at(guard):.2f}."
        elif action is Action.WARN:
            detail = f"The text scored {self.score:.2f}, and warns at {policy.warn_at(guard):.2f}."
        else:
            detail = self.note or ("No injection was found." if self.worst else "There was no text to scan.")
        verdict = Verdict(
            id=request.id,
            guard=guard,
            action=action,
            score=self.score if self.worst else None,
            reason=Reason.CLEAN if action is Action.PASS else Reason.INJECTION,
            detail=detail,
            detector=self.detector,
            ms=self._ms(),
            span=(self.worst.start, self.worst.end) if self.worst else None,
            cuts=cuts,
        )
        self._close(verdict)

    def close_on_ruling(self, ruling: Ruling) -> None:
        ruling = self.fleet_policy.after_exceptions(self.request, ruling)
        detector = None if ruling.reason is Reason.SKIPPED else "rules"
        self._close(
            self.request.unscored(
                ruling.reason,
                ruling.detail,
                detector=detector,
                ms=self._ms(),
                paths=ruling.paths,
                breaches=ruling.breaches,
                ask=ruling.ask,
                cuts=ruling.cuts,
            )
        )

    def fail(self, error: BaseException) -> None:
        """The one place where an error becomes a verdict."""
        if self.to_redact and self.blocks:  # a hit stands, whatever became of the other parts
            self.close_on_score()
            return
        if isinstance(error, CannotJudge):
            reason, detail = error.reason, str(error)
        else:
            reason, detail = (
                Reason.DETECTOR_ERROR,
                f"The worker failed on this text ({type(error).__name__}).",
            )
            event(logging.ERROR, "judging_failed", "Judging failed.", error=error, id=self.request.id)
        self._close(self.request.unscored(reason, detail, detector=self.detector, ms=self._ms()))

    def abandon(self) -> None:
        self._close(None)

    def _ms(self) -> float:
        return round((time.monotonic() - self.began) * 1000, 2)

    def _close(self, verdict: Verdict | None) -> None:
        if not self.closed:
            self.closed = True
            self.deliver(self, verdict)
