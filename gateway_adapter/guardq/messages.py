"""Chat messages in OpenAI's or Anthropic's form, read into passages for the guards.

Every string and key is read, whatever its shape, but for picture and audio data and the forms' own words.
"""

import base64
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from pydantic import BaseModel

from guardq.cuts import Cut
from guardq.guards import Guard
from guardq.limits import MAX_DEPTH, TOO_DEEP

Path: TypeAlias = tuple[str | int, ...]
Message: TypeAlias = Mapping[str, Any] | BaseModel  # the SDKs' own classes are pydantic's

# The operator's prompt and the model's own words are never judged.
_OWN_ROLES = frozenset({"system", "developer", "assistant"})
_ROLES = _OWN_ROLES | {"user", "tool", "function"}
# Items of OpenAI's Responses API, which have no role.
_MODELS_ITEMS = ("function_call", "custom_tool_call", "reasoning")
_TOOL_RESULT_ENDINGS = ("tool_result", "_call_output")
_DOCUMENTS = ("document", "search_result", "resource", "resource_link", "file", "input_file")
_MEDIA = ("image", "image_url", "input_image", "audio", "input_audio", "video", "video_url")
_MEDIA_TYPE_KEYS = ("media_type", "mimeType", "mime_type")
_MEDIA_DATA_KEYS = frozenset({"data", "blob", "url", "source", *_MEDIA})
_ENCRYPTED_KEYS = ("encrypted_content", "encrypted_index")

# Their values name or describe a part, and are not its text.
_LABEL_KEYS = frozenset(
    {"role", "type", "name", "id", "tool_call_id", "tool_use_id", "call_id", "detail", "format", "status"}
    | {"ttl", *_MEDIA_TYPE_KEYS}
)
_STOCK_WORDS = frozenset(
    {*_ROLES, *_DOCUMENTS, *_MEDIA_DATA_KEYS, *_ENCRYPTED_KEYS, *_LABEL_KEYS}
    | {"content", "text", "output", "title", "uri", "is_error", "cache_control", "citations", "enabled"}
    | {"message", "input_text", "tool_result", "function_call_output", "base64", "ephemeral", "completed"}
    | {
        "auto",
        "low",
        "high",
        "wav",
        "mp3",
        "text/plain",
        "image/png",
        "image/jpeg",
        "image/gif",
        "image/webp",
    }
)
_CALL_ID = re.compile(r"(?:call|toolu|srvtoolu|fc|msg)_(?=\D*\d)[0-9A-Za-z]{1,32}")
# A speaker or a tool named in a word or two. That holds no order, yet `get_secret` scores like one alone.
_SHORT_NAME = re.compile(r"(?:[A-Za-z][a-z0-9]{0,11}+[_-]?){1,2}")
_BASE64 = re.compile(
    r"(?:data:(?:image|audio|video)/[a-z0-9.+-]{1,16};base64,)?([A-Za-z0-9+/]{48})[A-Za-z0-9+/\r\n]*+={0,2}"
)
# Where each guard takes a second text. The labels stay apart, so that a result in JSON is still JSON.
_LABELS_FIELD = {Guard.CHANNEL: "body", Guard.WEB: "result"}


class TooDeep(ValueError):
    def __init__(self) -> None:
        super().__init__(TOO_DEEP)


@dataclass(frozen=True)
class Passage:
    """What one guard is asked about one message. The model reads its texts as one, and so does the guard."""

    guard: Guard
    texts: tuple[str, ...] = field(repr=False)
    labels: str = field(default="", repr=False)  # keys, names and ids, a line each
    paths: tuple[Path, ...] = field(default=(), compare=False)  # of each text in its message

    @property
    def payload(self) -> dict[str, Any]:
        # As blocks, which lose a sentence to a cut. A bare item of a list would go whole.
        text = [{"text": one} for one in self.texts] if len(self.texts) > 1 else "".join(self.texts)
        return {"text": text, _LABELS_FIELD[self.guard]: self.labels} if self.labels else {"text": text}

    def placed(self, cuts: Collection[Cut]) -> list[Cut] | None:
        """The cuts of the payload as cuts of the message. None if there are none, or a label needs one."""
        sent: list[Path] = [("text", at, "text") for at in range(len(self.texts))]
        paths = dict(zip([("text",)] if len(sent) == 1 else sent, self.paths, strict=True))
        if not cuts or any(cut.path not in paths for cut in cuts):
            return None
        return [cut.model_copy(update={"path": paths[cut.path]}) for cut in cuts]


class Leaf(NamedTuple):
    path: Path
    text: str
    is_label: bool
    role: str
    guard: Guard


