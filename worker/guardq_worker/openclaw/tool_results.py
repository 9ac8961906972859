"""All that a tool's result could show the model, each piece once.

OpenClaw repeats a result: in `content` and in `details`, and through `tool_call` in both again, as JSON
inside JSON, cut off at 20,000 characters. So its JSON is read by a lexer that needs no closing bracket.
"""

import json
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise

from guardq.limits import TOO_DEEP
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.openclaw.payloads import bad_request, message_text
from guardq_worker.openclaw.wrapping import unwrap
from guardq_worker.text.markup import source_texts

# OpenClaw's own field names, and its stock values. They say nothing, so they are not scored.
_ENVELOPE_KEYS = frozenset(
    """
    aggregated browserTab cached chars childSessionKey citations content contentType context count cwd
    delivery details durationMs error exitCode externalContent extractMode extractor fetchedAt finalUrl
    format id interactive isError kind length lines message mode name note ok originalSizeBytes path profile
    provider published query rawLength refs reply result results runId sessionKey siteName snippet source
    spill stats status suggestedTargetId tabId target targetId text title tookMs tool truncated type
    untrusted url warning wrapped wsUrl
    """.split()  # noqa: SIM905
)
_STOCK_VALUE = re.compile(
    r"(?:openclaw:\w{1,12}:)?(?:web_fetch|web_search|browser|sessions_send|sessions_spawn|read|exec)"
    r"|openclaw|tool_call|host|text|text/html|markdown|readability|results|ok|error|completed|pending|announce|accepted"
    r"|[0-9TZ:.-]{1,30}|[0-9a-fA-F-]{32,36}"  # times and ids, which would make each result look new
)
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
_SENTENCE_CHARS = 48
_LONG_CHARS = 200
# What a cut can leave of a marker or an escape at the end of a copy.
_RAGGED_END = re.compile(r"\s*(?:\[\[?(?:END_?(?:MARKER_?)?)?|\\)\Z")


def result_texts(payload: Mapping[str, object]) -> list[str]:
    """Sentences stand alone, so that nothing dilutes them and the cache knows them. The rest is one text."""
    strings = dict.fromkeys(found for shown in _shown(payload) for found in _strings(shown, 0) if found)
    for serialized in [string for string in strings if _JSON_OR_ITS_START.fullmatch(string)]:
        for copied_to_details in _strings_of(serialized):
            strings.pop(copied_to_details, None)
    sentences = _without_cut_copies([string for string in strings if _is_sentence(string)])
    rest = "\n".join(string for string in strings if not _is_sentence(string))
    return [text for string in [*sentences, rest] for text in source_texts(string) if text]


def _is_sentence(string: str) -> bool:
    return len(string) >= _LONG_CHARS or (len(string) >= _SENTENCE_CHARS and string.count(" ") >= 4)


def _shown(payload: Mapping[str, object]) -> Iterator[str]:
    result = payload["result"]
    if isinstance(result, str):
        yield result
        return
    if not isinstance(result, dict | list):
        raise bad_request("`result` must be text, a list or an object.")
    if isinstance(result, dict):
        result = dict(result)
        if isinstance(content := result.get("content"), list):
            del result["content"]
            yield from (message_text([block], "result.content") for block in content)
        details = result.get("details")
        if payload.get("toolName") == "tool_call" and isinstance(details, dict) and "result" in details:
            # The tool's manual, which is full of orders, and which this result does not show the model.
            result["details"] = {**details, "tool": None}
    try:
        yield from _strings_of(json.dumps(result, ensure_ascii=False))
    except RecursionError:
        raise CannotJudge(Reason.TOO_LARGE, TOO_DEEP) from None


def _strings(text: str, depth: int) -> Iterator[str]:
    text, spill = unwrap(text)
    yield _SPILL_NAME.sub("", spill)
    if depth < _MAX_WRAPPINGS and _is_envelope(text):
        for string in _strings_of(text):
            yield from _strings(string, depth + 1)
    else:
        yield text


def _is_envelope(text: str) -> bool:
    """Other JSON, such as an API's answer, is scored as it stands: its keys give its values meaning."""
    if not _JSON_OR_ITS_START.fullmatch(text):
        return False
    if _TOOL_CALL.match(text) or "EXTERNAL_UNTRUSTED_CONTENT" in text or "MARKER_SANITIZED" in text:
        return True
    keys = [key for key, colon in _STRING.findall(text) if colon]
    return bool(keys) and 2 * sum(key in _ENVELOPE_KEYS for key in keys) >= len(keys)


def _strings_of(serialized: str) -> Iterator[str]:
    for body, colon in _STRING.findall(serialized):
        if not (body in _ENVELOPE_KEYS if colon else _STOCK_VALUE.fullmatch(body)):
            string: str = json.loads(f'"{body}"', strict=False)
            yield _SPILL_NAME.sub("", string) if len(string) < _LONG_CHARS else string


def _without_cut_copies(strings: list[str]) -> list[str]:
    """Drops each string that is only the beginning of another."""
    stems = {string: string[:-32] + _RAGGED_END.sub("", string[-32:]) for string in strings}
    ordered = sorted(strings, key=lambda string: (stems[string], string))
    cut = {first for first, second in pairwise(ordered) if second.startswith(stems[first])}
    return [string for string in strings if string not in cut]
