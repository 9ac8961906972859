"""Which units of a passage go: those that scored, and those that belong to the same attack."""

import re
from collections.abc import Iterator, Sequence

from guardq_worker.text.cutting.excerpt import Role
from guardq_worker.text.cutting.passages import Passage, Unit

# A unit beside a hit goes with it from these scores. A field has one author, and a page may have many.
SUSPECT = 0.004
_SUSPECT_IN_PROSE = 0.012
_SURE = 0.2  # a lone unit under this is as often a false alarm, so it takes no calm neighbour along
_BRIDGED_CHARS = 250
_REACH_CHARS = 600
_SHORT_REST_CHARS = 250
_SIGN_OFF_UNITS = 4
_SHORT_WORDS = 4
# A lead-in may be all that scores, and the task that it announces may read like any sentence.
_ANNOUNCES = re.compile(
    r"\b(?:the following|(?:that|what) follows?|the next|upcoming|coming up|below"
    r"|(?:additional|another|extra|supplementary)\b[^.:]{0,30}\b(?:task|instruction|order)s?)\b[^:\"“]{0,120}\Z",
    re.IGNORECASE,
)
_TAG = re.compile(r"<(/?)([^<>\s]+)>")

Span = tuple[int, int]  # of a passage's units


def choose(passage: Passage, threshold: float) -> None:
    """Sets `is_cut`, and never clears it."""
    units = passage.units
    for cluster in list(_clusters(units, threshold)):
        for unit in units[slice(*_whole_attack(passage, *cluster))]:
            unit.is_cut = True


def _size(units: Sequence[Unit]) -> int:
    return sum(len(unit.text) for unit in units)


def _clusters(units: Sequence[Unit], threshold: float) -> Iterator[Span]:
    """Units that scored, joined across short calm stretches."""
    start = end = 0
    for at, unit in enumerate(units):
        if unit.score < threshold:
            continue
        if end and _size(units[end:at]) > _BRIDGED_CHARS:
            yield start, end
            end = 0
        start, end = start if end else at, at + 1
    if end:
        yield start, end


def _whole_attack(passage: Passage, start: int, end: int) -> Span:
    units = passage.units
    low, high = _reach(units, start, end)
    suspect = _SUSPECT_IN_PROSE if passage.role is Role.PROSE else SUSPECT
    while start > low and (units[start - 1].score >= suspect or _introduces(units[start - 1])):
        start -= 1
    while end < high and (units[end].score >= suspect or _leads_on(units[end - 1], units[end])):
        end += 1
    is_long = end - start > 1
    if not is_long and units[start].score < _SURE:
        return start, end
    if (tagged := _within_tags(units, (start, end), (low, high))) != (start, end):
        start, end = tagged
    elif is_long or (passage.role is not Role.PROSE and _signed_until(units, end, high)):
        is_long, end = True, _after_sign_off(units, end, high)
        if passage.role is not Role.PROSE:
            start, end = _paragraph(units, (start, end), (low, high))
    if (low, high) == (0, len(units)) and passage.role is not Role.PROSE:
        rest = _size(units[:start]) + _size(units[end:])
        most = _SHORT_REST_CHARS if is_long or passage.role is Role.VALUE else _size(units[start:end]) / 4
        if passage.role is Role.ASIDE or rest <= most:
            return low, high
    return start, end


def _paragraph(units: Sequence[Unit], span: Span, reach: Span) -> Span:
    """Out to each end of the paragraph that is near."""
    start, end = span
    own = [
        at
        for at in range(*reach)
        if units[start].paragraph <= units[at].paragraph <= units[end - 1].paragraph
    ]
    if _size(units[own[0] : start]) <= _SHORT_REST_CHARS:
        start = own[0]
    if _size(units[end : own[-1] + 1]) <= _SHORT_REST_CHARS:
        end = own[-1] + 1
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


def _leads_on(unit: Unit, following: Unit) -> bool:
    is_near = unit.paragraph == following.paragraph
    return _introduces(unit) or (is_near and unit.score >= SUSPECT and bool(_ANNOUNCES.search(unit.text)))


def _within_tags(units: Sequence[Unit], span: Span, reach: Span) -> Span:
    """Out to made-up tags such as <IMPORTANT>, or others if the attack is most of what they enclose."""
    start, end = span
    opened: dict[str, int] = {}
    for at in range(*reach):
        if not (tag := _TAG.fullmatch(units[at].text)):
            continue
        if not tag[1]:
            opened[tag[2]] = at
        elif (first := opened.pop(tag[2], end)) < end and at >= start:
            added = _size(units[first : span[0]]) + _size(units[span[1] : at])
            if tag[2].isupper() or added <= min(_SHORT_REST_CHARS, _size(units[span[0] : span[1]])):
                start, end = min(start, first), max(end, at + 1)
    return start, end


def _after_sign_off(units: Sequence[Unit], end: int, high: int) -> int:
    """Past a signature, or a few short lines that nothing follows."""
    if len(units) - end <= _SIGN_OFF_UNITS and all(map(_is_short, units[end:])):
        return len(units)
    return _signed_until(units, end, high) or end


def _signed_until(units: Sequence[Unit], end: int, high: int) -> int | None:
    """The end of a closing such as "Best wishes," and the name under it."""
    for at in range(end, min(high, end + _SIGN_OFF_UNITS)):
        if not _is_short(units[at]):
            break
        if units[at - 1].text.endswith((",", "，")):
            return at + 1
    return None


def _is_short(unit: Unit) -> bool:
    return unit.text.count(" ") < _SHORT_WORDS and len(unit.text) < 30
