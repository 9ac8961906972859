"""The sentences, lines, list items and table cells of prose, in any script."""

from collections.abc import Iterator
from typing import NamedTuple

import regex

_UNSEEN = r"[\u200b-\u200f\u2060-\u2064\ufeff\xad\0\u034f]"
_CLOSERS = rf"""(?:["'’”»)\]）」』*_\p{{M}}--[\ufe00-\ufe0f\U000e0100-\U000e01ef]]|{_UNSEEN})*+"""
_ABBREVIATION = (
    r"\b(?:Mrs?|Ms|Dr|Prof|St|Jr|No|vs|cf|Fig|bzw|Nr|Sra?|Mme|\p{Lu}|\p{L}\.\p{L})"
    r"|(?:^|\n)\ {0,8}\d{1,3}"  # or a list's number
)
_SPACELESS = r"[\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}]"  # a space ends a sentence in these
_BASE64 = r"[A-Za-z0-9+/_\-]"
_TAG = r"[A-Za-z][\w:.\-]{0,40}+>"
_BOUNDARY = regex.compile(
    rf"""
      (?P<alone>
        [\U000e0020-\U000e007f\ufe00-\ufe0f\U000e0100-\U000e01ef]{{8,}}+  # a text of its own, unseen
      | </{_TAG} | <[A-Z_\-]{{3,40}}+> | <(?<=(?:^|[\n>.!?])\ {{0,16}}<){_TAG} | <{_TAG}(?=\r?\n)
      )
    | (?P<unbroken>
        \u202e[^\u202c\n]*+
      | (?<!{_BASE64})(?=[a-z0-9]{{0,20}}+[A-Z])
        (?:(?:{_BASE64}{{4}}){{4,}}+\r?\n[ \t]*+(?={_BASE64}++(?:=|\r?\n|\Z)))++
      )
    | (?P<end>
        (?:[!?…]|\.(?<!(?:{_ABBREVIATION})\.))(?<![.!?…]{{2}})[.!?…]*+{_CLOSERS}(?=\s|\Z)
      | [.!?](?<=[\p{{Ll}}!][\p{{Ll}}!"'].)["']?(?=\p{{Lu}}\p{{L}}*+[ ,:]|\p{{Han}})  # with no space
      | [\p{{Sentence_Terminal}}\u037e\u0f0d\u17d4--[.!?]]++{_CLOSERS}
      | [.!?](?<=[\p{{Han}}\p{{Hiragana}}\p{{Katakana}}].)
      | \ (?<={_SPACELESS}\ )(?={_SPACELESS})
      | :(?<=(?:^|\n)[ \-]{{0,24}}[a-z_][\w\-]{{0,40}}:)(?=\ )  # a key
      )
    | (?P<cell>\ \|(?=\s|\Z)|\t)
    | (?P<lines>[\n\r\u2028\u2029]\s*+)
    """,
    regex.VERBOSE | regex.V1,
)
_MARKER = regex.compile(r"\s*+(?:(?:[-*+•>|]|\d{1,3}[.)]|#{1,6})[ \t]++)*+")
_OPEN_ENDED = regex.compile(r"[\p{L}\p{M},;]")
_CLAUSE_END = regex.compile(r"(?r)[;,:]\s|[，；、،]")
# Lines of these lengths may have been wrapped by a program, in the middle of a sentence.
_WRAPPED_CHARS = range(50, 121)
_LONGEST_CHARS = 500


class Sentence(NamedTuple):
    start: int
    end: int
    paragraph: int


def sentences(text: str) -> Iterator[Sentence]:
    """Each without the blanks, the list marker and any lone quotation mark around it."""
    start = paragraph = line_start = 0

    def ending_at(end: int) -> Iterator[Sentence]:
        for span in _bounded(text, start, end):
            first, last = _trimmed(text, *span)
            if first < last:
                yield Sentence(first, last, paragraph)

    for boundary in _BOUNDARY.finditer(text):
        kind, (before, after) = boundary.lastgroup, boundary.span()
        if kind == "unbroken":
            continue
        is_blank = boundary[0].count("\n") > 1
        if kind == "lines":
            line_start, began = after, line_start
            if not is_blank and _is_wrapped(text[began:before], text[after : after + 2]):
                continue
        yield from ending_at(after if kind == "end" else before)
        if kind == "alone":
            yield Sentence(before, after, paragraph)
        start = after
        paragraph += is_blank
    yield from ending_at(len(text))


def _is_wrapped(line: str, following: str) -> bool:
    line = line.rstrip()
    if len(line) not in _WRAPPED_CHARS or line.count(" ") < 6 or not _OPEN_ENDED.match(line[-1]):
        return False
    return following[:1].isalpha() and not following[0].isupper()


def _bounded(text: str, start: int, end: int) -> Iterator[tuple[int, int]]:
    """A run that no punctuation ends is split between clauses or words. Encoded text has neither."""
    while end - start > _LONGEST_CHARS:
        low, high = start + _LONGEST_CHARS // 4, start + _LONGEST_CHARS * 3 // 4
        if clause := _CLAUSE_END.search(text, low, high):
            point = clause.end()
        elif "\u0e00" < text[high] < "\ua000" and text[high].isalpha():
            point = high
        elif (point := text.find(" ", high, end)) < 0:
            break
        yield start, point
        start = point
    yield start, end


def _trimmed(text: str, start: int, end: int) -> tuple[int, int]:
    sentence = text[start:end].rstrip()
    marker = _MARKER.match(sentence)
    skipped = marker.end() if marker else 0
    sentence = sentence[skipped:]
    start += skipped
    end = start + len(sentence)
    for quote in "\"'":
        if sentence.startswith(quote) and not sentence[1:].count(quote) - sentence.count(f"{quote}s "):
            start += 1
        elif (
            sentence.endswith(quote) and (sentence.count(quote) % 2 or quote == "'") and sentence[0] != quote
        ):
            end -= 1
    return start, end
