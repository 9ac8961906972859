"""The policy file as TOML: its text, its values, and the line on which each stands."""

import re
import tomllib
from bisect import bisect_left
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

from guardq.rule_file import decode_strictly
from guardq_worker.errors import UsageError

MAX_FILE_BYTES = 4_000_000

Keys: TypeAlias = tuple[str | int, ...]

_STATEMENT = re.compile(r"""^[ \t]*(?:\[|(?:[\w. \t-]|"[^"\n]*"|'[^'\n]*')++=)""", re.MULTILINE)


class PolicyError(UsageError):
    """Names the file, the cause and, where there is one, the line."""


def read_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():  # reading a pipe would wait for ever
            raise PolicyError(f"The policy file {path} is not a regular file.")
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise PolicyError(f"Cannot read the policy file {path}: {error.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise PolicyError(f"The policy file {path} is larger than {MAX_FILE_BYTES // 1_000_000} MB.")
    return data


class Document:
    def __init__(self, path: Path, data: bytes) -> None:
        self.path = path
        try:
            text = decode_strictly(data)
            self.newline = "\r\n" if "\r\n" in text else "\n"
            self.text = text.replace("\r\n", "\n").replace("\r", "\n")
            self.values = tomllib.loads(self.text)
        except RecursionError:
            raise PolicyError(f"{path} is nested too deep.") from None
        except ValueError as error:
            last_line = f"at line {len(data.splitlines())}, the end of the file"
            cause = str(error).replace("at end of document", last_line)
            raise PolicyError(f"{path} is not valid TOML: {cause}.") from None

    def line_of(self, keys: Keys) -> int:
        """tomllib keeps no positions, so this finds the first statement after which the value is there."""
        starts = [match.start() for match in _STATEMENT.finditer(self.text)] or [0]
        ends = [*starts[1:], len(self.text)]

        def last_whole(index: int) -> tuple[int, dict[str, Any]]:
            """Within a long string, a line can look like a statement without being one."""
            for candidate in range(index, -1, -1):
                try:
                    return candidate, tomllib.loads(self.text[: ends[candidate]])
                except tomllib.TOMLDecodeError:
                    continue
            return -1, {}

        last = bisect_left(range(len(ends) - 1), True, key=lambda index: _holds(last_whole(index)[1], keys))
        return self.text.count("\n", 0, starts[last_whole(last - 1)[0] + 1]) + 1

    def fail(self, keys: Keys, cause: str) -> NoReturn:
        name = ".".join(key for key in keys if isinstance(key, str))
        raise PolicyError(f"{self.path}, line {self.line_of(keys)}: {name[:200]}: {cause}.")


def _holds(value: Any, keys: Keys) -> bool:
    try:
        for key in keys:
            value = value[key]
    except (LookupError, TypeError):
        return False
    return True
