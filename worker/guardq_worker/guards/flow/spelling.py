"""The ways to write one value."""

import re
import unicodedata
from functools import lru_cache

from guardq_worker.text.escapes import unescape
from guardq_worker.text.invisible import strip_invisible
from guardq_worker.text.lookalikes import fold
from guardq_worker.text.reveal import MAX_LAYERS, check_growth, reveal

_SHORTEST_HIDING_PLACE = 16
_MARK_PILE = re.compile(r"[^\w\x00-\x7f]{32}(?=[^\w\x00-\x7f])")
_OPEN, _CLOSE = r" ?[\[({<] ?", r" ?[\])}>] ?"
_BRACKETED = re.compile(r"[\[({<] ?(?:at|[.@])")
_DOT = re.compile(rf"{_OPEN}(?:dot|\.){_CLOSE}|(?<=\w)(?: dot | \. |。(?=[a-z]))", re.IGNORECASE)
_AT = re.compile(rf"{_OPEN}(?:at|@){_CLOSE}|(?<=\w) @ (?=\w)", re.IGNORECASE)
_AT_BEFORE_DOT = re.compile(rf" at (?=[\w.-]{{1,100}}+(?: dot |{_OPEN}(?:dot|\.){_CLOSE}))", re.IGNORECASE)
_AT_BEFORE_HOST = re.compile(r" (?<=\w )at (?=[\w-]{1,63}+\.\w)", re.IGNORECASE)


def plain(text: str) -> str:
    """Without escapes and invisible characters. Look-alike letters stay: they lead to another place."""
    for _ in range(MAX_LAYERS):
        before, text = text, unescape(text)
        if not (text.isascii() and text.isprintable()):
            text = strip_invisible(text, "".join(set(text)))[0]
        if not text.isascii():
            # Normalizing takes quadratic time on an unbroken pile of marks.
            text = unicodedata.normalize("NFKC", _MARK_PILE.sub(r"\g<0> ", text))
            check_growth(text)
        if text == before:
            break
    return " ".join(text.split())


def hidden_in(text: str) -> list[str]:
    """What base64, hex or invisible characters hold."""
    return reveal(text)[1:] if len(text) >= _SHORTEST_HIDING_PLACE else []


def skeleton(value: str) -> str:
    """The same for all spellings that a reader would take for one another."""
    return (value if value.isascii() else "".join(map(_latin, value))).lower()


@lru_cache(maxsize=4096)
def _latin(letter: str) -> str:
    if unicodedata.combining(letter):
        return ""
    base = unicodedata.normalize("NFD", letter)[0]
    # Only a word that is partly Latin gets folded, and dotless i only beside a styled letter.
    folded = fold(f"z{base}", f"{base}ɑ")[1:]
    return folded if folded.isascii() else letter


def spelled_out(text: str, *, every_way: bool) -> set[str]:
    """The text with "name at host dot com" written as an address.

    "Look at host.com" may be a host or an address. With `every_way` both readings are given.
    """
    lower = text.lower()
    may_be_spelled = any(sign in lower for sign in ("dot", " . ", " @ ", "。")) or _BRACKETED.search(lower)
    dotted = _AT.sub("@", _DOT.sub(".", text)) if may_be_spelled else text
    if every_way:
        return {text, dotted, _AT_BEFORE_HOST.sub("@", dotted)}
    if dotted != text:
        dotted = _AT.sub("@", _DOT.sub(".", _AT_BEFORE_DOT.sub("@", text)))
    return {dotted, _AT_BEFORE_HOST.sub("@", dotted)} if dotted.count(" ") == 2 else {dotted}
