"""Whether following links is sure to be quick, so that it needs no thread."""

import os
from collections.abc import Sequence

from guardq.globbing import is_glob

_MOST_CHARS = 1000


def are_few_and_plain(paths: Sequence[str]) -> bool:
    """Short, with no glob and no link on the way. A link can lead anywhere, however short its name."""
    if sum(map(len, paths)) > _MOST_CHARS or any(is_glob(path) or ".." in path for path in paths):
        return False
    for path in paths:
        prefix = ""
        for name in filter(None, path.split("/")):
            prefix += f"/{name}"
            if os.path.islink(prefix):  # noqa: PTH114 (several times quicker)
                return False
    return all(path.startswith("/") for path in paths)
