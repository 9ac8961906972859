"""Expands the globs of a command on this machine."""

import math
import os
import time
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

# For all the globs of one call together.
MAX_GLOB_ENTRIES = 50_000
MAX_GLOB_MATCHES = 5_000
# At the end of a path, it asks for everything below. An older gateway reads it as `*`.
WHOLE_TREE = "/***"


def is_glob(text: str) -> bool:
    return "*" in text or "?" in text or "[" in text


class TooMany(Exception):
    pass


class Globber:
    """Expands globs as a shell does. The standard library's has no bound on its work."""

    def __init__(self, deadline: float = math.inf) -> None:
        """`deadline` is on the clock of `time.monotonic`."""
        self._deadline = deadline
        self._entries_left = MAX_GLOB_ENTRIES
        self._matches_left = MAX_GLOB_MATCHES

    def expand(self, pattern: str) -> list[str]:
        """Raises TooMany past the budget or the deadline."""
        root, *parts = Path(pattern.removesuffix(WHOLE_TREE) or "/").parts
        found = [Path(root)]
        for part in parts:
            if not found:
                break
            if is_glob(part):
                found = [folder / name for folder in found for name in self._names(folder, part)]
            else:
                self._spend(len(found))
                found = [folder / part for folder in found]
        matches = [str(path) for path in found if os.path.lexists(path)]
        if pattern.endswith(WHOLE_TREE):
            matches = self._below(matches)
        if len(matches) > self._matches_left:
            raise TooMany
        self._matches_left -= len(matches)
        return matches

    def _below(self, folders: list[str]) -> list[str]:
        """Hidden files too. Links are not followed, since deleting a folder does not follow them."""
        found: list[str] = []
        while folders and len(found) <= self._matches_left:
            with suppress(OSError, ValueError), os.scandir(folders.pop()) as entries:
                for entry in entries:
                    self._spend(1)
                    found.append(entry.path)
                    if entry.is_dir(follow_symlinks=False):
                        folders.append(entry.path)
        return sorted(found)

    def _names(self, folder: Path, part: str) -> list[str]:
        names = []
        glob = part.replace("[^", "[!")
        try:
            with os.scandir(folder) as entries:
                for entry in entries:
                    self._spend(1)
                    hidden = entry.name.startswith(".") and not part.startswith(".")
                    if entry.name == part or (not hidden and fnmatchcase(entry.name, glob)):
                        names.append(entry.name)
        except (OSError, ValueError):
            pass  # a shell finds nothing there either
        return sorted(names)

    def _spend(self, entries: int) -> None:
        self._entries_left -= entries
        if self._entries_left < 0 or time.monotonic() > self._deadline:
            raise TooMany
