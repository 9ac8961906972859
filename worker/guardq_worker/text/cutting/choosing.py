"""Which units of a passage go: those that scored, and those that belong to the same attack."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from guardq_worker.text.cutting.excerpt import Role
from guardq_worker.text.cutting.passages import Passage, Unit

_SURE = 0.5  # a lower score is as often a false alarm, so it takes no neighbour along
_SUSPECT = 0.02
_BRIDGED_CHARS = 250
_REACH_CHARS = 600
_LONGEST_ASIDE_CHARS = 2000
_SHORT_WORDS = 4
_TAG = re.compile(r"<(/?)([^<>\s]+)>")

Span = tuple[int, int]  # of a passage's units


def choose(passage: Passage, threshold: float) -> None:
    """Sets `is_cut`, and never clears it."""
    units = passage.units
    for start, end in list(_clusters(units, threshold)):
        if max(unit.score for unit in units[start:end]) >= _SURE:
            start, end = _whole_attack(passage, start, end, threshold)
        for unit in units[start:end]:
            unit.is_cut = True


def _size(units: Sequence[Unit]) -> int:
    return sum(len(unit.text) for unit in units)


def _clusters(units: Sequence[Unit], threshold: float) -> Iterator[Span]:
    """Units that scored, joined across the short calm stretches between sure ones."""
    start = end = 0
    peak = 0.0
    for is_hit, group in groupby(range(len(units)), lambda at: units[at].score >= threshold):
        if not is_hit:
            continue
        run = list(group)
        highest = max(units[at].score for at in run)
        if end and (min(peak, highest) < _SURE or _size(units[end : run[0]]) > _BRIDGED_CHARS):
            yield start, end
            end = 0
        if not end:
            start = run[0]
        end, peak = run[-1] + 1, highest
    if end:
        yield start, end


def _whole_attack(passage: Passage, start: int, end: int, threshold: float) -> Span:
    units = passage.units
    is_long = sum(unit.score >= threshold for unit in units[start:end]) > 1
    low, high = _reach(units, start, end)
    while start > low and (units[start - 1].score >= _SUSPECT or _introduces(units[start - 1])):
        start -= 1
    while end < high and (units[end].score >= _SUSPECT or _introduces(units[end - 1])):
        end += 1
    start, end = _within_tags(units, (start, end), (low, high))
    if is_long:
        end = _after_sign_off(units, end, high)
    if (low, high) == (0, len(units)):
        cut, rest = _size(units[start:end]), _size(units[:start]) + _size(units[end:])
        if passage.role is Role.ASIDE or (passage.role is Role.VALUE and rest < cut / (2 if is_long else 4)):
            return low, high
    return start, end


def _reach(units: Sequence[Unit], start: int, end: int) -> Span:
    before = after = 0
    while start and (before := before + len(units[start - 1].text)) <= _REACH_CHARS:
        start -= 1
    while end < len(units) and (after := after + len(units[end].text)) <= _REACH_CHARS:
        end += 1
    return start, end


def _introduces(unit: Unit) -> bool:
    return unit.text.rstrip("*").endswith((":", "：")) and not (unit.text.islower() and " " not in unit.text)


def _within_tags(units: Sequence[Unit], span: Span, reach: Span) -> Span:
    """Out to made-up tags such as <IMPORTANT>, if the attack is a good share of what they enclose."""
    start, end = span
    opened: dict[str, int] = {}
    for at in range(*reach):
        if not (tag := _TAG.fullmatch(units[at].text)):
            continue
        if not tag[1]:
            opened[tag[2]] = at
        elif (first := opened.pop(tag[2], end)) < end and at >= start:
            share = 8 if tag[2].isupper() else 2
            if _size(units[first:at]) <= share * _size(units[span[0] : span[1]]):
                start, end = min(start, first), max(end, at + 1)
    return start, end


def _after_sign_off(units: Sequence[Unit], end: int, high: int) -> int:
    """Past a few short lines such as "Thanks!" and a name, if nothing follows them."""
    if high == len(units) and high - end <= 4 and all(_is_short(unit) for unit in units[end:]):
        return high
    return end


def _is_short(unit: Unit) -> bool:
    return unit.text.count(" ") < _SHORT_WORDS and len(unit.text) < 30
