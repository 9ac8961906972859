"""The last quarter of an hour, as the dashboard draws it."""

from collections import defaultdict, deque
from typing import Any

from guardq.verdict import Guard
from guardq_worker.monitoring.events import OUTCOMES, Event
from guardq_worker.monitoring.tally import SCORE_EDGES, Tally
from guardq_worker.text.terminal import printable

STEP_S = 5
SPAN_S = 900

_RECENT = 30
_MOST_THRESHOLDS = 3


class History:
    def __init__(self) -> None:
        self._steps: defaultdict[Guard, defaultdict[int, Tally]] = defaultdict(lambda: defaultdict(Tally))
        # For each guard apart, so that one guard's flood does not push out another's blocks.
        self._stopped = {guard: deque[Event](maxlen=_RECENT) for guard in Guard}

    def add(self, event: Event) -> None:
        self._steps[event.verdict.guard][int(event.at // STEP_S)].add(event)
        if event.outcome in ("block", "failed") and not event.is_answer:
            self._stopped[event.verdict.guard].append(event)

    def forget_before(self, moment: float) -> None:
        for steps in self._steps.values():
            for step in [step for step in steps if (step + 1) * STEP_S <= moment]:
                del steps[step]

    def tallies(self, since: float) -> dict[Guard, Tally]:
        return {
            guard: Tally.merged(one for step, one in self._steps[guard].items() if step >= since // STEP_S)
            for guard in Guard
        }

    def timeline(self, guards: list[Guard], since: float, now: float) -> list[dict[str, Any]]:
        points = []
        for step in range(int(since // STEP_S), int(now // STEP_S) + 1):
            tally = Tally.merged(self._steps[guard][step] for guard in guards if step in self._steps[guard])
            counts = {outcome: tally.outcomes[outcome] for outcome in OUTCOMES}
            times = {"p50Ms": tally.percentile_ms(50), "p95Ms": tally.percentile_ms(95)}
            points.append({"at": step * STEP_S, **counts, **times})
        return points

    def recent_blocks(self, guards: list[Guard]) -> list[dict[str, Any]]:
        events = [event for guard in guards for event in self._stopped[guard]]
        newest = sorted(events, key=lambda event: event.at)[: -_RECENT - 1 : -1]
        return [
            {key: printable(value) if isinstance(value, str) else value for key, value in fields.items()}
            for fields in ({**event.as_json(), "outcome": event.outcome} for event in newest)
        ]


def histogram(tally: Tally) -> dict[str, Any]:
    bins = range(len(SCORE_EDGES))
    return {
        "counts": [tally.scores[at] for at in bins],
        "blocked": [tally.blocked_scores[at] for at in bins],
        "warnAt": [at for at, _ in tally.warn_thresholds.most_common(_MOST_THRESHOLDS)],
        "blockAt": [at for at, _ in tally.block_thresholds.most_common(_MOST_THRESHOLDS)],
    }
