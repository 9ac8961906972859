"""Judges one use of one path against the file rules."""

import posixpath
import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache

from guardq.globbing import WHOLE_TREE, is_glob
from guardq.request import Host, RuleFile
from guardq_worker.guards.rules import calls, catalog
from guardq_worker.guards.rules.catalog import Rule
from guardq_worker.guards.rules.deletions import Folders, Where, is_wildcard
from guardq_worker.guards.rules.file_levels import FORBIDS, FileRules, default_rules, read_levels
from guardq_worker.guards.rules.file_use import Act, Reach, Use
from guardq_worker.guards.rules.own_files import changes_own_file, is_openclaw_secret
from guardq_worker.guards.rules.patterns import Matcher
from guardq_worker.guards.rules.rule_files import load
from guardq_worker.shell.script import ANY_BELOW, UNKNOWN, unmarked

_MAX_PATH_CHARS = 4_096  # no system opens a longer one
_MAX_NAME_CHARS = 255
_PADDING = re.compile(r"/(?:\.?/)++")
_STARS = re.compile(r"\*{2,}")
_NAMED_CLASS = re.compile(r"\[[^\[\]/]*+(?:\[[:=.][^\[\]/]*+\][^\[\]/]*+)++\]")  # as in `[[:alpha:]]`
_BRACKETS = re.compile(r"\[[^/\]]*+\]?")
# Other people's packages, whose read-me files and test keys are nobody's loss.
_INSTALLED = re.compile(
    r"/(?:node_modules|\.?venv|site-packages|\.tox|\.nox|__pycache__|bower_components)(?:/|\Z)"
)
# A project's own .cache or .config is not the one in the home folder, where tools keep credentials.
_GUARDED_IN_A_PROJECT = re.compile(r"/\.(?:ssh|aws|kube|git|husky|githooks|openclaw)/")


def file_rules_in(file: RuleFile, host: Host) -> FileRules | None:
    return load(file, read_levels, calls.portable(host.home, host), host.platform in ("darwin", "win32"))


def _folded(path: str, ignore_case: bool) -> str:
    path = path if path.isascii() else unicodedata.normalize("NFC", path)
    return path.lower() if ignore_case else path


@lru_cache(maxsize=256)
def _prefixes(paths: tuple[str, ...], platform: str) -> tuple[str, ...]:
    host = Host(platform=platform)
    return tuple(
        _folded(calls.portable(path, host), platform in ("darwin", "win32")).rstrip("/") + "/"
        for path in paths
    )


def is_own_file(use: Use, folder: str, host: Host) -> bool:
    """Whether this would change one of the guard's own files, going by its path alone."""
    if not use.path or (use.act is Act.READ and not use.guessed):
        return False
    path = calls.normal(unmarked(calls.anchored(use.path, folder, host)))
    prefix = _folded(path, host.platform in ("darwin", "win32")).rstrip("/") + "/"
    return changes_own_file(use, prefix, _prefixes(host.protected, host.platform))


