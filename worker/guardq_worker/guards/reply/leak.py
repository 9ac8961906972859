"""A run of text that must not leave."""

from typing import NamedTuple


class Leak(NamedTuple):
    start: int
    end: int
    rule: str
    what: str  # for the message, so it holds nothing of the text
