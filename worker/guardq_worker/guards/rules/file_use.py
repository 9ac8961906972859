"""One thing that a tool does to one file."""

import re
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple, TypeAlias
from urllib.parse import unquote

MAX_USES = 10_000  # in one call
_FILE_URL = re.compile(r"file:(?://[^/]*)?(/.*)", re.IGNORECASE | re.DOTALL)


class Act(IntEnum):
    READ = 0
    WRITE = 1
    DELETE = 2


class Reach(IntEnum):
    FILE = 0
    SEARCH = 1  # what is in the folder too
    TREE = 2  # the same, and hidden folders for certain
    CONTENTS = 3  # the same, and the gateway lists every file in it


class Use(NamedTuple):
    act: Act
    path: str
    reach: Reach = Reach.FILE
    guessed: bool = False  # the program is not known, so it might do more than read
    from_template: bool = False  # it is a copy of a file such as .env.example


Uses: TypeAlias = list[
    tuple[Use, str, tuple[str, ...]]
]  # each with its working folder, and where it was typed


def file_url_path(text: str) -> str | None:
    url = _FILE_URL.match(text)
    return unquote(url[1].partition("#")[0].partition("?")[0]) if url else None


def each(act: Act, paths: Iterable[str], reach: Reach = Reach.FILE) -> list[Use]:
    return [Use(act, path, reach) for path in paths]