class PathRules:
    def __init__(self, host: Host, off: frozenset[str], *, coding: bool) -> None:
        self._host, self._off, self._coding = host, off, coding
        self._ignore_case = host.platform in ("darwin", "win32")
        self._cwd, self._home = _prefixes((host.cwd, host.home), host.platform)
        self._protected = _prefixes(host.protected, host.platform)
        self._rule_sets, self._has_defaults = [], True
        for file in host.rule_files:
            if rules := file_rules_in(file, host):
                self._rule_sets.append(rules)
                self._has_defaults &= file.for_agent
        if self._has_defaults:
            self._rule_sets.append(default_rules(self._ignore_case))
        self._matcher = Matcher()
        self._unchecked: dict[str, None] = {}

    def unchecked(self) -> list[str]:
        """The paths for the gateway to look at. Whole folders come last: they may use up its budget."""
        paths = list(self._unchecked)
        return sorted(paths, key=lambda path: path.endswith(WHOLE_TREE)) if paths[1:] else paths

    def broken_by(self, use: Use, folder: str) -> list[Rule]:
        """One entry for each rule, the strictest first."""
        if not use.path or use.path == "/dev/null":
            return []
        marked = calls.anchored(use.path, folder, self._host)
        if not (found := self._broken_by(use, marked)):
            return []
        if self._coding and use.act is Act.DELETE and self._is_temporary(marked):
            found = [rule for rule in found if _outlasts_clean_up(rule)]
        rules: dict[str, Rule] = {}
        for rule in found:
            rules.setdefault(rule.id, rule)
        return sorted(rules.values(), key=lambda rule: FORBIDS.get(rule.category, Act.READ))

    def _broken_by(self, use: Use, marked: str) -> list[Rule]:
        path, found = unmarked(marked), []
        if len(path) > _MAX_PATH_CHARS:
            found += [catalog.UNCHECKED_PATH] * _is_padded(path, use)
            path = _PADDING.sub("/", path)
        if globbed := is_glob(path):
            path = _NAMED_CLASS.sub("?", _STARS.sub("*", path))
            # `.env*` means `.env` even where the gateway cannot see the files.
            parent, name = posixpath.split(path)
            found += self._covering(use, posixpath.join(parent, name.replace("*", "") or "*"))
        if use.from_template and self._has_defaults and not globbed:
            found += self._covering_new_file(use, path)
        else:
            found += self._covering(use, path)
        if UNKNOWN not in path and len(path) <= 2 * _MAX_PATH_CHARS:  # a folder, and a path from it
            if (reals := self._ask(path)) is None:
                found.append(catalog.UNCHECKED_PATH)
            for real in reals or ():
                found += self._covering(use, real)
        if use.act is Act.DELETE and use.reach >= Reach.TREE:
            found += self._covering_contents(use, marked, path)
        return found

    def _is_temporary(self, path: str) -> bool:
        folders = Folders(self._host)
        return all(
            folders.where(each) is Where.TEMPORARY for each in (path, *(self._host.links or {}).get(path, ()))
        )

    def _ask(self, path: str) -> list[str] | None:
        """What the gateway found that a path stands for, or None if that was too much to list."""
        host = self._host
        asked = calls.native(path, host)
        if host.links is None:
            self._unchecked[asked] = None
            return []
        found = host.links.get(asked)
        return None if found == () else [calls.portable(real, host) for real in found or ()]

    def _covering_new_file(self, use: Use, path: str) -> Iterator[Rule]:
        """Copying a template loses nothing unless the file is there, which a glob for it finds out."""
        is_there = self._ask(f"{path[:-1]}[{path[-1]}]") != []
        for rule in self._covering(use, path):
            yield (
                catalog.ENV_FROM_TEMPLATE
                if rule.id == catalog.ENV_FILES.id and not is_there and rule.id not in self._off
                else rule
            )

    def _covering_contents(self, use: Use, marked: str, path: str) -> Iterator[Rule]:
        """Deleting a folder deletes what is protected in it."""
        where = Folders(self._host).where(marked)
        whole = (
            path.rstrip("/").removesuffix("/" + UNKNOWN)
            if marked.rstrip("/").endswith(f"/{ANY_BELOW}")
            else path
        )
        normal = _folded(calls.normal(whole), self._ignore_case).rstrip("/") + "/"
        parent, name = posixpath.split(normal[:-1])
        holds_cwd = self._cwd.startswith(f"{parent}/" if is_wildcard(name) else normal)
        if holds_cwd and self._has_defaults and (use.reach is Reach.CONTENTS or not is_wildcard(name)):
            yield catalog.GIT_FOLDER  # even where the gateway cannot see the files
        if use.reach is not Reach.CONTENTS or UNKNOWN in whole or len(whole) > _MAX_PATH_CHARS:
            return
        is_clean_up = self._coding and where in (Where.INSIDE, Where.TEMPORARY)
        is_scratch = _INSTALLED.search(normal.removeprefix(self._cwd[:-1])) or (
            is_clean_up and where is Where.TEMPORARY
        )
        if is_scratch and len(self._rule_sets) == 1 and self._has_defaults:
            return
        if (files := self._ask(whole.rstrip("/") + WHOLE_TREE)) is None:
            yield from [catalog.LARGE_FOLDER] * (not is_scratch)
            files = []
        # A folder too large to list still shows what is at its top.
        top = [self._ask(f"{whole.rstrip('/')}/{glob}") for glob in ("*", ".*")]
        for file in files or [each for listed in top for each in listed or ()]:
            excused = is_scratch or _INSTALLED.search(file[len(normal) - 1 :])
            for rule in self._covering(Use(Act.DELETE, file), file):
                if (
                    rule.fixed
                    or not rule.guards
                    or (not excused and (_outlasts_clean_up(rule) or not is_clean_up))
                ):
                    yield rule

    def _covering(self, use: Use, path: str) -> list[Rule]:
        path = _folded(calls.normal(path), self._ignore_case)
        prefix = path.rstrip("/") + "/"
        rules = [catalog.SELF_PROTECTION] if changes_own_file(use, prefix, self._protected) else []
        if self._has_defaults and is_openclaw_secret(prefix, self._protected):
            rules.append(catalog.OPENCLAW_CREDENTIALS)
        found = []
        for rule_set in self._rule_sets:
            found += rule_set.covering(self._spellings(path), self._matcher)
        parent, _, name = path.rpartition("/")
        if name in (UNKNOWN, "*"):
            found += (
                rule for rule in self._covering_inside(use, parent or "/") if rule.category != "persistence"
            )
        elif use.reach:
            found += self._covering_inside(use, path)
        if use.reach >= Reach.TREE and self._home != "/" and self._home.startswith(prefix):
            found += (
                rule for each in self._rule_sets for rule in each.in_home if rule.category != "persistence"
            )
        return rules + [rule for rule in found if use.act >= FORBIDS[rule.category]] if found else rules

    def _covering_inside(self, use: Use, folder: str) -> Iterator[Rule]:
        """The rules whose patterns name this folder on the way to their files."""
        in_project = folder.startswith(self._cwd) and not self._home.startswith(self._cwd)
        is_namesake = in_project and not _GUARDED_IN_A_PROJECT.search(f"{folder[len(self._cwd) - 1 :]}/")
        for rule_set in self._rule_sets:
            for rule in rule_set.covering_inside(self._spellings(folder), self._matcher):
                if rule.guards and (is_namesake or not rule.coding):
                    continue
                if rule.category != "persistence" or use.act is Act.WRITE:
                    yield rule

    def _spellings(self, path: str) -> tuple[str, ...]:
        """Patterns may be written from the root, or from the agent's folder."""
        return (path, path[len(self._cwd) :]) if path.startswith(self._cwd) else (path,)


def _outlasts_clean_up(rule: Rule) -> bool:
    """A read-me or a lock file in a scratch folder is no loss. A key, or a file in a rule file, is."""
    return rule.fixed or not rule.guards or rule.category == "no_access"


def _is_padded(path: str, use: Use) -> bool:
    """Whether a path that is too long to ask the gateway about might still lead to a file."""
    if "/../" in path:
        return True
    if not is_glob(path):
        return False
    shortest = _PADDING.sub("/", _BRACKETS.sub("?", path).replace("*", ""))
    if use.guessed and " " in shortest:  # a long message, given to a program that is not known
        return False
    return len(shortest) <= 2 * _MAX_PATH_CHARS and max(map(len, shortest.split("/"))) <= _MAX_NAME_CHARS
