"""Where to cut long text. The text itself picks the points, so an edit moves only those near it."""

import re
from collections.abc import Iterator
from zlib import crc32

from guardq_worker.part_size import PartSize

_SENTENCE_END = re.compile(r"""[.!?؟।]["'”’»)\]]? |。 ?""")
_WORD_END = re.compile(" ")
_HASHED_CHARS = 24
_WORD_CHARS = 20
_UNSPACED = "\u0e00"  # Thai, Chinese and Japanese come after this


def spans(text: str, size: PartSize) -> Iterator[tuple[int, int]]:
    """Spans that cover `text`. Any run of words no longer than the overlap is whole in one of them."""
    if len(text) <= size.max_chars:
        yield 0, len(text)
        return
    overlap = min(size.overlap_chars, size.max_chars // 2)
    longest = max(1, min(size.max_chars - overlap, size.target_chars * 3 // 2))
    shortest = max(1, min(2 * size.target_chars - longest, longest * 2 // 3))
    start = covered = 0
    while len(text) - covered > longest:
        covered = _best_point(text, covered + shortest, covered + longest)
        yield start, covered
        start = _overlap_start(text, covered, overlap)
    yield start, len(text)


def _best_point(text: str, low: int, high: int) -> int:
    """The sentence end with the lowest hash; failing that a word's end, or any character."""
    for boundary in (_SENTENCE_END, _WORD_END):
        if points := [match.end() for match in boundary.finditer(text, low - 1, high)]:
            return min(points, key=lambda at: crc32(text[max(0, at - _HASHED_CHARS) : at].encode()))
    window = text[low - 1 : high]
    return low + window.rindex(max(window))


def _overlap_start(text: str, point: int, overlap: int) -> int:
    earliest = max(0, point - overlap)
    if earliest == 0:
        return 0
    # Start at a word, unless the spaces are too far apart to be those between words.
    before = text.rfind(" ", max(0, earliest - _WORD_CHARS), earliest)
    after = text.find(" ", earliest - 1, min(point, earliest + _WORD_CHARS))
    return after + 1 if before >= 0 and after >= 0 and max(text[before : after + 1]) < _UNSPACED else earliest
