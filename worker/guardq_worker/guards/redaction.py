"""A payload as the units that `redact` can cut from it."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from guardq.cuts import MARK, Cut
from guardq_worker.openclaw.payloads import Path
from guardq_worker.openclaw.shown import shown
from guardq_worker.openclaw.wrapping import FRAMING
from guardq_worker.text.cutting.choosing import choose
from guardq_worker.text.cutting.elements import unpaired
from guardq_worker.text.cutting.excerpt import DOCUMENT_KEYS, Role
from guardq_worker.text.cutting.matching import Matcher, Segment
from guardq_worker.text.cutting.passages import Divider, Passage

_MESSAGE_KEYS = ("body", "task")


class Draft:
    """Every round adds to the cuts of the original, so no cut has to be mapped through another."""

    def __init__(self, payload: object, *, reads_pages: bool) -> None:
        self._strings: list[tuple[Path, list[Passage]]] = []
        divider = Divider(FRAMING)
        divided: dict[tuple[str, Role, bool], list[Passage]] = {}
        for path, text, is_key in shown(payload):
            if is_key:
                continue
            role = _role(path)
            as_page = reads_pages and path == ("html",)
            if (text, role, as_page) not in divided:
                divided[text, role, as_page] = divider.passages(text, role, as_page=as_page)
            self._strings.append((path, divided[text, role, as_page]))
        self._passages = [passage for passages in divided.values() for passage in passages]
        self._matcher = Matcher([unit for passage in self._passages for unit in passage.units])

    def segments(self, part: str) -> list[Segment]:
        """Of a part of the payload as it stands with the cuts so far."""
        return self._matcher.segments(part)

    def cut(self, scored: Iterable[tuple[Segment, float]], threshold: float) -> tuple[Cut, ...]:
        """All the cuts, now that these scores are known too."""
        for segment, score in scored:
            for unit in segment.units:
                unit.score = max(unit.score, score)
        for passage in self._passages:
            choose(passage, threshold)
        self._matcher.forget_cut_units()
        return tuple(cut for path, passages in self._strings for cut in _cuts(path, passages))


def _role(path: Path) -> Role:
    if len(path) < 2 or (path[0] == "params" and path[-1] in _MESSAGE_KEYS):
        return Role.PROSE
    return Role.DOCUMENT if path[-1] in DOCUMENT_KEYS else Role.VALUE


def _cuts(path: Path, passages: Iterable[Passage]) -> Iterator[Cut]:
    reached = 0
    for start, end, mark in sorted(span for passage in passages for span in _spans(passage)):
        if start >= reached:  # else it is an attribute or a comment inside a sentence that goes
            yield Cut(path=path, start=start, end=end, mark=mark)
            reached = end


def _spans(passage: Passage) -> Iterator[tuple[int, int, str]]:
    for is_cut, group in groupby(passage.units, lambda unit: unit.is_cut):
        if not is_cut:
            continue
        units = list(group)
        start, end, mark = units[0].start, units[-1].end, MARK
        for tag in unpaired(passage.tags, start, end):
            if start < tag.start:
                yield start, tag.start, mark
            start, mark = tag.end, ""
        yield start, end, mark
