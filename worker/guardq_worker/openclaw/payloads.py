"""Reading text out of payloads whose shape nobody has checked."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

from guardq.limits import MAX_DEPTH, TOO_DEEP
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.openclaw.media import DATA_KEYS, claims_media, is_media_data

Path: TypeAlias = tuple[str | int, ...]  # keys and indexes, from the payload down

_MEDIA_BLOCKS = ("image", "image_url", "audio", "input_audio", "video")


class Leaf(NamedTuple):
    """A string of a payload. A key has the path of its value."""

    path: Path
    text: str
    is_key: bool = False


def walk(value: object, path: Path = ()) -> Iterator[Leaf]:
    """Every string and key, in order, but picture and audio data. `path` is where `value` stands."""
    pending: list[tuple[Path, object, bool]] = [(path, value, False)]
    while pending:
        path, value, in_media = pending.pop()
        if isinstance(value, Leaf):
            yield value
        elif isinstance(value, str):
            if not (in_media and is_media_data(value)):
                yield Leaf(path, value)
        elif isinstance(value, dict | list | tuple) and len(path) >= MAX_DEPTH:
            raise CannotJudge(Reason.TOO_LARGE, TOO_DEEP)
        elif isinstance(value, dict):
            in_media = in_media or claims_media(value)
            for key, item in reversed(value.items()):
                below = (*path, key)
                pending.append((below, item, in_media and key in DATA_KEYS))
                pending.append((below, Leaf(below, str(key), is_key=True), False))
        elif isinstance(value, list | tuple):
            pending += [((*path, index), value[index], False) for index in reversed(range(len(value)))]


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