def plain(value: Any, depth: int = 0) -> Any:
    """As JSON would hold it. Raises TypeError for anything that it would not."""
    if isinstance(value, BaseModel):
        value = value.model_dump(mode="json", by_alias=True, exclude_none=True)
    if value is None or isinstance(value, str | int | float):
        return value
    if depth >= MAX_DEPTH:
        raise TooDeep
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    raise TypeError(f"A message holds text, lists and dictionaries, not {type(value).__name__}.")


def role_of(message: Mapping[str, Any]) -> str:
    """A message with no role is a user's."""
    role = message.get("role")
    if not isinstance(role, str):
        return "assistant" if role is None and message.get("type") in _MODELS_ITEMS else "user"
    return _usual_name(role)


def unjudged_roles(skip_roles: Collection[str]) -> frozenset[str]:
    if isinstance(skip_roles, str):
        raise TypeError('skip_roles is a list of roles, such as ["user"].')
    if unknown := {role.lower() for role in skip_roles} - _ROLES:
        raise ValueError(f"Unknown role {min(unknown)!r}. The roles are {', '.join(sorted(_ROLES))}.")
    return _OWN_ROLES | set(map(_usual_name, skip_roles))


def leaves_of(message: Mapping[str, Any]) -> list[Leaf]:
    """The strings and keys of a plain message, in order. Raises TooDeep."""
    role = role_of(message)
    found: list[Leaf] = []
    _collect(found, message, (), role, Guard.WEB if role == "tool" else Guard.CHANNEL, encoded=False)
    return found


def passages_of(leaves: Collection[Leaf], unjudged: Collection[str]) -> list[Passage]:
    """At most one for each guard."""
    passages = []
    for guard in _LABELS_FIELD:
        judged = [
            one for one in leaves if one.guard is guard and one.role not in unjudged and one.text.strip()
        ]
        texts = [one for one in judged if not one.is_label]
        labels = "\n".join(dict.fromkeys(one.text for one in judged if one.is_label))
        if judged:
            paths = tuple(one.path for one in texts)
            passages.append(Passage(guard, tuple(one.text for one in texts), labels, paths))
    return passages


def _collect(found: list[Leaf], value: Any, path: Path, role: str, guard: Guard, *, encoded: bool) -> None:
    """`encoded`: this is where a picture, a recording or a provider's ciphertext would stand."""
    if isinstance(value, str):
        is_label = path[-1] in _LABEL_KEYS and " " not in value
        if not (is_label and _says_nothing(value, path)) and not (encoded and _is_binary(value)):
            found.append(Leaf(path, value, is_label, role, guard))
    elif isinstance(value, list | dict) and len(path) >= MAX_DEPTH:
        raise TooDeep
    elif isinstance(value, list):
        for index, item in enumerate(value):
            _collect(found, item, (*path, index), role, guard, encoded=False)
    elif isinstance(value, dict):
        kind = value.get("type")
        # Not deeper, where the model's own call could hold such a word.
        if isinstance(kind, str) and kind.endswith(_TOOL_RESULT_ENDINGS) and _is_part(path):
            role, guard = "tool", Guard.WEB
        elif kind in _DOCUMENTS:
            guard = Guard.WEB
        is_media = encoded or _claims_media(value)
        for key, item in value.items():
            if key not in _STOCK_WORDS:
                found.append(Leaf((*path, key), key, True, role, guard))
            opaque = (is_media and key in _MEDIA_DATA_KEYS) or key in _ENCRYPTED_KEYS
            _collect(found, item, (*path, key), role, guard, encoded=opaque)


def _says_nothing(label: str, path: Path) -> bool:
    pattern = _SHORT_NAME if path == ("name",) else _CALL_ID
    return label in _STOCK_WORDS or pattern.fullmatch(label) is not None


def _is_part(path: Path) -> bool:
    return path[:1] in ((), ("content",)) and all(isinstance(step, int) for step in path[1:])


def _usual_name(role: str) -> str:
    return "tool" if role.lower() == "function" else role.lower()


def _claims_media(part: Mapping[str, Any]) -> bool:
    media_types = (part[key] for key in _MEDIA_TYPE_KEYS if isinstance(part.get(key), str))
    return part.get("type") in _MEDIA or any(
        one.startswith(("image/", "audio/", "video/")) for one in media_types
    )


def _is_binary(text: str) -> bool:
    """Whether it is all base64, of bytes that do not begin as text does. Raw audio has no signature."""
    if not (match := _BASE64.fullmatch(text)):
        return False
    start = base64.b64decode(match[1]).decode(errors="replace")[:-1]  # the last character may be cut short
    return re.search(r"[\0-\x08\x0e-\x1f\ufffd]", start) is not None
