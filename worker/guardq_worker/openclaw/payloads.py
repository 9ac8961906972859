"""Reading text out of payloads whose shape nobody has checked."""

from collections.abc import Iterable, Iterator, Mapping

from guardq.limits import MAX_DEPTH, TOO_DEEP
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge

_MEDIA_BLOCKS = ("image", "image_url", "audio", "input_audio", "video")


def bad_request(detail: str) -> CannotJudge:
    return CannotJudge(Reason.BAD_REQUEST, detail)


def as_object(value: object, name: str) -> Mapping[str, object]:
    if not isinstance(value, dict):
        raise bad_request(f"{name} must be an object.")
    return value


def field_texts(holder: Mapping[str, object], keys: Iterable[str]) -> list[str]:
    """The text of each of these fields that is present."""
    return [message_text(holder[key], key) for key in keys if holder.get(key) is not None]


def message_text(value: object, name: str, depth: int = 0) -> str:
    """A string, a list of blocks, or a message that holds either. Blocks are read as one text."""
    if depth > MAX_DEPTH:
        raise CannotJudge(Reason.TOO_LARGE, TOO_DEEP)
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return "\n".join(message_text(block, name, depth + 1) for block in value)
    if isinstance(value, dict):
        held = [value[key] for key in ("text", "content", "body") if value.get(key) is not None]
        if held or value.get("type") in _MEDIA_BLOCKS:
            return message_text(held, name, depth + 1)
        if depth and isinstance(value.get("type"), str):
            return "\n".join(strings_in(value))  # a kind of block that we do not know
    raise bad_request(f"`{name}` must be a string or a list of text blocks.")


def strings_in(value: object, depth: int = 0) -> Iterator[str]:
    """Every string value, in order."""
    if depth > MAX_DEPTH:
        raise CannotJudge(Reason.TOO_LARGE, TOO_DEEP)
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from strings_in(item, depth + 1)


def tool_and_params(payload: Mapping[str, object]) -> tuple[str | None, object]:
    """The real tool and its parameters, also when it is called through `tool_call`."""
    name, params = payload.get("toolName"), payload.get("params")
    if name == "tool_call" and isinstance(params, dict):
        name, params = params.get("id"), params.get("args")
        if not isinstance(name, str):
            raise bad_request("A `tool_call` needs its tool's `id`.")
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise bad_request("`toolName` must be a tool's name.")
    return name and name.rpartition(":")[2].strip().lower(), params
