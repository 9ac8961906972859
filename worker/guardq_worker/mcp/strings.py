"""The strings of a message that a model could be shown: every key and value, wherever it stands.

Only the protocol's own words, numbers and dates, and the data of real pictures and recordings are left out.
"""

import binascii
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, Literal, get_args, get_origin

from mcp import types
from pydantic import BaseModel

from guardq_worker.openclaw.media import claims_media, is_media_data
from guardq_worker.text.cutting.excerpt import DOCUMENT_KEYS
from guardq_worker.text.decoding import decode_text

_SCHEMA_WORDS = """
    $defs $ref $schema additionalProperties allOf anyOf array boolean const default definitions enum
    exclusiveMaximum exclusiveMinimum format integer items maxItems maxLength maximum minItems minLength
    minimum null number object oneOf pattern properties required string
    http://json-schema.org/draft-07/schema# https://json-schema.org/draft/2020-12/schema
    """
_OTHER_WORDS = (
    "progressToken",
    "io.modelcontextprotocol/related-task",
    "io.modelcontextprotocol/subscriptionId",
    types.SERVER_INFO_META_KEY,
)
_NUMBER_OR_DATE = re.compile(r"[0-9TZ:.+-]{0,40}")
_DATA_KEYS = ("data", "blob")
_UNREADABLE = re.compile(r"[\x00-\x08\x0e-\x1f\ufffd]+")
_READABLE_RUN = re.compile(r"[^\x00-\x08\x0e-\x1f\ufffd]{16,}")


def _literals(annotation: object) -> Iterator[str]:
    for argument in get_args(annotation):
        if get_origin(annotation) is not Literal:
            yield from _literals(argument)
        elif isinstance(argument, str):
            yield argument


def _protocol_words() -> Iterator[str]:
    for model in vars(types).values():
        if isinstance(model, type) and issubclass(model, BaseModel):
            for name, field in model.model_fields.items():
                yield field.alias or name
                yield from _literals(field.annotation)


_WORDS = frozenset([*_protocol_words(), *_SCHEMA_WORDS.split(), *_OTHER_WORDS])


class CannotCut(Exception):
    """The attack is in a key or in encoded data."""


def _says_nothing(text: str) -> bool:
    return text in _WORDS or bool(_NUMBER_OR_DATE.fullmatch(text))


def strings_of(value: object) -> list[str]:
    """Each once, in order."""
    return list(dict.fromkeys(text for text, _ in _strings(value) if not _says_nothing(text)))


def documents_in(value: object) -> Iterator[str]:
    """The strings that are whole texts. `redact` cuts less around an attack there than in a field's value."""
    if isinstance(value, dict):
        yield from (item for key, item in value.items() if key in DOCUMENT_KEYS and isinstance(item, str))
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from documents_in(item)


def _strings(value: object) -> Iterator[tuple[str, bool]]:
    """Each with whether it can be rewritten where it stands."""
    if isinstance(value, str):
        yield value, True
    elif isinstance(value, list):
        for item in value:
            yield from _strings(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield key, False
            if (decoded := _decoded(value, key)) is None:
                yield from _strings(item)
            else:
                yield from ((text, False) for text in decoded)


def _decoded(holder: Mapping[str, Any], key: str) -> list[str] | None:
    """The text in a field of encoded data. None if the field is not that."""
    data = holder[key]
    if not isinstance(data, str):
        return None
    if key == "src" and data.startswith("data:") and is_media_data(data):  # an icon
        return []
    if key not in _DATA_KEYS or not ((media := claims_media(holder)) or (key == "blob" and "uri" in holder)):
        return None
    if media and is_media_data(data):
        return []
    try:
        raw = binascii.a2b_base64("".join(data.split()), strict_mode=True)
    except ValueError:
        return None
    with suppress(ValueError):
        return [decode_text(raw)]
    as_utf8 = raw.replace(b"\0", b"").decode(errors="replace")
    legible = _UNREADABLE.sub("", as_utf8)
    if str(holder.get("mimeType")).startswith("text/") or len(legible) >= 0.75 * len(as_utf8):
        return [legible]
    return ["\n".join(_READABLE_RUN.findall(as_utf8))]


def rewritten(value: Any, changes: Mapping[str, str]) -> Any:
    """A copy with each of these strings replaced, wherever it stands. Raises CannotCut."""
    if any(text in changes and not can_change for text, can_change in _strings(value)):
        raise CannotCut
    return _replaced(value, changes)


def _replaced(value: Any, changes: Mapping[str, str]) -> Any:
    if isinstance(value, list):
        return [_replaced(item, changes) for item in value]
    if isinstance(value, dict):
        return {key: _replaced(item, changes) for key, item in value.items()}
    return changes.get(value, value) if isinstance(value, str) else value


def without_text(holder: object) -> dict[str, Any]:
    """Only those fields that need no verdict."""
    kept = {}
    for key, item in holder.items() if isinstance(holder, dict) else ():
        bare = without_text(item) if isinstance(item, dict) else item
        if not strings_of({key: bare}):
            kept[key] = bare
    return kept
