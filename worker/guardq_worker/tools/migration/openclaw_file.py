"""Reads an openclaw.json: JSON5, perhaps split over several files by `$include`."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import json5

from guardq.rule_file import decode_strictly
from guardq_worker.errors import UsageError

_MAX_BYTES = 2_000_000
_MAX_INCLUDES = 100


def read_plugins(path: Path) -> dict[str, Any]:
    return section(read_sections(path, ("plugins",)).get("plugins"), "plugins")


def read_sections(path: Path, names: tuple[str, ...]) -> dict[str, Any]:
    """The root, with only these keys. Files that only other sections include are not opened."""
    try:
        return _Includes(names).top_of(_parse(path), path)
    except RecursionError:
        raise UsageError(f"{path} is nested too deeply.") from None


def section(value: object, name: str) -> dict[str, Any]:
    if value is not None and not isinstance(value, dict):
        raise UsageError(f"{name} must be an object.")
    return value or {}


def strings(value: object) -> list[str]:
    return [each for each in value if isinstance(each, str)] if isinstance(value, list) else []


def _parse(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise ValueError(f"it is larger than {_MAX_BYTES // 1_000_000} MB")
        text = decode_strictly(data).replace("\r\n", "\n").replace("\r", "\n")
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise UsageError(f"Cannot read {path}: {error}.") from None
    if not text.strip():
        raise UsageError(f"{path} is empty.")
    with suppress(ValueError):
        return json.loads(text)  # hundreds of times quicker
    try:
        return json5.loads(text)
    except ValueError as error:
        if "recursion" in str(error):
            raise RecursionError from None
        # The parser's own message quotes the file, which holds keys.
        line, column = re.search(r":(\d+) ", str(error)), re.search(r"column (\d+)", str(error))
        where = f": see line {line[1]}, column {column[1]}" if line and column else ""
        raise UsageError(f"{path} is not valid JSON5{where}.") from None


class _Includes:
    def __init__(self, names: tuple[str, ...]) -> None:
        self._keys = ("$include", *names)
        self._left = _MAX_INCLUDES

    def top_of(self, root: object, path: Path) -> dict[str, Any]:
        if not isinstance(root, dict):
            raise UsageError(f"{path} must hold an object.")
        return section(
            self._merged({key: root[key] for key in self._keys if key in root}, path, top=True),
            str(path),
        )

    def resolved(self, value: Any, path: Path) -> Any:
        if isinstance(value, list):
            return [self.resolved(each, path) for each in value]
        return self._merged(value, path, top=False) if isinstance(value, dict) else value

    def _merged(self, value: dict[str, Any], path: Path, *, top: bool) -> Any:
        named = value.get("$include", [])
        merged: Any = {}
        for name in named if isinstance(named, list) else [named]:
            self._left -= 1
            if not isinstance(name, str) or self._left < 0:
                raise UsageError(f"An $include in {path} is not a path, or includes itself.")
            other = path.parent / name
            merged = _merge(merged, (self.top_of if top else self.resolved)(_parse(other), other))
        siblings = {key: self.resolved(each, path) for key, each in value.items() if key != "$include"}
        return _merge(merged, siblings) if siblings else merged


def _merge(earlier: Any, later: Any) -> Any:
    if isinstance(earlier, dict) and isinstance(later, dict):
        return earlier | {key: _merge(earlier.get(key), value) for key, value in later.items()}
    return earlier + later if isinstance(earlier, list) and isinstance(later, list) else later
