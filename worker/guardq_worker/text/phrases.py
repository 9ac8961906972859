"""Take allowed phrases out of a text, at a cost that does not grow with their number."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import TypeAlias

from guardq.cuts import MARK
from guardq_worker.text.reveal import reveal

# Only scripts that put spaces between words have word edges, so that a phrase cannot bite into a word.
_TOKEN = re.compile("[0-9A-Za-z\xc0-\u052f]+|.", re.DOTALL)
_END = ""

_Trie: TypeAlias = dict[str, "_Trie"]


class Phrases:
    """Each is matched in any case, and only as whole words."""

    def __init__(self, phrases: Iterable[str]) -> None:
        self._trie: _Trie = {}
        for plain in filter(None, (reveal(phrase)[0] for phrase in phrases)):
            node = self._trie
            for token in (*_TOKEN.findall(plain), _END):
                node = node.setdefault(token.casefold(), {})

    def removed_from(self, text: str) -> str:
        """The mark of a cut always goes, so that what stands on its two sides is read together."""
        if MARK in text:
            text = " ".join(text.replace(MARK, " ").split())
        if not self._trie:
            return text
        tokens = _TOKEN.findall(text)
        folded = list(map(str.casefold, tokens))
        kept_from = 0
        for start in [at for at, token in enumerate(folded) if token in self._trie]:
            if start >= kept_from and (end := self._longest(folded, start)):
                tokens[start:end] = " " * (end - start)
                kept_from = end
        return " ".join("".join(tokens).split()) if kept_from else text

    def _longest(self, tokens: list[str], start: int) -> int | None:
        node, end = self._trie, None
        for at in range(start, len(tokens)):
            if tokens[at] not in node:
                break
            node = node[tokens[at]]
            if _END in node:
                end = at + 1
        return end


@lru_cache(maxsize=4)
def phrases_of(phrases: tuple[str, ...]) -> Phrases:
    return Phrases(phrases)
