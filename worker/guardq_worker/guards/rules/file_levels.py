"""Sets of protected files: the built-in ones, and the levels of a rule file."""

import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from glob import escape

from guardq_worker.guards.rules.catalog import FILE_PATTERNS, LEVEL_MESSAGES, RULES, Rule
from guardq_worker.guards.rules.file_use import Act
from guardq_worker.guards.rules.globs import Globs, alternatives
from guardq_worker.guards.rules.patterns import Allowance, Matcher
from guardq_worker.guards.rules.rule_files import Document

LEVELS = ("no_access", "read_only", "no_delete")
# The mildest act that each forbids.
FORBIDS = {"no_access": Act.READ, "read_only": Act.WRITE, "no_delete": Act.DELETE, "persistence": Act.WRITE}

_MAX_GLOBS = 1_000


class FileRules:
    """Rules and their patterns. An exception holds within its own rule."""

    def __init__(
        self,
        rules: Mapping[Rule, Mapping[str, Sequence[str]]],
        ignore_case: bool,
        allowance: Allowance | None,
    ) -> None:
        """Each rule maps its patterns to their brace-free globs. Raises ValueError with the cause."""
        self.patterns = {rule: list(patterns) for rule, patterns in rules.items()}
        self._rules: dict[str, list[tuple[Rule, Rule]]] = {}  # by pattern; the second names it in its message
        self._exceptions: dict[Rule, Globs] = {}
        files: dict[str, Sequence[str]] = {}
        for rule, patterns in rules.items():
            if exceptions := {
                pattern: globs for pattern, globs in patterns.items() if _is_exception(pattern)
            }:
                self._exceptions[rule] = Globs(exceptions, allowance, ignore_case=ignore_case)
            for pattern in (pattern for pattern in patterns if pattern not in exceptions):
                files[pattern] = patterns[pattern]
                worded = rule._replace(message=LEVEL_MESSAGES[rule.category].format(pattern))
                self._rules.setdefault(pattern, []).append((rule, worded))
        folders = {
            pattern: list(dict.fromkeys(each for glob in globs for each in _folders(glob)))
            for pattern, globs in files.items()
        }
        self._files = Globs(files, allowance, ignore_case=ignore_case)
        self._folders = Globs(folders, allowance, ignore_case=ignore_case)
        # Such as ~/.ssh, which a copy of the whole home folder takes with it.
        hidden = [pattern for pattern, each in folders.items() if each and each[0].startswith("**/.")]
        self.in_home = list(
            {rule: worded for each in reversed(hidden) for rule, worded in self._rules[each]}.values()
        )[::-1]

    def covering(self, paths: Sequence[str], matcher: Matcher) -> list[Rule]:
        """The rules that cover a file, given its absolute and its relative path."""
        found = []
        for pattern in self._files.matching(paths, matcher):
            for rule, worded in self._rules[pattern]:
                if rule not in self._exceptions or not self._exceptions[rule].matching(paths, matcher):
                    found.append(worded)
        return found

    def covering_inside(self, paths: Sequence[str], matcher: Matcher) -> list[Rule]:
        """The rules with a pattern that names this folder on the way to its files."""
        return [worded for each in self._folders.matching(paths, matcher) for _, worded in self._rules[each]]


@lru_cache(maxsize=2)
def default_rules(ignore_case: bool) -> FileRules:
    rules = {
        RULES[name]: {each: _globs(each, "/") for each in patterns}
        for name, patterns in FILE_PATTERNS.items()
    }
    return FileRules(rules, ignore_case, None)


def read_levels(document: Document, home: str, ignore_case: bool) -> FileRules:
    document.get((), dict)
    allowance = Allowance()
    levels = {}
    for name in document.get(("protection_levels",), dict):
        place = ("protection_levels", name)
        if name not in LEVELS:
            document.fail(place, f"a level is one of {', '.join(LEVELS)}")
        document.get(place, dict)
        patterns: dict[str, list[str]] = {}
        for index, pattern in enumerate(document.strings((*place, "patterns"))):
            try:
                allowance.check()
                patterns[pattern] = _globs(pattern, home)
            except ValueError as error:
                document.fail((*place, "patterns", index), f"the pattern is not valid ({error})")
            if sum(map(len, patterns.values())) > _MAX_GLOBS:
                document.fail((*place, "patterns", index), f"a level takes at most {_MAX_GLOBS:,} patterns")
        levels[Rule(name, name, "")] = patterns
    try:
        return FileRules(levels, ignore_case, allowance)
    except ValueError as error:
        document.fail(("protection_levels",), f"a pattern is not valid ({error})")


def _is_exception(pattern: str) -> bool:
    return pattern.startswith("!") and not pattern.startswith("!(")


def _globs(pattern: str, home: str) -> list[str]:
    pattern = pattern[_is_exception(pattern) :].strip().removeprefix("./")
    if pattern.startswith("~/"):
        pattern = escape(home.rstrip("/")) + pattern[1:]
    pattern = unicodedata.normalize("NFC", pattern)  # macOS writes an accent as a character of its own
    return alternatives(pattern + "**" if pattern.endswith("/") else pattern)


def _folders(glob: str) -> list[str]:
    parts = glob.split("/")[:-1][:32]
    return ["/".join(parts[: end + 1]) for end, part in enumerate(parts) if part.strip("*")]
