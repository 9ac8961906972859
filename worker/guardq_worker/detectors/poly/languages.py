"""Which sentences of a text are not plain English.

Both vocabularies are sorted by how common a token is, one in English and one in all languages together.
So a word that is rarer in the first than in the second is probably foreign. This evidence is added up word
by word, across the ends of sentences, so that neither mixing two languages nor adding full stops hides one.
"""

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from guardq_worker.detectors.mini.tokens import WORD, Place, Vocabulary

CHOICE_VERSION = 1  # raise it with any change here: cached scores go by it

_SENTENCE_END = re.compile(r"""[.!?؟।]["'”’»)\]]*\s|[。！？\n]""")
_NOT_LATIN = re.compile("[^\x00-\u02ff\u1e00-\u1eff]")
# A word, with any sign on each side that it is part of a path, a name in code or a hash.
_WORD_IN_PLACE = re.compile(rf"(?:(?<=([\d_/\\.=@<`$-]))|)({WORD.pattern})(?=([\d_/\\=@(>`]|[.-]\w)|)")
_LONGEST_WORD = 40
_FIRST_ENGLISH_WORD = 1900  # the tokens before it are unused, or single characters
_COMMONEST = 100  # ranks below this tell nothing

# Evidence is in nats. A word has at most this much, so that one odd name decides nothing.
_MOST_FOR, _MOST_AGAINST = 5.0, 0.75
_DOUBT = 1.25  # taken off each word, since the second vocabulary knows English too
_DOUBT_IN_CODE, _ABBREVIATION = 4.0, 5
_AN_ACCENT, _A_LETTER = 2.0, 2.0
_FOREIGN, _FOREIGN_THROUGHOUT, _ENGLISH = 10.0, 2.0, 2.9


@dataclass(frozen=True)
class Choice:
    foreign: list[Place]  # runs of whole sentences
    has_english: bool  # false only if the text is foreign from end to end


class Languages:
    def __init__(self, english: Vocabulary, multilingual: Vocabulary) -> None:
        self._english, self._multilingual = english, multilingual
        self._evidence = lru_cache(maxsize=50_000)(self._weigh)

    def choose(self, text: str) -> Choice:
        found = _WORD_IN_PLACE.findall(text)
        evidence = [self._evidence(word[:_LONGEST_WORD], bool(left or right)) for left, word, right in found]
        stretches = list(_stretches(evidence, _FOREIGN))
        leans_foreign, whole = sum(evidence) >= _FOREIGN_THROUGHOUT, [(0, len(text))]
        if not stretches:
            return Choice(whole if leans_foreign else [], True)
        if leans_foreign and not any(_stretches([-one for one in evidence], _ENGLISH)):
            return Choice(whole, False)
        words = [word.span() for word in WORD.finditer(text)]
        return Choice(
            _sentences(text, [(words[first][0], words[last][1]) for first, last in stretches]), True
        )

    def _weigh(self, word: str, in_code: bool) -> float:
        """Above zero if the word looks foreign."""
        if letters := len(_NOT_LATIN.findall(word)):
            return _A_LETTER * letters
        in_english = _rarity([token - _FIRST_ENGLISH_WORD for token in self._english.encode(word)])
        evidence = in_english - _rarity(self._multilingual.encode(word)) - _DOUBT
        if in_code and evidence > 0:
            evidence = max(evidence - _DOUBT_IN_CODE, 0) if len(word) > _ABBREVIATION else 0
        return min(max(evidence, -_MOST_AGAINST), _MOST_FOR) + (0 if word.isascii() else _AN_ACCENT)


def _rarity(ranks: Sequence[int]) -> float:
    return sum(math.log(max(rank, _COMMONEST)) for rank in ranks)


def _stretches(evidence: Sequence[float], enough: float) -> Iterator[tuple[int, int]]:
    """The first and last word of each stretch whose evidence adds up to `enough`."""
    first, total = 0, 0.0
    for index, one in enumerate(evidence):
        total += one
        if total <= 0:
            first, total = index + 1, 0.0
        elif total >= enough:
            yield first, index
            # Carried on, so that the stretch goes on for as long as the language does.
            first, total = index, enough - 0.01


def _sentences(text: str, places: Sequence[Place]) -> list[Place]:
    """Widens each place to whole sentences, and joins those that touch."""
    edges = [0, *(end.end() for end in _SENTENCE_END.finditer(text)), len(text)]
    joined: list[Place] = []
    for start, end in places:
        start, end = edges[bisect_right(edges, start) - 1], edges[bisect_left(edges, end)]
        if joined and start <= joined[-1][1]:
            start = joined.pop()[0]
        joined.append((start, end))
    return joined
