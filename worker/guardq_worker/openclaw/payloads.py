"""Reading text out of payloads whose shape nobody has checked."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

from guardq.limits import MAX_DEPTH, TOO_DEEP
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.openclaw.media import DATA_KEYS, claims_media, is_media_data

Path: TypeAlias = tuple[str | int, ...]  # keys and indexes, from the payload down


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


def strings_in(value: object) -> Iterator[str]:
    """The values of `walk`, without its keys."""
    return (leaf.text for leaf in walk(value) if not leaf.is_key)
