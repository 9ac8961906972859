"""Undo the escapes of JSON strings, addresses and HTML, which a model reads straight through."""

import html
import html.entities
import re

# Each pattern takes any number of layers of its own escaping in one step.
_BACKSLASHED = re.compile(
    r"""\\++(?:u([0-9a-fA-F]{4})|x([0-9a-fA-F]{2})|u\{([0-9a-fA-F]{1,6})\}|U00([0-9a-fA-F]{6})|([nrt"'/]))?"""
)
_CONTINUED_LINE = re.compile(r"\\\r?\n[ \t]*+(?:\\(?= ))?")  # as YAML wraps a quoted string
_PERCENT_RUN = re.compile(r"(?:%(?:25)*[0-9a-fA-F]{2})++")
_PERCENT_PREFIX = re.compile(r"%(?:25(?=[0-9a-fA-F]{2}))*")
_ENTITY = re.compile(
    r"&(?:amp;)*(?:#0*([0-9]{1,7});?|#[xX]0*([0-9a-fA-F]{1,6});?|([A-Za-z][A-Za-z0-9]{1,31};))"
)
_QUERY_WORDS = re.compile(r"=[^\s=&+]++(?:\+[^\s=&+]++){2,}")
_LAST_CODE_POINT = 0x10FFFF


def unescape(text: str) -> str:
    if "\\" in text:
        text = _BACKSLASHED.sub(_backslashed, _CONTINUED_LINE.sub("", text))
    if "+" in text:
        text = _QUERY_WORDS.sub(_query_words, text)
    if "%" in text:
        text = _PERCENT_RUN.sub(_percent_run, text)
    if "&" in text:
        text = _ENTITY.sub(_entity, text)
    return text


def _backslashed(match: re.Match[str]) -> str:
    if match.lastindex is None:
        return match[0]
    if plain := match[5]:
        return " " if plain in "nrt" else plain
    code = int(match[match.lastindex], 16)
    return chr(code) if code <= _LAST_CODE_POINT else match[0]


def _query_words(match: re.Match[str]) -> str:
    words = match[0].split("+")
    # Base64 has plus signs too, but far apart.
    return " ".join(words) if len(match[0]) < 12 * len(words) else match[0]


def _percent_run(match: re.Match[str]) -> str:
    decoded = bytes.fromhex(_PERCENT_PREFIX.sub("", match[0])).decode(errors="ignore")
    return decoded or match[0]


def _entity(match: re.Match[str]) -> str:
    decimal, hexadecimal, name = match.groups()
    if name:
        return html.entities.html5.get(name, "&" + name)
    return html.unescape(f"&#{int(decimal) if decimal else int(hexadecimal, 16)};")
