"""A quick look at a verdict's paths, which spares the usual call a thread for following links."""

import os
import stat
from collections.abc import Sequence

from guardq.globbing import is_glob

_MOST_CHARS = 1000


def are_few_and_plain(paths: Sequence[str]) -> bool:
    """True only if each is what it seems: no glob, and no link on the way."""
    return sum(map(len, paths)) <= _MOST_CHARS and all(map(_is_plain, paths))


def _is_plain(path: str) -> bool:
    if os.name != "posix" or not path.startswith("/") or ".." in path or is_glob(path):
        return False
    prefix = ""
    for name in filter(None, path.split("/")):
        prefix += f"/{name}"
        try:
            if stat.S_ISLNK(os.lstat(prefix).st_mode):
                return False
        except FileNotFoundError:
            return True
        except (OSError, ValueError):
            return False
    return True
