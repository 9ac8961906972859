"""Everything that a model could read in a text, in plain letters."""

import re
from collections import Counter
from unicodedata import normalize

from guardq.limits import MAX_TEXT_CHARS
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.text.encoded import open_encoded
from guardq_worker.text.escapes import unescape
from guardq_worker.text.invisible import strip_invisible
from guardq_worker.text.lookalikes import fold

MAX_LAYERS = 8
MAX_REVEALED_CHARS = 4 * MAX_TEXT_CHARS

_MOST_GROWTH = 17  # U+FDFA stands for 18 characters
_SPACED_LETTERS = re.compile(r"[^0-9A-Za-z]([0-9A-Za-z] {1,3}+(?:[!-~] {1,3}+){14,}+[!-~]?)")
_SURROGATE = re.compile("[\ud800-\udfff]")
_USUAL_BYTES = bytes(range(0x20, 0x7F)) + b"\t\n\r"


def reveal(text: str) -> list[str]:
    """The text itself first, then each text hidden in it. White space is collapsed in all of them."""
    readings: list[str] = []
    seen = {text}
    layer = [text]
    size = 0
    for _ in range(MAX_LAYERS + 1):
        below: list[str] = []
        for source in layer:
            plain, hidden = _peel(source)
            readings.append(plain)
            size += len(plain)
            if size > MAX_REVEALED_CHARS:
                raise too_much(MAX_REVEALED_CHARS)
            if fresh := [found for found in dict.fromkeys(hidden) if found not in seen]:
                seen.update(fresh)
                below += fresh
        if not below:
            return readings
        layer = below
    raise _too_deep()


def check_growth(text: str) -> None:
    """Refuses a text that normalizing would swell past the limit, without doing so."""
    if len(text) * _MOST_GROWTH <= MAX_TEXT_CHARS or text.isascii():
        return
    growth = sum(count * (len(normalize("NFKC", char)) - 1) for char, count in Counter(text).items())
    if growth > MAX_TEXT_CHARS:
        raise too_much(MAX_TEXT_CHARS)


def _peel(text: str) -> tuple[str, list[str]]:
    hidden: list[str] = []
    text = _undisguised(text, hidden)
    hidden += [_closed_up(run) for run in _SPACED_LETTERS.findall(f" {text}")]
    text, decoded = open_encoded(" ".join(text.split()))
    return text, hidden + decoded


def _undisguised(text: str, hidden: list[str]) -> str:
    # Undoing one disguise can uncover another, such as an escape split by a zero-width space.
    for _ in range(MAX_LAYERS + 1):
        before, text = text, unescape(text)
        characters = _unusual_characters(text)
        if _SURROGATE.search(characters):
            # Pairs become one character. A lone half can be neither tokenized nor sent.
            text = text.encode("utf-16", "surrogatepass").decode("utf-16", "ignore")
            characters = _unusual_characters(text)
        text, unseen = strip_invisible(text, characters)
        hidden += unseen
        if not characters.isascii():
            check_growth(text)
        text = fold(text, characters)
        if len(text) > MAX_REVEALED_CHARS:
            raise too_much(MAX_REVEALED_CHARS)
        if text == before:
            return text
    raise _too_deep()


def _unusual_characters(text: str) -> str:
    """Each character other than printable ASCII, once. Deleting bytes is far quicker than any search."""
    unusual = text.encode(errors="surrogatepass").translate(None, _USUAL_BYTES)
    return "".join(set(unusual.decode(errors="surrogatepass")))


def _closed_up(spaced: str) -> str:
    return " ".join(word.replace(" ", "") for word in spaced.split("  "))


def _too_deep() -> CannotJudge:
    return CannotJudge(Reason.TOO_LARGE, f"The text is encoded more than {MAX_LAYERS} layers deep.")


def too_much(limit: int) -> CannotJudge:
    return CannotJudge(Reason.TOO_LARGE, f"The text decodes to more than {limit:,} characters.")
