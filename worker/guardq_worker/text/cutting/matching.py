"""Which units a scored part was made of.

Reading a payload drops markup, undoes disguises and takes copies once. So a part is matched by its letters
and digits against the same reading of each unit, which finds every copy, however it was hidden.
"""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from guardq_worker.text.cutting.excerpt import TooScattered
from guardq_worker.text.cutting.passages import Unit
from guardq_worker.text.parts import is_plain
from guardq_worker.text.reveal import reveal

_WORD = re.compile(r"[^\W_\u0e00-\u9fff]++|[^\W_]")
_NO_LETTER = re.compile(r"[\W_]++")
_SURE_LETTERS = 20  # a shorter match may be chance
_LEAST_LETTERS = 8
# These keep the time linear. Honest text needs a few searches for each part.
_MOST_SEARCHES = 20_000
_MOST_LETTERS_SEARCHED = 1_000_000_000
_MOST_STEPS = 500_000


class Segment(NamedTuple):
    """A stretch of a part, and the units that it stands for: one in each copy."""

    start: int
    end: int
    units: list[Unit]


class Matcher:
    def __init__(self, units: Sequence[Unit]) -> None:
        readings = {text: _readings(text) for text in {f"{unit.lead} {unit.text}" for unit in units}}
        self._readings = [(unit, readings[f"{unit.lead} {unit.text}"]) for unit in units]
        self._steps = 0
        self.forget_cut_units()

    def forget_cut_units(self) -> None:
        # What the units show comes first, then what they hide, so that neighbours stay neighbours.
        layers = defaultdict(list)
        for unit, readings in self._readings:
            for layer, letters in enumerate(() if unit.is_cut else readings):
                layers[layer].append((unit, letters))
        entries = [entry for layer in layers.values() for entry in layer]
        self._units = [unit for unit, _ in entries]
        self._starts = [0, *accumulate(len(letters) for _, letters in entries)]
        self._letters = "".join(letters for _, letters in entries)
        self._searches_left = min(_MOST_SEARCHES, _MOST_LETTERS_SEARCHED // (len(self._letters) + 1))

    def segments(self, part: str) -> list[Segment]:
        """In order, and only of units that can be cut."""
        words = list(_WORD.finditer(part))
        letters = "".join(word[0] for word in words)
        places = [at for word in words for at in range(*word.span())]
        edges = [0, *accumulate(len(word[0]) for word in words)]
        found = defaultdict(list)
        first = 0
        while first < len(words):
            last, at = self._longest_match(letters, edges, first)
            begin, match = edges[first], letters[edges[first] : edges[last]]
            for unit, start, end in self._covered(match, at, is_whole_part=match == letters):
                found[places[begin + start], places[begin + end - 1] + 1].append(unit)
            first = max(last, first + 1)
        return [Segment(*span, units) for span, units in sorted(found.items())]

    def _longest_match(self, letters: str, edges: Sequence[int], first: int) -> tuple[int, int]:
        """The word at which it ends, and its first place. It takes one pass, since `at` only grows."""
        self._searches_left -= 1
        if self._searches_left < 0:
            raise TooScattered
        begin, last, best, at = edges[first], first, -1, 0
        while last + 1 < len(edges) and (at := self._letters.find(letters[begin : edges[last + 1]], at)) >= 0:
            best = at
            while last + 1 < len(edges) and self._letters.startswith(
                letters[edges[last] : edges[last + 1]], at + edges[last] - begin
            ):
                last += 1
        return last, best

    def _covered(self, match: str, at: int, *, is_whole_part: bool) -> Iterator[tuple[Unit, int, int]]:
        """Each unit under each place of the match, with the letters of the match that are its."""
        if len(match) < 3 and not is_whole_part:
            return
        is_sure = is_whole_part or len(match) >= _SURE_LETTERS
        is_sure = is_sure or (len(match) >= _LEAST_LETTERS and self._letters.find(match, at + 1) < 0)
        while at >= 0:
            end = at + len(match)
            for index in range(bisect_right(self._starts, at) - 1, bisect_left(self._starts, end)):
                self._steps += 1
                if self._steps > _MOST_STEPS:
                    raise TooScattered
                low, high = self._starts[index : index + 2]
                shared = min(high, end) - max(low, at)
                # A match can run on by a word or two into a neighbour that happens to begin alike.
                is_its = shared == high - low or (is_sure and shared >= min(_LEAST_LETTERS, len(match)))
                if is_its and self._units[index].can_be_cut:
                    yield self._units[index], max(low, at) - at, min(high, end) - at
            at = self._letters.find(match, end)


def letters_of(text: str) -> str:
    return _NO_LETTER.sub("", text)


def _readings(text: str) -> list[str]:
    readings = [text] if is_plain(text, len(text)) else reveal(text)
    return list(filter(None, map(letters_of, readings)))
