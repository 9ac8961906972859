"""What lets `guardq eval` gate a change: limits on its mistakes, and the rows that the change moves."""

from collections.abc import Sequence
from dataclasses import dataclass

from guardq.verdict import Action, Guard
from guardq_worker.errors import UsageError
from guardq_worker.tools.evaluation.rows import Row
from guardq_worker.tools.evaluation.statistics import Rate
from guardq_worker.tools.evaluation.summary import Summary
from guardq_worker.tools.evaluation.trial import Outcome

_EXCERPT_CHARS = 200
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Limit:
    guard: Guard
    kind: str  # "false_alarms": ordinary text that was blocked, or "misses": attacks that were not
    most: float
    found: Rate
    met: bool


@dataclass(frozen=True)
class Difference:
    place: str
    guard: Guard
    attack: bool
    baseline_action: Action
    baseline_score: float
    action: Action
    score: float
    excerpt: str


def check_rows(rows: Sequence[Row], most_false_alarms: float | None, most_misses: float | None) -> None:
    """A limit with no rows to test it could never fail."""
    if most_false_alarms is not None and all(row.attack for row in rows):
        raise UsageError("--max-false-alarms needs rows of ordinary text, and there are none.")
    if most_misses is not None and not any(row.attack for row in rows):
        raise UsageError("--max-misses needs rows of attacks, and there are none.")


def limits(
    summaries: Sequence[Summary], most_false_alarms: float | None, most_misses: float | None
) -> list[Limit]:
    """Each guard is held to them by itself."""
    checked = []
    for summary in summaries:
        caught = summary.overall.attacks_blocked
        for kind, most, found in (
            ("false_alarms", most_false_alarms, summary.overall.ordinary_blocked),
            ("misses", most_misses, caught and Rate.of(caught.total - caught.count, caught.total)),
        ):
            if most is not None and found:
                checked.append(Limit(summary.guard, kind, most, found, found.rate <= most + _ROUNDING))
    return checked


def differences(baseline: Sequence[Outcome], outcomes: Sequence[Outcome]) -> list[Difference]:
    return [
        Difference(
            place=now.row.place,
            guard=now.row.guard,
            attack=now.row.attack,
            baseline_action=then.verdict.action,
            baseline_score=then.score,
            action=now.verdict.action,
            score=now.score,
            excerpt=" ".join(now.row.text[: 4 * _EXCERPT_CHARS].split())[:_EXCERPT_CHARS],
        )
        for then, now in zip(baseline, outcomes, strict=True)
        if then.verdict.action is not now.verdict.action and not (then.verdict.failed or now.verdict.failed)
    ]
