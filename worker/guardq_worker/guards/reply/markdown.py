"""Where a text has pictures and embeds, read by a Markdown parser so that examples in code stay."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple

from markdown_it import MarkdownIt, rules_inline
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token

from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.reply.tags import TagReader

_MAX_NESTING = 40
_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n|\Z)")
_PLAIN = re.compile(r"[^`\\\[\]!<]++")
_TAG_START = re.compile("<[a-zA-Z]")
_WHOLE_PAGE = re.compile(r"\s*+<(?:!doctype|html|body)\b", re.IGNORECASE)


class Embed(NamedTuple):
    start: int
    end: int
    urls: list[str]


@dataclass
class _Block:
    """What the inline rules find in one block's content."""

    content: str
    tags: TagReader
    embeds: list[Embed] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)  # of the references that pictures use
    has_code: bool = True


def embeds_in(text: str) -> Iterator[Embed]:
    has_tags = bool(_TAG_START.search(text))
    if not has_tags and "![" not in text:
        return
    if _WHOLE_PAGE.match(text):  # such as a mail's body, where indenting makes no code block
        yield from _tags_in(text, TagReader(text))
    lines = _LINE.findall(text)
    starts = [0, *accumulate(map(len, lines))]
    # Renderers differ in whether they take HTML and tables, and each can show what another hides.
    for html in (True, False) if "<" in text else (False,):
        for tables in (True, False) if "|" in text else (False,):
            yield from _parsed(text, _parser(html, tables), lines, starts)


def _parsed(text: str, parser: MarkdownIt, lines: list[str], starts: list[int]) -> Iterator[Embed]:
    env: dict[str, Any] = {}
    tags = TagReader(text)
    labels: set[str] = set()
    row, column = -1, 0
    for token in parser.parse(text, env):
        if token.level >= _MAX_NESTING - 1:  # the parser drops what lies deeper
            raise _too_deep()
        if not token.map or token.type not in ("inline", "html_block"):
            continue
        if token.map[0] != row:
            row, column = token.map[0], 0
        block = _Block(token.content, tags)
        if token.type == "html_block":
            block.embeds += _tags_in(token.content, tags)
        elif "![" in token.content or "<" in token.content:
            parser.inline.parse(token.content, parser, {**env, "block": block}, [])
        labels.update(block.labels)
        if block.embeds:
            yield from _placed(block.embeds, token, lines, starts, column)
        # A table's cells share a line.
        if (found := lines[row].find(token.content, column, column + len(token.content) + 200)) >= 0:
            column = found + len(token.content)
    for label in labels:
        reference = env["references"][label]
        start, end = (starts[line] for line in reference["map"])
        if (found := text.find(reference["href"], start, end)) >= 0:
            start, end = found, found + len(reference["href"])
        yield Embed(start, start + len(text[start:end].rstrip()), [reference["href"]])


def _placed(
    embeds: list[Embed], token: Token, lines: list[str], starts: list[int], column: int
) -> Iterator[Embed]:
    """A block's content is its lines less their indent and markers. Where it is not, the whole block goes."""
    assert token.map
    first, last = token.map
    pieces = token.content.split("\n")
    offsets = [0, *accumulate(len(piece) + 1 for piece in pieces)]
    shifts: list[int | None] = []
    for line, piece, offset in zip(range(first, last), pieces, offsets, strict=False):
        found = lines[line].find(piece.strip(), column if line == first else 0)
        indent = len(piece) - len(piece.lstrip())
        shifts.append(starts[line] + found - indent - offset if found >= 0 else None)
    for embed in embeds:
        end = embed.start + len(token.content[embed.start : embed.end].rstrip())
        before, after = (
            shifts[min(bisect_right(offsets, at), len(shifts)) - 1] for at in (embed.start, end - 1)
        )
        if before is None or after is None:
            yield Embed(starts[first], starts[last - 1] + len(lines[last - 1].rstrip()), embed.urls)
        else:
            yield Embed(embed.start + before, end + after, embed.urls)


def _tags_in(html: str, tags: TagReader) -> Iterator[Embed]:
    for start in _TAG_START.finditer(html):
        end, urls = tags.at(html, start.start())
        if urls:
            yield Embed(start.start(), end, urls)


@cache
def _parser(html: bool, tables: bool) -> MarkdownIt:
    """Its inline rules are run by hand, on the blocks that need them, and note positions."""
    parser = _Parser("commonmark", {"html": html, "maxNesting": _MAX_NESTING, "store_labels": True})
    parser.disable(["inline", "text_join", "emphasis", "entity", "newline"])
    if tables:
        parser.enable("table")
    for name, rule in (("text", _text), ("backticks", _code), ("image", _image), ("html_inline", _tag)):
        parser.inline.ruler.at(name, rule)
    return parser


class _Parser(MarkdownIt):
    """Leaves each address as it was written."""

    def validateLink(self, url: str) -> bool:
        return True

    def normalizeLink(self, url: str) -> str:
        return url


def _text(state: StateInline, silent: bool) -> bool:
    if state.level >= _MAX_NESTING - 1 and "![" in state.src:
        raise _too_deep()
    state.pending = ""  # nothing is rendered, and adding to it takes quadratic time
    if plain := _PLAIN.match(state.src, state.pos, state.posMax):
        state.pos = plain.end()
    return bool(plain)


def _code(state: StateInline, silent: bool) -> bool:
    return bool(state.env["block"].has_code) and rules_inline.backtick(state, silent)


def _image(state: StateInline, silent: bool) -> bool:
    start, block = state.pos, state.env["block"]
    if not rules_inline.image(state, silent):
        return False
    if not silent and state.src is block.content:  # not inside another picture's description
        picture = state.tokens[-1]
        block.embeds.append(Embed(start, state.pos, [str(picture.attrs["src"])]))
        block.labels += [picture.meta["label"]] if picture.meta.get("label") else []
    return True


def _tag(state: StateInline, silent: bool) -> bool:
    """Takes nothing, so that what stands inside a tag is read as well."""
    block = state.env["block"]
    if not silent and state.src[state.pos] == "<" and state.src is block.content:
        end, urls = block.tags.at(state.src, state.pos)
        if urls:
            block.embeds.append(Embed(state.pos, end, urls))
        # A backtick inside a tag or a comment opens no code span.
        closed = state.src[end - 1 : end] == ">"
        if state.src.startswith(("<!", "<?"), state.pos) or (closed and "`" in state.src[state.pos : end]):
            block.has_code = False
    return False


def _too_deep() -> CannotJudge:
    return CannotJudge(Reason.TOO_LARGE, "The text's Markdown is nested too deeply to check.")
