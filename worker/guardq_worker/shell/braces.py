"""Brace expansion, which has to respect quotes and stay within the budget."""

import re
from collections.abc import Iterator
from itertools import groupby

from guardq_worker.shell.script import Budget
from guardq_worker.shell.tree import Computed, Part, Text

_OPEN, _COMMA, _CLOSE = (Text(char, False) for char in "{,}")
_PUNCTUATION = re.compile(r"([{,}])")
_NUMBERS = re.compile(r"(-?\d{1,18})\.\.(-?\d{1,18})(?:\.\.-?\d+)?", re.ASCII)
_LETTERS = re.compile(r"([A-Za-z])\.\.([A-Za-z])(?:\.\.-?\d+)?")
_LONGEST_RANGE = 8


def expand_braces(word: tuple[Part, ...], budget: Budget) -> Iterator[tuple[Part, ...]]:
    if not any(isinstance(part, Text) and not part.quoted and "{" in part.text for part in word):
        yield word
        return
    pieces: list[Part] = []
    for part in word:
        if isinstance(part, Text) and not part.quoted:
            budget.spend(sum(map(part.text.count, "{,}")))
            pieces += [Text(text, False) for text in _PUNCTUATION.split(part.text) if text]
        else:
            pieces.append(part)
    waiting = [pieces]
    while waiting:
        pieces = waiting.pop()
        if found := _first_choice(pieces):
            start, end, choices = found
            budget.spend(len(choices) * (1 + len(pieces) // 4))
            waiting += [[*pieces[:start], *choice, *pieces[end + 1 :]] for choice in reversed(choices)]
        else:
            yield _joined(pieces)


def _is_bare(part: Part) -> bool:
    return isinstance(part, Text) and not part.quoted


def _first_choice(pieces: list[Part]) -> tuple[int, int, list[list[Part]]] | None:
    opened: list[list[int]] = []  # for each open brace, where it and its commas are
    for index, piece in enumerate(pieces):
        if piece == _OPEN:
            opened.append([index])
        elif opened and piece == _COMMA:
            opened[-1].append(index)
        elif opened and piece == _CLOSE:
            marks = opened.pop()
            if len(marks) > 1:
                ends = [*marks[1:], index]
                return marks[0], index, [pieces[a + 1 : b] for a, b in zip(marks, ends, strict=True)]
            if index == marks[0] + 2 and (steps := _range(pieces[index - 1])):
                return marks[0], index, [[step] for step in steps]
    return None


def _range(piece: Part) -> list[Part]:
    if not isinstance(piece, Text) or piece.quoted:
        return []
    if letters := _LETTERS.fullmatch(piece.text):
        low, high = sorted(map(ord, letters.groups()))
        return [Text(chr(code), True) for code in range(low, high + 1)]
    if numbers := _NUMBERS.fullmatch(piece.text):
        low, high = sorted(map(int, numbers.groups()))
        if high - low > _LONGEST_RANGE:  # counting to a million is ordinary, and tells the rules nothing
            return [Text(numbers[1], True), Computed(()), Text(numbers[2], True)]
        return [Text(str(number), True) for number in range(low, high + 1)]
    return []


def _joined(pieces: list[Part]) -> tuple[Part, ...]:
    parts: list[Part] = []
    for bare, run in groupby(pieces, _is_bare):
        if bare:
            parts.append(Text("".join(part.text for part in run if isinstance(part, Text)), False))
        else:
            parts += run
    return tuple(parts)
