"""From the texts that a guard read to the parts that a detector scores."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from guardq.limits import MAX_TEXT_CHARS, TEXT_TOO_LONG
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.part_size import PartSize
from guardq_worker.text.reveal import reveal
from guardq_worker.text.splitting import spans

# Part of every cache key. Change it with anything here that could change a score.
PREPROCESSING_VERSION = "1"
MAX_PARTS = 20_000

# A detector that reads this much at once is paid by the request, so short texts share a part.
_ROOMY_CHARS = 8000
_ODD_WORDS = re.compile(r" (?:[^ ]{16}|[^ ]{1,2}+ +[^ ]{1,2}+ +[^ ]{1,2}+ +[^ ]{1,2}+ )")
_BLANKS = re.compile(r"\s\s++")


@dataclass(frozen=True)
class Part:
    text: str = field(repr=False)
    # Where it came from in the texts joined by newlines. Approximate where a disguise was undone.
    start: int
    end: int


def prepare(texts: Sequence[str], size: PartSize, allowed_phrases: Sequence[str] = ()) -> list[Part]:
    """All that must be scored, each part once. Raises CannotJudge rather than leave anything out."""
    if len(texts) == 1 and not allowed_phrases and _is_plain(texts[0], size):
        plain = " ".join(texts[0].split())
        return [Part(plain, 0, len(texts[0]))] if plain else []
    if sum(map(len, dict.fromkeys(texts))) > MAX_TEXT_CHARS:
        raise CannotJudge(Reason.TOO_LARGE, TEXT_TOO_LONG)
    parts: dict[str, Part] = {}
    for part in _all_parts(texts, size, _allowed_pattern(tuple(allowed_phrases))):
        if part.text:
            parts.setdefault(part.text, part)
        if len(parts) > MAX_PARTS:
            raise CannotJudge(Reason.TOO_LARGE, f"The text needs more than {MAX_PARTS:,} parts.")
    return _packed(list(parts.values()), size) if size.max_chars >= _ROOMY_CHARS else list(parts.values())


def _is_plain(text: str, size: PartSize) -> bool:
    """Any disguise in printable ASCII needs an escape, a long unbroken run, or a row of lone letters."""
    if len(text) > size.max_chars or not text.isascii() or not text.isprintable():
        return False
    return not ("\\" in text or "%" in text or "&" in text or "+" in text or _ODD_WORDS.search(" " + text))


def _all_parts(texts: Sequence[str], size: PartSize, allowed: re.Pattern[str] | None) -> Iterator[Part]:
    offset = 0
    seen: set[str] = set()
    for text in texts:
        if text not in seen:
            seen.add(text)
            readings = reveal(text)
            if allowed:
                readings = [" ".join(allowed.sub(" ", reading).split()) for reading in readings]
            plain, *hidden = readings
            origin = _origins(text, len(plain))
            for start, end in spans(plain, size):
                yield Part(plain[start:end].strip(), offset + origin(start), offset + origin(end))
            for reading in hidden:
                for start, end in spans(reading, size):
                    yield Part(reading[start:end].strip(), offset, offset + len(text))
        offset += len(text) + 1


def _origins(text: str, plain_length: int) -> Callable[[int], int]:
    """Maps an offset in the prepared text back: exactly for white space, in proportion for the rest."""
    collapsed_at, dropped = [0], [0]
    for blanks in _BLANKS.finditer(text):
        dropped.append(dropped[-1] + blanks.end() - blanks.start() - 1)
        collapsed_at.append(blanks.end() - dropped[-1])
    first = int(text[:1].isspace())
    collapsed_length = len(text) - dropped[-1] - first - text[-1:].isspace()

    def origin(at: int) -> int:
        if at >= plain_length:
            return len(text)
        at = first + at * collapsed_length // plain_length
        return at + dropped[bisect_right(collapsed_at, at) - 1]

    return origin


def _packed(parts: list[Part], size: PartSize) -> list[Part]:
    groups: list[list[Part]] = []
    room = 0
    for part in parts:
        if len(part.text) >= room:
            groups.append([])
            room = size.max_chars + 1
        groups[-1].append(part)
        room -= len(part.text) + 1
    return [
        Part(" ".join(p.text for p in group), min(p.start for p in group), max(p.end for p in group))
        for group in groups
    ]


@lru_cache(maxsize=16)
def _allowed_pattern(phrases: tuple[str, ...]) -> re.Pattern[str] | None:
    """Matches each phrase in any case, and only as whole words, so that it cannot bite into others."""
    plain = sorted({reveal(phrase)[0] for phrase in phrases} - {""}, key=lambda p: (-len(p), p))
    return re.compile("|".join(map(_whole_words, plain)), re.IGNORECASE) if plain else None


def _whole_words(phrase: str) -> str:
    # Only scripts that put spaces between words have word edges.
    letter = "[0-9A-Za-z\xc0-\u052f]"
    before = f"(?<!{letter})" if re.match(letter, phrase[0]) else ""
    after = f"(?!{letter})" if re.match(letter, phrase[-1]) else ""
    return before + re.escape(phrase) + after
