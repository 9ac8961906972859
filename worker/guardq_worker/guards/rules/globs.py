"""Users' globs, for paths and for domain names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import regex
from bracex import ExpansionLimitException, iexpand
from wcmatch import glob

from guardq_worker.guards.rules.patterns import MAX_PATTERN_CHARS, Allowance, Matcher, fault_of

_FLAGS = glob.GLOBSTAR | glob.DOTGLOB | glob.EXTGLOB | glob.FORCEUNIX
_MAX_ALTERNATIVES = 256
_MAX_GROUPS = 8
_GROUP_START = re.compile(r"[\[(\\]")
_SPECIAL = re.compile(r"[\[(\\].*|[*?+@!/]", re.DOTALL)


def alternatives(pattern: str) -> list[str]:
    """The pattern with its braces expanded. Raises ValueError with the cause."""
    if not pattern or len(pattern) > MAX_PATTERN_CHARS:
        raise ValueError(f"it is empty, or longer than {MAX_PATTERN_CHARS:,} characters")
    if pattern.count("(") > _MAX_GROUPS or pattern.count("{") > _MAX_GROUPS:
        raise ValueError("it has too many brackets")
    try:
        return list(iexpand(pattern, keep_escapes=True, limit=_MAX_ALTERNATIVES))
    except ExpansionLimitException:
        raise ValueError(f"its braces make more than {_MAX_ALTERNATIVES} patterns") from None


@dataclass(order=True)
class _Glob:
    order: int
    pattern: str
    glob: str
    ignore_case: bool
    clue: str  # text that every match holds

    @cached_property
    def expression(self) -> regex.Pattern[str]:
        source = "|".join(glob.translate(self.glob, flags=_FLAGS)[0]) or "(?!)"
        try:
            return regex.compile(source, regex.IGNORECASE if self.ignore_case else 0)
        except regex.error as error:
            raise ValueError(fault_of(error)) from None


def _plain_name(folded: str) -> str | None:
    """A name that every matching path has between two slashes."""
    before, *rest = _GROUP_START.split(folded, maxsplit=1)
    names = before.split("/")[: -1 if rest else None]
    return next((name for name in reversed(names) if name.strip(".") and not _SPECIAL.search(name)), None)


class Globs:
    """Brace-free globs, each under the pattern that the user wrote. Raises ValueError with the cause."""

    def __init__(
        self, globs: Mapping[str, Sequence[str]], allowance: Allowance | None, *, ignore_case: bool
    ) -> None:
        """With no allowance they are known to be valid, and each is compiled when it is first needed."""
        self._ignore_case = ignore_case
        # Few texts hold a glob's plain words, and it is quick to find that out. A whole name is quickest.
        self._by_name: dict[str, list[_Glob]] = {}
        self._others: list[_Glob] = []
        listed = ((pattern, each) for pattern in globs for each in globs[pattern])
        for order, (pattern, each) in enumerate(listed):
            folded = each.lower() if ignore_case else each
            compiled = _Glob(order, pattern, each, ignore_case, max(_SPECIAL.split(folded), key=len))
            if allowance:
                allowance.check()
                _ = compiled.expression
            name = _plain_name(folded)
            (self._by_name.setdefault(name, []) if name else self._others).append(compiled)
        self._names = frozenset(self._by_name)
        self._any_clue = re.compile("|".join({re.escape(each.clue) for each in self._others}) or "(?!)")

    def matching(self, texts: Sequence[str], matcher: Matcher) -> list[str]:
        """The patterns that match the whole of any of these, each of which is the end of the one before."""
        found = []
        for text in map(str.lower, texts) if self._ignore_case else texts:
            names, has_clue = text.split("/"), self._any_clue.search(text)
            if not has_clue and self._names.isdisjoint(names):
                break
            candidates = [each for name in self._names.intersection(names) for each in self._by_name[name]]
            candidates += self._others if has_clue else ()
            for each in sorted(candidates):
                if (
                    each.clue in text
                    and each.pattern not in found
                    and matcher.search(each.expression, text, f"The pattern {each.pattern}")
                ):
                    found.append(each.pattern)
        return found
