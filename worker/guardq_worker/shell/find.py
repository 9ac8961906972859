"""Reads the expression of `find`: what it would find, and what it would do with it."""

from collections.abc import Sequence
from itertools import dropwhile, takewhile
from typing import NamedTuple

from guardq_worker.shell.options import names
from guardq_worker.shell.script import UNKNOWN, TooComplex

_MAX_FINDINGS = 1_000
_MAX_ACTIONS = 16


class Find(NamedTuple):
    roots: list[str]
    patterns: list[str]
    actions: list[list[str]]
    outputs: list[str]
    deletes: bool


def read_find(args: Sequence[str]) -> Find:
    args = list(dropwhile(names("-H -L -P -E -X -x -s").__contains__, args))
    roots = list(takewhile(lambda arg: not arg.startswith(("-", "(", "!")), args))
    patterns: list[str] = []
    actions, outputs, deletes, previous = [], [], False, ""
    rest = iter(args[len(roots) :])
    for arg in rest:
        if arg in names("-exec -execdir -ok -okdir"):
            actions.append(list(takewhile(lambda word: word not in (";", "+"), rest)))
        elif arg in names("-name -iname -path -ipath -wholename"):
            pattern = next(rest, "").removeprefix("./")
            if previous not in ("!", "-not"):
                patterns.append(pattern.lower() if arg.startswith("-i") and pattern.isupper() else pattern)
        elif arg == "-prune":
            patterns.clear()
        elif arg in names("-fprint -fprint0 -fprintf -fls"):
            outputs.append(next(rest, ""))
        deletes = deletes or arg == "-delete"
        previous = arg
    if len(actions) > _MAX_ACTIONS or len(roots) * len(patterns) > _MAX_FINDINGS:
        raise TooComplex
    return Find(roots or ["."], patterns, actions, outputs, deletes)


def found_by(find: Find) -> list[str]:
    """Paths that stand for its findings, at the top of each root and at an unknown depth."""
    below = [path for pattern in find.patterns for path in (pattern, f"{UNKNOWN}/{pattern}")] or [UNKNOWN]
    return [f"{root}/{path}" for root in find.roots for path in below]
