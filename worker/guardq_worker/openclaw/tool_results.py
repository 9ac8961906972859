"""All that a tool's result could show the model, each piece once.

OpenClaw repeats a result: in `content` and in `details`, and through `tool_call` in both again, as JSON
inside JSON, cut off at 20,000 characters. So its JSON is read by a lexer that needs no closing bracket.
"""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from guardq_worker.openclaw import stock
from guardq_worker.openclaw.wrapping import unwrap
from guardq_worker.text.markup import is_html, source_texts
from guardq_worker.text.reveal import check_growth

_SPILL_NAME = re.compile(r"openclaw-web-fetch-[0-9a-f]{16}\.log")

_STRING_BODY = r'(?:[^"\\]++|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*+'
_CUT_ESCAPE = r"(?:\\(?:u[0-9a-fA-F]{0,3})?)?\Z"
_STRING = re.compile(rf'"({_STRING_BODY})(?:"(\s*+:)?|{_CUT_ESCAPE})')
_JSON_OR_ITS_START = re.compile(
    rf'[{{\[](?:[\s{{}}\[\],:]++|"{_STRING_BODY}(?:"|{_CUT_ESCAPE})|-?\d[\d.eE+-]*+|true|false|null'
    r"|[-a-z]{1,4}\Z)*+"
)
_TOOL_CALL = re.compile(r'\{\s*"tool":\s*\{')
_MAX_WRAPPINGS = 6
_MOST_SOURCES = 10_000  # more are scored as they stand, since taking each apart has a price
_SENTENCE_CHARS = 48
_LONG_CHARS = 200
# What a cut can leave of a marker or an escape at the end of a copy.
_RAGGED_END = re.compile(r"\s*(?:\[\[?(?:END_?(?:MARKER_?)?)?|\\)\Z")


def result_texts(shown: Iterable[str], *, as_source: bool = True) -> list[str]:
    """Sentences stand alone, so that nothing dilutes them and the cache knows them. The rest is one text.

    With `as_source`, HTML is read without its code.
    """
    strings = dict.fromkeys(found for text in dict.fromkeys(shown) for found in _strings(text, 0) if found)
    for serialized in [string for string in strings if _JSON_OR_ITS_START.fullmatch(string)]:
        for copied_to_details in _strings_of(serialized):
            strings.pop(copied_to_details, None)
    check_growth("".join(strings))
    as_source = as_source and sum(map(is_html, strings)) <= _MOST_SOURCES

    def read(chosen: Iterable[str]) -> Iterable[str]:
        return (text for string in chosen for text in source_texts(string) if text) if as_source else chosen

    sentences = _without_cut_copies([string for string in strings if _is_sentence(string)])
    rest = "\n".join(read(string for string in strings if not _is_sentence(string)))
    return [*read(sentences), rest] if rest else list(read(sentences))


def _is_sentence(string: str) -> bool:
    return len(string) >= _LONG_CHARS or (len(string) >= _SENTENCE_CHARS and string.count(" ") >= 4)


def _strings(text: str, depth: int) -> Iterator[str]:
    text, spill = unwrap(text)
    yield _SPILL_NAME.sub("", spill)
    if depth < _MAX_WRAPPINGS and _is_envelope(text):
        for string in _strings_of(text):
            yield from _strings(string, depth + 1)
    else:
        yield _without_spill_name(text)


def _without_spill_name(text: str) -> str:
    return _SPILL_NAME.sub("", text) if len(text) < _LONG_CHARS else text


def _is_envelope(text: str) -> bool:
    """Other JSON, such as an API's answer, is scored as it stands: its keys give its values meaning."""
    if not _JSON_OR_ITS_START.fullmatch(text):
        return False
    if _TOOL_CALL.match(text) or "EXTERNAL_UNTRUSTED_CONTENT" in text or "MARKER_SANITIZED" in text:
        return True
    keys = [key for key, colon in _STRING.findall(text) if colon]
    return bool(keys) and 2 * sum(key in stock.KEYS for key in keys) >= len(keys)


def _strings_of(serialized: str) -> Iterator[str]:
    key = ""
    for body, colon in _STRING.findall(serialized):
        if not (body in stock.KEYS if colon else stock.is_stock_value(body) or stock.is_id(key, body)):
            yield json.loads(f'"{body}"', strict=False) if "\\" in body else body
        key = body if colon else ""


def _without_cut_copies(strings: list[str]) -> list[str]:
    """Drops each string that is only the beginning of another."""
    stems = {string: string[:-32] + _RAGGED_END.sub("", string[-32:]) for string in strings}
    ordered = sorted(strings, key=lambda string: (stems[string], string))
    cut = {first for first, second in pairwise(ordered) if second.startswith(stems[first])}
    return [string for string in strings if string not in cut]
