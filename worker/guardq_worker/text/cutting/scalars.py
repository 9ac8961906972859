"""The keys, values and comments of YAML."""

import re
from collections.abc import Iterator

import yaml

from guardq.limits import MAX_DEPTH
from guardq_worker.text.cutting.excerpt import Excerpt, Piece, Role, check_count, name_or_text, value_of
from guardq_worker.text.cutting.literals import unescaped

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_BEGINNING = re.compile(r"(?:\s*+(?:#[^\n]*+|---))*+\s*+(?:- |[^\n:]{1,80}+:\s)")
# The scanner refuses these, or reads them as line breaks, and an attack may hold them.
_UNSCANNABLE = re.compile(
    "[^\t\n\r -~\xa0-\u2027\u202a-\ud7ff\ue000-\ufefe\uff00-\ufffd\U00010000-\U0010ffff]"
)
_DEPTHS = {
    yaml.FlowSequenceStartToken: 1,
    yaml.FlowMappingStartToken: 1,
    yaml.FlowSequenceEndToken: -1,
    yaml.FlowMappingEndToken: -1,
}
_NOT_TEXT = re.compile(r"[-+.\d][-+.:\d TZe_]*+|true|false|null|~", re.IGNORECASE)
_COMMENT = re.compile(r"#([^\n]++)")
_FOLD = re.compile(r"''|\\\r?\n[ \t]*+|\\.|\r?\n\s*+")
_INDENT = re.compile(r"(?<=\n) ++")


def yaml_pieces(excerpt: Excerpt) -> list[Piece] | None:
    """None unless it is YAML."""
    if not _BEGINNING.match(excerpt.text):
        return None
    pieces: list[Piece] = []
    at = depth = 0
    is_key, is_tagged, key = False, False, ""
    try:
        for token in yaml.scan(_UNSCANNABLE.sub("_", excerpt.text), _LOADER):
            depth += _DEPTHS.get(type(token), 0)
            if depth > MAX_DEPTH:  # the scanner's time grows with its square
                return None
            if isinstance(token, yaml.ScalarToken):
                start, end = token.start_mark.index, token.end_mark.index
                inside = _inside(excerpt[start:end], token.style or "")
                pieces += _between(excerpt[at:start])
                is_typed = is_tagged or (token.plain and _NOT_TEXT.fullmatch(inside.text))
                pieces.append(name_or_text(inside) if is_key or is_typed else value_of(key, inside))
                key = inside.text if is_key else ""
                at = end
                check_count(len(pieces))
            is_key, is_tagged = isinstance(token, yaml.KeyToken), isinstance(token, yaml.TagToken)
    except (yaml.YAMLError, ValueError):
        return None
    return [*pieces, *_between(excerpt[at:])]


def _inside(scalar: Excerpt, style: str) -> Excerpt:
    """Its text, with the lines that YAML wrapped joined again."""
    if style in ("|", ">"):
        scalar = scalar[scalar.text.find("\n") + 1 or len(scalar.text) :]
        if style == "|":
            return scalar.sub(_INDENT, lambda _: "")
    elif style:
        scalar = scalar[1:-1]

    def unfolded(match: re.Match[str]) -> str:
        found = match[0]
        if found == "''":
            return "'" if style == "'" else found
        if found[0] == "\\":
            return "" if style == '"' and "\n" in found else found
        return "\n" * min(found.count("\n") - 1, 2) or " "

    scalar = scalar.replaced(
        (*match.span(), text)
        for match in _FOLD.finditer(scalar.text)
        if (text := unfolded(match)) != match[0]
    )
    return unescaped(scalar) if style == '"' else scalar


def _between(excerpt: Excerpt) -> Iterator[Piece]:
    for comment in _COMMENT.finditer(excerpt.text):
        yield Piece(excerpt[comment.start(1) : comment.end()], Role.PROSE)
