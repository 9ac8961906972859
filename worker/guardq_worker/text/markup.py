"""The words in HTML, found in one linear pass.

No tree is built. Tree builders take quadratic time and memory on hostile nesting, and they throw away
markup that a model which is shown the source still reads.
"""

import re
from dataclasses import dataclass, field

from guardq_worker.text.prose import prose_in

_INLINE = frozenset(
    """
    a abbr b bdi bdo big cite code data del dfn em font i ins kbd mark nobr q s samp small span strike
    strong sub sup time tt u var wbr
    """.split()  # noqa: SIM905
)
_KNOWN = _INLINE | frozenset(
    """
    address area article aside audio base blockquote body br button canvas caption center circle col
    colgroup dd defs details dialog div dl dt embed fieldset figcaption figure footer form g h1 h2 h3 h4 h5
    h6 head header hr html iframe img input label legend li line link main meta nav noscript object ol
    optgroup option p param path picture polygon polyline pre rect script section select source stop style
    summary svg symbol table tbody td template textarea tfoot th thead title tr track ul use video
    math plaintext xmp
    """.split()  # noqa: SIM905
)
BLOCKS = _KNOWN - _INLINE
_DRAWINGS = ("svg", "math")
CODE = ("script", "style")
# A browser shows what is inside these as it stands, even if it looks like markup.
_VERBATIM = ("title", "textarea", "xmp", "plaintext")
END_TAGS = {name: re.compile(f"</{name}[\\s/>]", re.IGNORECASE) for name in CODE + _VERBATIM}

# Every branch also ends at the end of the text, so that no stretch is tried twice.
TOKEN = re.compile(
    r"""<(?:
        (?P<closing>/?)(?P<name>[A-Za-z][^\s/<>]*+)
        (?P<attributes>(?:[^>=]++|=\s*+(?:"[^"]*+"?|'[^']*+'?|[^\s>]*+))*+)(?:>|(?P<unclosed>\Z))
      | !--(?:-?>|(?P<comment>.*?)(?:--!?>|\Z))
      | [!?/](?P<declaration>[^>]*+)>?
    )""",
    re.VERBOSE | re.DOTALL,
)
DESCRIPTION = re.compile(
    r"""[\s"'/](?:alt|title|aria-label|aria-description|placeholder|content|value|data-[\w-]*+)\s*+=\s*+"""
    r"""(?:"([^"]*+)|'([^']*+)|([^\s>]++))""",
    re.IGNORECASE,
)
_QUOTED_VALUE = re.compile(r"""(?<![^\s="'/])([^\s="'/]++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)')""")
_HOLDS_CODE = re.compile(r"class|style|id|rel|href|src|srcset|sizes|media|on\w+", re.IGNORECASE)
JSON_START = re.compile(r'\s*+(?:\[\s*+)?\{\s*+"')
_JSON_STRING = re.compile(r'"((?:[^"\\]++|\\.)*+)"?', re.DOTALL)
# Readability takes a page's title and summary from its JSON-LD.
_LINKED_DATA = re.compile(r'"(?:headline|name|description)"\s*+:\s*+' + _JSON_STRING.pattern, re.DOTALL)
_SIGN_OF_HTML = re.compile(f"<!--|</?(?:{'|'.join(sorted(_KNOWN))})[\\s/>]", re.IGNORECASE)
# Stands for a tag in the middle of a word. Preparation reads it both as nothing and as a space.
_SEAM = "\u200b"


@dataclass
class _Pieces:
    text: list[str] = field(default_factory=lambda: ["\n"])
    comments: list[str] = field(default_factory=list)
    attributes: list[str] = field(default_factory=list)
    code: list[str] = field(default_factory=list)
    json: list[str] = field(default_factory=list)

    def add_break(self) -> None:
        if self.text[-1] != "\n":
            self.text.append("\n")

    def add_text(self, text: str) -> None:
        """Markup stood between this and the text before it."""
        before = self.text[-1][-1]
        if text.isspace():
            if before != "\n":
                self.text.append(text[:2])
            return
        if before.isalnum() and text[0].isalnum():
            self.text.append(" " if before.islower() and text[0].isupper() else _SEAM)
        self.text.append(text)


def is_html(text: str) -> bool:
    return "<" in text and bool(_SIGN_OF_HTML.search(text))


def is_made_up(name: str, attributes: str) -> bool:
    """A tag such as <system> is a sign of an attack, which the detector should see."""
    return name not in _KNOWN and "=" not in attributes and "-" not in name


def page_texts(html: str) -> list[str]:
    """What a reader of the page could be given: its title and text, hidden or not, and its descriptions."""
    pieces = _take_apart(html, keep_made_up_tags=False)
    descriptions = map("".join, DESCRIPTION.findall(" ".join(pieces.attributes)))
    linked_data = (value for script in pieces.json for value in _LINKED_DATA.findall(script))
    return ["".join(pieces.text), prose_in([*descriptions, *linked_data, *pieces.comments])]


def source_texts(source: str) -> list[str]:
    """What a model reads when it is shown this as it stands: all of it but the code of any HTML."""
    if not is_html(source):
        return [source]
    pieces = _take_apart(source, keep_made_up_tags=True)
    notes, code = pieces.comments, pieces.code
    for attributes in dict.fromkeys(pieces.attributes):
        for name, double_quoted, single_quoted in _QUOTED_VALUE.findall(attributes):
            (code if _HOLDS_CODE.fullmatch(name) else notes).append(double_quoted or single_quoted)
        notes.append(_QUOTED_VALUE.sub(r"\1=", attributes))
    for script in pieces.json:
        notes += _JSON_STRING.split(script)
    return ["".join(pieces.text), prose_in(notes, code)]


def _take_apart(html: str, *, keep_made_up_tags: bool) -> _Pieces:
    pieces = _Pieces()
    at = 0
    in_drawing = False
    while token := TOKEN.search(html, at):
        start, end = token.span()
        if start > at:
            pieces.add_text(html[at:start])
        at = end
        closing, name, attributes, unclosed, comment, declaration = token.groups()
        if name is None:
            pieces.comments.append(comment or declaration or "")
            continue
        name = name.lower()
        if name not in _KNOWN or unclosed is not None:
            if unclosed is not None or (keep_made_up_tags and is_made_up(name, attributes)):
                pieces.add_text(token[0])
                continue
            attributes = name + attributes
        if attributes:
            pieces.attributes.append(attributes)
        if name not in BLOCKS:
            continue
        pieces.add_break()
        if name in _DRAWINGS:
            in_drawing = not closing
        elif name in END_TAGS and not closing:
            at = _take_unparsed(html, at, name, pieces, in_drawing=in_drawing)
    if at < len(html):
        pieces.add_text(html[at:])
    return pieces


def _take_unparsed(html: str, start: int, name: str, pieces: _Pieces, *, in_drawing: bool) -> int:
    """Takes the inside of an element in which tags mean nothing, and says where it ends."""
    end_tag = END_TAGS[name].search(html, start)
    inside = html[start : end_tag.start() if end_tag else len(html)]
    # Inside a drawing, a browser does go on reading tags, and may show what follows them.
    if inside and (name in _VERBATIM or (in_drawing and re.search("<[A-Za-z/]", inside))):
        pieces.add_text(inside)
    elif JSON_START.match(inside):
        pieces.json.append(inside)
    else:
        pieces.code.append(inside)
    return start + len(inside)
