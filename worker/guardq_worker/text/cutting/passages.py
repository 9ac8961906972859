"""A string as the units that can be cut from it, through JSON, YAML and HTML nested in any order."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from guardq_worker.text.cutting.elements import Tag, take_apart
from guardq_worker.text.cutting.excerpt import Excerpt, Piece, Role, check_count
from guardq_worker.text.cutting.literals import literal_pieces
from guardq_worker.text.cutting.scalars import yaml_pieces
from guardq_worker.text.cutting.sentences import sentences
from guardq_worker.text.markup import is_html

_MAX_NESTING = 8
_SHORTEST_NESTED_CHARS = 12
_LETTER = re.compile(r"[^\W_]")


@dataclass(eq=False, repr=False, slots=True)
class Unit:
    """A sentence, a line, a cell or a short value."""

    text: str  # with the escapes of what holds it undone
    start: int  # in the payload's string
    end: int
    lead: str = ""  # what stands before it and stays, such as a list's number
    paragraph: int = 0
    can_be_cut: bool = True
    score: float = 0.0
    is_cut: bool = False


@dataclass(repr=False, slots=True)
class Passage:
    """Units with no syntax between them, so that one cut may take several."""

    units: list[Unit]
    role: Role
    tags: Sequence[Tag] = ()


@dataclass
class Divider:
    """Divides the strings of one payload."""

    framing: re.Pattern[str]  # the host's own words around a text, which are neither read nor cut
    _pieces: int = 0

    def passages(self, string: str, role: Role, *, as_page: bool = False) -> list[Passage]:
        excerpt = Excerpt.of(string)
        found = (
            self._html(excerpt, role, 0, as_page=True) if as_page else self._framed(Piece(excerpt, role), 0)
        )
        passages = []
        for passage in found:
            self._pieces += len(passage.units) or 1
            check_count(self._pieces)
            passages += [passage] if passage.units else []
        return passages

    def _framed(self, piece: Piece, depth: int) -> Iterator[Passage]:
        excerpt, role = piece
        if role is Role.SYNTAX or len(excerpt.text) < _SHORTEST_NESTED_CHARS or depth >= _MAX_NESTING:
            yield _passage(piece)
            return
        at = 0
        for frame in self.framing.finditer(excerpt.text):
            role = Role.PROSE
            yield from self._nested(excerpt[at : frame.start()], role, depth + 1)
            at = frame.end()
        yield from self._nested(excerpt[at:], role, depth + 1)

    def _nested(self, excerpt: Excerpt, role: Role, depth: int) -> Iterator[Passage]:
        text = excerpt.text
        if text.lstrip().startswith("<") and is_html(text):
            yield from self._html(excerpt, role, depth)
        elif (
            pieces := (role is Role.PROSE and _yaml(excerpt)) or literal_pieces(excerpt) or _yaml(excerpt, 2)
        ):
            for piece in pieces:
                yield from self._framed(_within(role, piece), depth)
        elif is_html(text):
            yield from self._html(excerpt, role, depth)
        else:
            yield _passage(Piece(excerpt, role))

    def _html(self, excerpt: Excerpt, role: Role, depth: int, *, as_page: bool = False) -> Iterator[Passage]:
        markup = take_apart(excerpt, as_page=as_page)
        for piece in markup.text:
            yield _passage(_within(role, piece), markup.tags)
        for piece in markup.asides:
            for inner in (piece.role is not Role.SYNTAX and literal_pieces(piece.excerpt)) or [piece]:
                yield from [_passage(inner)] if inner is piece else self._framed(inner, depth + 1)


def _within(role: Role, piece: Piece) -> Piece:
    return piece._replace(role=role) if piece.role is Role.PROSE else piece


def _yaml(excerpt: Excerpt, least_keys: int = 1) -> list[Piece] | None:
    """Much prose is valid YAML, so it takes keys or quoted items to be read as such."""
    if excerpt.text.lstrip().startswith(("{", "[")) or not (pieces := yaml_pieces(excerpt)):
        return None
    keys = [piece.excerpt.text for piece in pieces if piece.role is Role.SYNTAX]
    if len(keys) >= 2 or (least_keys == 1 and _is_dumped(excerpt.text, keys)):
        return pieces
    return None


def _is_dumped(text: str, keys: Sequence[str]) -> bool:
    return any(key.islower() for key in keys) or any(
        sign in text for sign in (": '", ': "', "- '", '- "', ": |")
    )


def _passage(piece: Piece, tags: Sequence[Tag] = ()) -> Passage:
    excerpt, role = piece
    text = excerpt.text
    if role is Role.SYNTAX:
        return Passage([Unit(text, 0, 0, can_be_cut=False)] if _LETTER.search(text) else [], role)
    units, at = [], 0
    for start, end, paragraph in sentences(text):
        units.append(Unit(text[start:end], *excerpt.origin(start, end), text[at:start].strip(), paragraph))
        at = end
        check_count(len(units))
    return Passage(units, role, tags)
