"""What another blocking threshold would have done to the verdicts in the trail."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from guardq.verdict import Guard
from guardq_worker.monitoring.events import Event


@dataclass(frozen=True)
class Replay:
    guard: Guard
    detector: str
    threshold: float
    scored: int
    blocked: int
    newly_blocked: list[Event]
    # At most these: a scan stops at the first part that blocks, and a later one might have scored higher.
    freed: list[Event]

    @property
    def would_block(self) -> int:
        return self.blocked + len(self.newly_blocked) - len(self.freed)


def replay(events: Iterable[Event], thresholds: Sequence[float]) -> list[Replay]:
    """For each guard and detector apart, since their scores do not compare."""
    groups: defaultdict[tuple[Guard, str], list[tuple[float, Event]]] = defaultdict(list)
    for event in events:
        if (verdict := event.verdict).score is not None:
            groups[verdict.guard, verdict.detector or ""].append((verdict.score, event))
    return [
        Replay(
            guard,
            detector,
            threshold,
            scored=len(scored),
            blocked=sum(event.verdict.blocked for _, event in scored),
            newly_blocked=[e for score, e in scored if score >= threshold and not e.verdict.blocked],
            freed=[e for score, e in scored if score < threshold and e.verdict.blocked],
        )
        for (guard, detector), scored in sorted(groups.items())
        for threshold in sorted(set(thresholds))
    ]
