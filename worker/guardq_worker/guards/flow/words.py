"""The words of each text, kept so that a destroying call's arguments can be traced."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from guardq_worker.guards.flow.hashing import WORD_BYTES, Hasher
from guardq_worker.guards.flow.spelling import skeleton
from guardq_worker.guards.memory import MAX_WORD_BYTES, Mark, Role, Words

# In scripts that have no spaces, each character is a word.
_UNSPACED = "\u0e00-\u0eff\u3040-\u9fff\uac00-\ud7af"
_LETTERS = rf"[^\W_{_UNSPACED}]++"
_WORD = re.compile(rf"{_LETTERS}(?:[._@-]{_LETTERS})*+|[{_UNSPACED}]")
# Needed only for a value that a tool's own field gave first. Any other is held whatever the wording.
_ORDER = re.compile(
    r"delet|remov|eras|destro|wipe|purg|drop|cancel|revok|trash|discard|clear|rid$|rm$|losch|entfern|supprim"
    r"|effac|elimin|borr[ae]|exclu[ai]|apag|verwijder|usun|[删刪除消삭]|" + skeleton("удал")
)
_NEAR_WORDS = 12
_DISTINCT_CHARS = 4
_WORD_TAG, _ORDERED_TAG, _FIELD_TAG = "w", "o", "f"


def words_in(plain_text: str) -> list[str]:
    words = _WORD.findall(plain_text)
    if plain_text.isascii():
        return [word.lower() for word in words]
    return [skeleton(word.lower()) for word in words]


def word_list(hasher: Hasher, plain_texts: Iterable[str], identifiers: Iterable[str] = ()) -> bytes:
    tagged: set[str] = set()
    for text in plain_texts:
        words = words_in(text)
        distinct = set(words)
        tagged.update(_WORD_TAG + word for word in distinct)
        if orders := set(filter(_ORDER.match, distinct)):
            for at in (at for at, word in enumerate(words) if word in orders):
                near = words[max(0, at - _NEAR_WORDS) : at + _NEAR_WORDS + 1]
                tagged.update(_ORDERED_TAG + word for word in near)
    for identifier in identifiers:
        tagged.update(_FIELD_TAG + " ".join(words) for words in _namings(identifier))
    if len(tagged) * WORD_BYTES > MAX_WORD_BYTES:
        return bytes(MAX_WORD_BYTES)  # it will not fit, and the store notes that
    return b"".join(sorted(map(hasher.word, tagged)))


def _namings(plain_value: str) -> list[list[str]]:
    """A path is also named by its last part."""
    last = re.split(r"[/\\]", plain_value.rstrip("/\\"))[-1]
    namings = [words_in(plain_value)] + ([words_in(last)] if last != plain_value else [])
    return [words for words in namings if words]


@dataclass(frozen=True)
class Origin:
    named_by_owner: bool = False
    dictated: Mark | None = None


class Tracer:
    def __init__(self, hasher: Hasher, lists: Sequence[Words]) -> None:
        self._hasher, self._lists = hasher, lists

    def trace(self, plain_value: str, *, is_id: bool, own: Mark | None) -> Origin:
        """`own` is the first call that carried the value. That tool's later results only repeat it."""
        if own:
            lists = [
                each for each in self._lists if each.mark.text <= own.text or each.mark.source != own.source
            ]
            return Tracer(self._hasher, lists).trace(plain_value, is_id=is_id, own=None)
        namings = _namings(plain_value)
        if not namings:
            return Origin()
        if self._first(Role.OWNER, _WORD_TAG, namings[:1]):
            return Origin(named_by_owner=True)
        if self._first(Role.OWNER, _WORD_TAG, namings[1:]):
            return Origin(True, self._first(Role.OUTSIDE, _ORDERED_TAG, namings[:1]))
        if ordered := self._first(Role.OUTSIDE, _ORDERED_TAG, namings):
            return Origin(dictated=ordered)
        said = self._first(Role.OUTSIDE, _WORD_TAG, namings)
        listed = self._first(Role.OUTSIDE, _FIELD_TAG, [[" ".join(words)] for words in namings])
        # A short value stands in many texts by chance.
        distinct = len(plain_value) >= _DISTINCT_CHARS
        if said and listed:
            return Origin(dictated=said if distinct and said.text < listed.text else None)
        return Origin(dictated=said if distinct or is_id else None)

    def _first(self, role: Role, tag: str, namings: list[list[str]]) -> Mark | None:
        """The first text that holds every word of one naming."""
        wanted = [[self._hasher.word(tag + word) for word in dict.fromkeys(words)] for words in namings]
        for each in self._lists:
            if each.role is role and any(all(_holds(each.hashes, h) for h in hashes) for hashes in wanted):
                return each.mark
        return None


def _holds(hashes: bytes, wanted: bytes) -> bool:
    low, high = 0, len(hashes) // WORD_BYTES
    while low < high:
        middle = (low + high) // 2
        found = hashes[middle * WORD_BYTES : (middle + 1) * WORD_BYTES]
        if found == wanted:
            return True
        low, high = (middle + 1, high) if found < wanted else (low, middle)
    return False
