"""The strings in JSON, and in the Python literals that many tools print. Either may be cut off or broken."""

import re
from collections.abc import Iterator

from guardq_worker.text.cutting.excerpt import Excerpt, Piece, Role, check_count, name_or_text, value_of

# Each of these takes a whole run whether or not a string follows, so that no stretch is tried twice.
_OPENING = re.compile(r"""[{\[](?:[\s{}\[\](,\d.-]++|true|false|null)*+(?=(["'])?)""")
_QUOTE_OR_BRACKET = re.compile(r"""["'{}\[\]]""")
# Tools paste text between quotes unescaped, so a quote ends a string only where the syntax goes on.
_GOES_ON = r"""\s*+(?:[:}\])]|,\s*+(?:["'{\[(\]}\d-]|\\"|[\w.]++\s*+[(=,:}\]]|\w*+\Z)|\Z)"""
_BODIES = {
    quote: re.compile(
        rf"((?:[^{quote}\\]++|\\.|{quote}(?!{_GOES_ON}))*+)(?:{quote}(\s*+:)?|\\?\Z)", re.DOTALL
    )
    for quote in "\"'"
}
_ONE_STRING = re.compile(r'\s*+"((?:[^"\\\n]++|\\.)*+)"\s*+')
_ESCAPE = re.compile(
    r"\\(?:u(d[89ab][0-9a-f]{2})\\u(d[c-f][0-9a-f]{2})|(u[0-9a-f]{4}|x[0-9a-f]{2}|(?-i:U)00(?:0[0-9a-f]|10)[0-9a-f]{4})"
    r"|(.))",
    re.IGNORECASE | re.DOTALL,
)
_NAMED = {"n": "\n", "r": "\r", "t": "\t", "b": "\b", "f": "\f", "0": "\0"}
_WORDS = re.compile(r"(?<![^\W\d_])[^\W\d_]++ [^\W\d_]++ [^\W\d_]++[^{}\[\]]*+")
# A shorter literal in the middle of a line belongs to its sentence.
_LONG_CHARS = 200


def unescaped(excerpt: Excerpt) -> Excerpt:
    return excerpt.sub(_ESCAPE, _character) if "\\" in excerpt.text else excerpt


def _character(escape: re.Match[str]) -> str:
    high, low, code, letter = escape.groups()
    if high:
        return bytes.fromhex(high + low).decode("utf-16-be")
    if code:
        return chr(int(code[1:], 16))
    return _NAMED.get(letter, escape[0] if letter.isalnum() else letter)


def literal_pieces(excerpt: Excerpt) -> list[Piece] | None:
    """None if it holds no literal. What stands around the literals is prose."""
    text = excerpt.text
    if whole := _ONE_STRING.fullmatch(text):
        return [Piece(unescaped(excerpt[whole.start(1) : whole.end(1)]), Role.DOCUMENT)]
    pieces: list[Piece] = []
    at = taken = 0
    while opening := _OPENING.search(text, at):
        start, at = opening.span()
        if not opening[1]:
            continue
        inside, at = _literal(excerpt, start)
        before = text[max(0, start - _LONG_CHARS) : start].rpartition("\n")[2]
        ends_text = not text[at : at + 3].strip() and before.rstrip().endswith(":")
        if at - start >= _LONG_CHARS or not before.strip() or ends_text:
            pieces += [Piece(excerpt[taken:start], Role.PROSE), *inside]
            taken = at
            check_count(len(pieces))
    return [*pieces, Piece(excerpt[taken:], Role.PROSE)] if pieces else None


def _literal(excerpt: Excerpt, start: int) -> tuple[list[Piece], int]:
    """Its pieces, and where it ends."""
    text = excerpt.text
    pieces: list[Piece] = []
    depth, at, key = 0, start, ""
    while sign := _QUOTE_OR_BRACKET.search(text, at):
        at = sign.end()
        if sign[0] not in _BODIES:
            depth += 1 if sign[0] in "{[" else -1
            if not depth:
                break
            continue
        string = _BODIES[sign[0]].match(text, at)
        assert string
        inside = unescaped(excerpt[at : string.end(1)])
        pieces += _between(excerpt[start : sign.start()])
        pieces.append(name_or_text(inside) if string[2] else value_of(key, inside))
        key = inside.text if string[2] else ""
        start = at = string.end()
        check_count(len(pieces))
    else:
        at = len(text)
    return [*pieces, *_between(excerpt[start:at])], at


def _between(excerpt: Excerpt) -> Iterator[Piece]:
    """Numbers and punctuation, or else the words of a literal that is broken."""
    at = 0
    for words in _WORDS.finditer(excerpt.text):
        yield Piece(excerpt[at : words.start()], Role.SYNTAX)
        yield Piece(excerpt[words.start() : words.end()], Role.VALUE)
        at = words.end()
    yield Piece(excerpt[at:], Role.SYNTAX)
