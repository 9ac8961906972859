"""Verdicts summed up, in room that does not grow with their number."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from guardq_worker.monitoring.events import OUTCOMES, Event

# A bin begins at each hundredth, and the last holds a score of exactly 1.
SCORE_EDGES = tuple(step / 100 for step in range(101))


@dataclass
class Tally:
    outcomes: Counter[str] = field(default_factory=Counter)
    failures: Counter[str] = field(default_factory=Counter)  # by reason
    answers: Counter[str] = field(default_factory=Counter)
    judging_ms: Counter[float] = field(default_factory=Counter)  # to two significant digits
    scores: Counter[int] = field(default_factory=Counter)  # by bin
    blocked_scores: Counter[int] = field(default_factory=Counter)
    warn_thresholds: Counter[float] = field(default_factory=Counter)
    block_thresholds: Counter[float] = field(default_factory=Counter)

    @classmethod
    def merged(cls, tallies: Iterable[Self]) -> Self:
        whole = cls()
        for tally in tallies:
            for name, counts in vars(tally).items():
                getattr(whole, name).update(counts)
        return whole

    def add(self, event: Event) -> None:
        if event.is_answer:
            self.answers[str(event.entry.answer)] += 1
            return
        verdict, entry = event.verdict, event.entry
        self.outcomes[event.outcome] += 1
        if verdict.failed:
            self.failures[verdict.reason.value] += 1
            return
        self.judging_ms[float(f"{verdict.ms:.2g}")] += 1
        if verdict.score is not None:
            score_bin = bisect_right(SCORE_EDGES, verdict.score) - 1
            self.scores[score_bin] += 1
            self.blocked_scores[score_bin] += verdict.blocked
            if entry.warn_at is not None:
                self.warn_thresholds[round(entry.warn_at, 3)] += 1
            block_at = entry.block_at if entry.redact_at is None else entry.redact_at
            if block_at is not None:
                self.block_thresholds[round(block_at, 3)] += 1

    def percentile_ms(self, percent: int) -> float | None:
        """By nearest rank."""
        rank = math.ceil(self.judging_ms.total() * percent / 100)
        for ms, count in sorted(self.judging_ms.items()):
            if (rank := rank - count) <= 0:
                return ms
        return None

    def as_json(self, seconds: float) -> dict[str, Any]:
        return {
            "verdicts": self.outcomes.total(),
            "perSecond": round(self.outcomes.total() / seconds, 3),
            **{outcome: self.outcomes[outcome] for outcome in OUTCOMES},
            "failures": dict(self.failures.most_common()),
            "answers": dict(self.answers.most_common()),
            **{f"p{percent}Ms": self.percentile_ms(percent) for percent in (50, 95, 99)},
        }
