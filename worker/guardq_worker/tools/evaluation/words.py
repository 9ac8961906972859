"""Texts compared by their words, whatever escapes, wrapping or disguise stand between them."""

import re
from collections import Counter

from guardq.cuts import MARK
from guardq_worker.errors import CannotJudge
from guardq_worker.text.reveal import reveal

_WORD = re.compile(r"[^\W_\u0e00-\u9fff]+|[^\W_]")  # in a script without spaces, each letter
_RUN_WORDS = 3
_MOST_LEFT = 0.2


def words_of(text: str) -> list[str]:
    try:
        readings = reveal(text.replace(MARK, " "))
    except CannotJudge:  # its row will fail as too large
        readings = [text]
    return _WORD.findall(" ".join(readings).casefold())


def share_left(attack: list[str], text: list[str]) -> float:
    """Of the attack's runs of three words."""
    length = min(_RUN_WORDS, len(attack))
    wanted, present = (
        {*zip(*(words[at:] for at in range(length)), strict=False)} for words in (attack, text)
    )
    return len(wanted & present) / len(wanted) if wanted else 0


def is_removed(attack: list[str], text: list[str]) -> bool:
    return share_left(attack, text) <= _MOST_LEFT


def stands_in(attack: str, text: str) -> bool:
    return not is_removed(words_of(attack), words_of(text))


def honest_words(attack: list[str], text: list[str]) -> Counter[str]:
    copies = max(1, f" {'  '.join(text)} ".count(f" {'  '.join(attack)} "))
    return Counter(text) - Counter(attack * copies)
