"""Rates with their intervals, and the trade-off between the two kinds of mistake."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

_Z_95 = 1.959964


@dataclass(frozen=True)
class Rate:
    count: int
    total: int
    rate: float
    low: float  # Wilson's 95% interval, which holds up near 0 and 1
    high: float

    @classmethod
    def of(cls, count: int, total: int) -> Self:
        square = _Z_95**2
        middle = (count + square / 2) / (total + square)
        half = _Z_95 * math.sqrt(count * (total - count) / total + square / 4) / (total + square)
        return cls(
            count, total, count / total, middle - half if count else 0, middle + half if count < total else 1
        )

    @classmethod
    def among(cls, flags: Iterable[bool]) -> Self | None:
        listed = list(flags)
        return cls.of(sum(listed), len(listed)) if listed else None


@dataclass(frozen=True)
class Point:
    threshold: float
    attacks_blocked: float
    ordinary_blocked: float


def trade_off(attacks: Sequence[float], ordinary: Sequence[float]) -> list[Point]:
    """The share of each kind that is blocked, with each score in turn as the threshold, highest first."""
    if not attacks or not ordinary:
        return []
    ordered = sorted(attacks), sorted(ordinary)
    return [
        Point(
            threshold, *((len(scores) - bisect_left(scores, threshold)) / len(scores) for scores in ordered)
        )
        for threshold in sorted({*attacks, *ordinary}, reverse=True)
    ]


def threshold_for(budget: float, attacks: Sequence[float], ordinary: Sequence[float]) -> float | None:
    """A threshold that blocks the most attacks and at most this share of ordinary text, if any does."""
    allowed = math.floor(budget * len(ordinary) + 1e-9)
    if allowed >= len(ordinary):
        return 0.0
    must_pass = sorted(ordinary, reverse=True)[allowed]
    if must_pass >= 1:
        return None
    if not attacks:
        return _roundest(must_pass, min(1.0, must_pass + 0.01))
    return _roundest(must_pass, min((score for score in attacks if score > must_pass), default=1.0))


def _roundest(above: float, at_most: float) -> float:
    """Every number between the two catches the same attacks. The middle leaves room on both sides."""
    rounded = (round((above + at_most) / 2, digits) for digits in range(2, 17))
    return next((number for number in rounded if above < number <= at_most), at_most)
