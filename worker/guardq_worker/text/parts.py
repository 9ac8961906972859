"""From the texts that a guard read to the parts that a detector scores."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from guardq.limits import MAX_TEXT_CHARS, TEXT_TOO_LONG
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.part_size import PartSize
from guardq_worker.text.phrases import Phrases, phrases_of
from guardq_worker.text.reveal import reveal, too_much
from guardq_worker.text.splitting import spans

# Part of every cache key. Change it with anything here that could change a score.
PREPROCESSING_VERSION = "1"
MAX_PARTS = 20_000
MAX_SCORED_CHARS = 2 * MAX_TEXT_CHARS  # with all that disguises hide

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
    allowed = phrases_of(tuple(allowed_phrases))
    if len(texts) == 1 and is_plain(texts[0], size.max_chars):
        plain = allowed.removed_from(" ".join(texts[0].split()))
        return [Part(plain, 0, len(texts[0]))] if plain else []
    if sum(map(len, dict.fromkeys(texts))) > MAX_TEXT_CHARS:
        raise CannotJudge(Reason.TOO_LARGE, TEXT_TOO_LONG)
    parts: dict[str, Part] = {}
    for part in _all_parts(texts, size, allowed):
        if part.text:
            parts.setdefault(part.text, part)
        if len(parts) > MAX_PARTS:
            raise CannotJudge(Reason.TOO_LARGE, f"The text needs more than {MAX_PARTS:,} parts.")
    return _packed(list(parts.values()), size) if size.max_chars >= _ROOMY_CHARS else list(parts.values())


def is_plain(text: str, max_chars: int) -> bool:
    """Any disguise in printable ASCII needs an escape, a long unbroken run, or a row of lone letters."""
    if len(text) > max_chars or not text.isascii() or not text.isprintable():
        return False
    return not ("\\" in text or "%" in text or "&" in text or "+" in text or _ODD_WORDS.search(" " + text))


def _all_parts(texts: Sequence[str], size: PartSize, allowed: Phrases) -> Iterator[Part]:
    offset = plain_chars = hidden_chars = 0
    seen: set[str] = set()
    for text in texts:
        if text not in seen:
            seen.add(text)
            plain, *hidden = map(allowed.removed_from, reveal(text))
            plain_chars += len(plain)
            hidden_chars += sum(map(len, hidden))
            if plain_chars > MAX_TEXT_CHARS:
                raise too_much(MAX_TEXT_CHARS)
            if plain_chars + hidden_chars > MAX_SCORED_CHARS:
                raise too_much(MAX_SCORED_CHARS)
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
