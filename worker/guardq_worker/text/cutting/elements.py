"""The text, attributes and comments of HTML, and the tags that a cut must leave in pairs."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from guardq_worker.text import markup
from guardq_worker.text.cutting.excerpt import Excerpt, Piece, Role, check_count, name_or_text

_VOID = frozenset("area base br col embed hr img input link meta param source track wbr".split())  # noqa: SIM905
_HIDDEN = re.compile(
    r"""\shidden\b|aria-hidden=.?true|display: ?none|visibility: ?hidden|sr-only|class=.?hidden"""
    r"""|(?:opacity|font-size|height): ?0(?![.\d])|(?:left|indent): ?-\d{3}"""
    r"""|(?<!-)color: ?(?:white|#fff|transparent)""",
    re.IGNORECASE,
)
_VALUE = re.compile(r"""=\s*+(?:"([^"]*+)"?|'([^']*+)'?|([^\s>]++))""")
_PARAGRAPH = "\n\n"


class Tag(NamedTuple):
    start: int  # in the payload's string
    end: int
    name: str
    closes: bool


@dataclass
class Markup:
    text: list[Piece] = field(default_factory=list)
    asides: list[Piece] = field(default_factory=list)  # comments, attributes and code
    tags: list[Tag] = field(default_factory=list)


def take_apart(source: Excerpt, *, as_page: bool) -> Markup:
    """`as_page` leaves out the code that `markup.page_texts` does not read."""
    html, found = source.text, Markup()
    changes: list[tuple[int, int, str]] = []
    at = begun = 0
    hidden, depth = "", 0

    def end_text(end: int, role: Role) -> None:
        nonlocal begun
        text = source[begun:end].replaced((start - begun, stop - begun, gap) for start, stop, gap in changes)
        found.text.append(Piece(text, role))
        changes.clear()
        begun = end

    while token := markup.TOKEN.search(html, at):
        check_count(len(found.text) + len(found.asides) + len(changes))
        start, at = token.span()
        name, closes, attributes = (token["name"] or "").lower(), bool(token["closing"]), token["attributes"]
        if not name:
            inside = slice(*token.span("comment" if token["comment"] else "declaration"))
            found.asides.append(Piece(source[inside], Role.ASIDE))
            changes.append((start, at, ""))
            continue
        if token["unclosed"] is not None or markup.is_made_up(name, attributes):
            continue
        if attributes:
            found.asides += _attributes(source[slice(*token.span("attributes"))], as_page=as_page)
        if name not in _VOID and not attributes.endswith("/"):
            found.tags.append(Tag(*source.origin(start, at), name, closes))
            if name == hidden:
                depth += -1 if closes else 1
            elif not hidden and not closes and _HIDDEN.search(attributes):
                end_text(start, Role.PROSE)
                hidden, depth = name, 1
        if name in markup.END_TAGS and not closes:
            end_tag = markup.END_TAGS[name].search(html, at)
            code = source[at : end_tag.start() if end_tag else len(html)]
            if name in markup.CODE:
                if not as_page or markup.JSON_START.match(code.text) or "<" in code.text:
                    found.asides.append(Piece(code, Role.PROSE))
                changes.append((start, at + len(code.text), _PARAGRAPH))
            else:
                changes.append((start, at, _PARAGRAPH))
            at += len(code.text)
        else:
            changes.append((start, at, _gap(name, html[start - 1 : start], html[at : at + 1])))
        if hidden and not depth:
            end_text(at, Role.ASIDE)
            hidden = ""
    end_text(len(html), Role.VALUE if hidden else Role.PROSE)
    return found


def _gap(name: str, before: str, after: str) -> str:
    if name in markup.BLOCKS:
        return "\n" if name == "br" else _PARAGRAPH
    return " " if before in ".!?" and after.isupper() else ""


def _attributes(attributes: Excerpt, *, as_page: bool) -> Iterator[Piece]:
    at = 0
    for value in (markup.DESCRIPTION if as_page else _VALUE).finditer(attributes.text):
        if not as_page:
            yield name_or_text(attributes[at : value.start()])
        yield Piece(attributes[slice(*value.span(value.lastindex or 0))], Role.ASIDE)
        at = value.end()
    if not as_page:
        yield name_or_text(attributes[at:])


def unpaired(tags: Sequence[Tag], start: int, end: int) -> list[Tag]:
    """The tags in this span whose other half lies outside it."""
    left: list[Tag] = []
    for tag in tags[bisect_left(tags, (start,)) : bisect_left(tags, (end,))]:
        if tag.closes and left and left[-1].name == tag.name and not left[-1].closes:
            left.pop()
        else:
            left.append(tag)
    return left
