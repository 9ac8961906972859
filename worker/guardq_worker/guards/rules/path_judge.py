"""Judges one use of one path against the levels."""

import posixpath
import unicodedata

from guardq.request import Host
from guardq.verdict import Reason
from guardq_worker.guards.base import Ruling
from guardq_worker.guards.rules import calls
from guardq_worker.guards.rules.file_levels import LEVELS, default_levels, read_levels
from guardq_worker.guards.rules.file_use import Act, Reach, Use
from guardq_worker.guards.rules.patterns import Matcher
from guardq_worker.guards.rules.rule_files import load
from guardq_worker.guards.rules.self_protection import SELF_PROTECTION
from guardq_worker.shell.script import UNKNOWN

_MAX_PATH_CHARS = 4_096  # no system opens a longer one

_ADVICE = (
    "may not be read, changed or deleted. Ask the user for what you need from them.",
    "may be read but not changed. Let the tool that owns them update them.",
    "may be changed but not deleted or moved. Edit them in place.",
)
_GLOB_TOO_WIDE = Ruling(Reason.RULE, "A wildcard matches too many files to check. Use a narrower one.")


class PathJudge:
    def __init__(self, host: Host) -> None:
        self._host = host
        self._ignore_case = host.platform in ("darwin", "win32")
        self._cwd, self._home = self._prefix(host.cwd), self._prefix(host.home)
        self._protected = tuple(map(self._prefix, host.protected))
        home = calls.portable(host.home, host)
        loaded = [(file, load(file, read_levels, home, self._ignore_case)) for file in host.rule_files]
        self._rule_sets = [levels for _, levels in loaded if levels]
        if not any(levels and not file.for_agent for file, levels in loaded):
            self._rule_sets.append(default_levels(self._ignore_case))
        self._matcher = Matcher()
        self.assumed: dict[str, None] = {}  # the paths that the gateway has yet to look at

    def use(self, use: Use, folder: str) -> Ruling | None:
        if not use.path:
            return None
        host = self._host
        path = calls.absolute(use.path, "/" if use.path.startswith(UNKNOWN) else folder, host)
        paths = [path]
        if "*" in path:  # `.env*` means `.env` even where the gateway cannot see the files
            paths.append(
                posixpath.join(posixpath.dirname(path), posixpath.basename(path).replace("*", "") or "*")
            )
        if UNKNOWN not in path and len(path) <= _MAX_PATH_CHARS and path != "/dev/null":
            native = path[1:] if host.platform == "win32" and path[2:3] == ":" else path
            if host.links is None:
                self.assumed[native] = None
            elif host.links.get(native) == ():
                return _GLOB_TOO_WIDE
            else:
                paths += [calls.portable(real, host) for real in host.links.get(native, ())]
        return next(filter(None, (self._path(use, each) for each in paths)), None)

    def _path(self, use: Use, path: str) -> Ruling | None:
        path = self._folded("/" + posixpath.normpath(path).lstrip("/"))
        if (use.act is not Act.READ or use.guessed) and self._is_protected(path, use.reach):
            return SELF_PROTECTION
        parent, name = posixpath.split(path)
        folder = parent if name in (UNKNOWN, "*") else path if use.reach else None
        holds_home = (
            use.reach is Reach.TREE and self._home != "/" and self._home.startswith(path.rstrip("/") + "/")
        )
        spellings = self._spellings(path)
        for index in range(use.act + 1):
            for levels in self._rule_sets:
                level = levels[index]
                pattern = level.covering(spellings, self._matcher)
                if not pattern and folder:
                    pattern = level.covering_inside(self._spellings(folder), self._matcher)
                if pattern := pattern or (level.hidden_in_home if holds_home else None):
                    return Ruling(Reason.RULE, f"Rule {LEVELS[index]}: Files like {pattern} {_ADVICE[index]}")
        return None

    def _is_protected(self, path: str, reach: Reach) -> bool:
        path = path.rstrip("/") + "/"
        return path.startswith(self._protected) or (
            bool(reach) and any(each.startswith(path) for each in self._protected)
        )

    def _spellings(self, path: str) -> tuple[str, ...]:
        """Patterns may be written from the root, or from the agent's folder."""
        return (path, path[len(self._cwd) :]) if path.startswith(self._cwd) else (path,)

    def _prefix(self, folder: str) -> str:
        return self._folded(calls.portable(folder, self._host)).rstrip("/") + "/"

    def _folded(self, path: str) -> str:
        path = unicodedata.normalize("NFC", path)
        return path.lower() if self._ignore_case else path
