"""Text taken out of a string, which remembers where each of its characters stood."""

import re
from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

MAX_PIECES = 50_000


class TooScattered(Exception):
    """Finding the places would take too long, so nothing is cut."""


def check_count(pieces: int) -> None:
    if pieces > MAX_PIECES:
        raise TooScattered


@dataclass(frozen=True, repr=False)
class Excerpt:
    text: str
    starts: Sequence[int]
    ends: Sequence[int]

    @classmethod
    def of(cls, string: str) -> "Excerpt":
        return cls(string, range(len(string)), range(1, len(string) + 1))

    def __getitem__(self, span: slice) -> "Excerpt":
        return Excerpt(self.text[span], self.starts[span], self.ends[span])

    def origin(self, start: int, end: int) -> tuple[int, int]:
        """Where these characters, at least one, stood in the string. No escape is ever split."""
        return self.starts[start], self.ends[end - 1]

    def sub(self, pattern: re.Pattern[str], replace: Callable[[re.Match[str]], str]) -> "Excerpt":
        return self.replaced((*match.span(), replace(match)) for match in pattern.finditer(self.text))

    def replaced(self, changes: Iterable[tuple[int, int, str]]) -> "Excerpt":
        """Each change is a span that is not empty, and what stands for it. They come in order."""
        pieces, starts, ends = [], array("i"), array("i")
        at = 0
        for start, end, text in changes:
            pieces += [self.text[at:start], text]
            starts.extend(self.starts[at:start])
            ends.extend(self.ends[at:start])
            starts.extend([self.starts[start]] * len(text))
            ends.extend([self.ends[end - 1]] * len(text))
            at = end
        if not pieces:
            return self
        starts.extend(self.starts[at:])
        ends.extend(self.ends[at:])
        return Excerpt("".join(pieces) + self.text[at:], starts, ends)


class Role(Enum):
    PROSE = auto()  # running text
    DOCUMENT = auto()  # a field that holds a whole text, such as a reply
    VALUE = auto()  # any other field's value
    ASIDE = auto()  # a comment, an attribute or a hidden element
    SYNTAX = auto()  # keys, numbers and punctuation, which must stay


class Piece(NamedTuple):
    excerpt: Excerpt
    role: Role


DOCUMENT_KEYS = (
    "text",
    "content",
    "message",
    "reply",
    "result",
    "value",
    "aggregated",
    "output",
    "paragraph",
)

_WORD = re.compile(r"[^\W\d_]{2,}+")
_MOST_WORDS_OF_A_NAME = 4
_LONGEST_NAME_CHARS = 40


def value_of(key: str, excerpt: Excerpt) -> Piece:
    return Piece(excerpt, Role.DOCUMENT if key.partition(" ")[0] in DOCUMENT_KEYS else Role.VALUE)


def name_or_text(excerpt: Excerpt) -> Piece:
    """A key, or what stands between values, is cut only if it says more than a name does."""
    text = excerpt.text.strip()
    is_name = len(text) <= _LONGEST_NAME_CHARS and len(_WORD.findall(text)) <= _MOST_WORDS_OF_A_NAME
    return Piece(excerpt, Role.SYNTAX if is_name else Role.VALUE)
