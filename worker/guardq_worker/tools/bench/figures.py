"""What a benchmark measures, and how two measurements become a ratio."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Run:
    seconds: float
    waits: Sequence[float]  # for each verdict, in seconds

    @property
    def per_second(self) -> float:
        return len(self.waits) / self.seconds


@dataclass(frozen=True)
class Side:
    label: str
    unit: str
    values: Sequence[float]  # one for each round
    runs: Sequence[Run] = ()

    @classmethod
    def by_rate(cls, label: str, runs: Sequence[Run]) -> Self:
        return cls(label, "verdicts/s", [run.per_second for run in runs], runs)

    @classmethod
    def by_wait(cls, label: str, runs: Sequence[Run]) -> Self:
        return cls(label, "ms", [1000 * statistics.median(run.waits) for run in runs], runs)

    @classmethod
    def by_duration(cls, label: str, runs: Sequence[Run]) -> Self:
        return cls(label, "ms", [1000 * run.seconds for run in runs], runs)

    def summary(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            "label": self.label,
            "value": statistics.median(self.values),
            "unit": self.unit,
        }
        if self.runs:
            waits = sorted(wait for run in self.runs for wait in run.waits)
            found["verdicts"] = len(waits)
            found["per_second"] = statistics.median(run.per_second for run in self.runs)
            for percent in (50, 95, 99):
                found[f"p{percent}_ms"] = 1000 * waits[math.ceil(len(waits) * percent / 100) - 1]
        return found


@dataclass(frozen=True)
class Comparison:
    work: str
    ours: Side
    baseline: Side
    at_least: float | None = None
    at_most: float | None = None
    # "speed" is how many times faster ours is, "cost" is ours over the baseline, "count" is ours alone.
    kind: str = "speed"

    def figures(self) -> list[float]:
        """One for each round: a machine's speed drifts, but little between the two halves of a round."""
        if self.kind == "count":
            return list(self.ours.values)
        return [ours / base for ours, base in zip(self.ours.values, self.baseline.values, strict=True)]

    def summary(self) -> dict[str, Any]:
        figures = self.figures()
        figure = statistics.median(figures)
        met = None
        if self.at_least is not None or self.at_most is not None:
            met = (self.at_least or 0) <= figure <= (self.at_most or math.inf)
        return {
            "work": self.work,
            "kind": self.kind,
            "figure": figure,
            "rounds": figures,
            "at_least": self.at_least,
            "at_most": self.at_most,
            "met": met,
            "ours": self.ours.summary(),
            "baseline": self.baseline.summary(),
        }


def in_turns(rounds: int, *sides: Callable[[int], T]) -> list[list[T]]:
    """Each side's result in each round. The order alternates, so that drift favours none."""
    results: list[list[T]] = [[] for _ in sides]
    for number in range(rounds):
        for index in sorted(range(len(sides)), reverse=number % 2 == 1):
            results[index].append(sides[index](number))
    return results
