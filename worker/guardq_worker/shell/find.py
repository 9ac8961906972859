"""Reads the expression of `find`: what it would find, and what it would do with it."""

import re
from collections.abc import Sequence
from itertools import dropwhile, takewhile
from typing import NamedTuple

from guardq_worker.shell.options import names
from guardq_worker.shell.script import ANY_BELOW, SOME_BELOW, TooComplex

_WORD = re.compile(r"(?<![\\\[-])\w\w")
_MAX_FINDINGS = 1_000
_MAX_ACTIONS = 16


class Find(NamedTuple):
    roots: list[str]
    patterns: list[str]
    actions: list[list[str]]
    outputs: list[str]
    deletes: bool
    unnamed: str  # the mark for what it finds by other means than a name, if anything


def read_find(args: Sequence[str]) -> Find:
    args = list(dropwhile(names("-H -L -P -E -X -x -s").__contains__, args))
    roots = list(takewhile(lambda arg: not arg.startswith(("-", "(", "!")), args))
    patterns: list[str] = []
    actions, outputs, deletes, previous = [], [], False, ""
    # `test` is what has narrowed this side of an `-o` so far, and `tests` has one for each side.
    tests, test, brackets, negated_from = set(), ANY_BELOW, 0, 0
    rest = iter(args[len(roots) :])
    for arg in rest:
        wanted = previous not in ("!", "-not") and not negated_from
        if arg in names("-exec -execdir -ok -okdir"):
            actions.append(list(takewhile(lambda word: word not in (";", "+"), rest)))
        elif arg in names("-name -iname -path -ipath -wholename"):
            pattern = next(rest, "").removeprefix("./")
            if previous not in ("!", "-not"):
                patterns.append(pattern.lower() if arg.startswith("-i") and pattern.isupper() else pattern)
            test = "" if wanted else test
        elif arg in names("-empty -xtype") or (arg in ("-regex", "-iregex") and _WORD.search(next(rest, ""))):
            test = test and SOME_BELOW if wanted else test
        elif arg in ("-o", "-or") and previous == "-prune":  # what came before is left out
            patterns.clear()
            test = ANY_BELOW
        elif arg in names("-fprint -fprint0 -fprintf -fls"):
            outputs.append(next(rest, ""))
        elif arg == "(":
            brackets += 1
            negated_from = negated_from or (0 if wanted else brackets)
        elif arg == ")":
            negated_from = 0 if negated_from == brackets else negated_from
            brackets -= 1
        elif arg in ("-o", "-or", ",") and not brackets:
            tests.add(test)
            test = ANY_BELOW
        elif arg == "-delete":
            deletes = True
            tests.add(test)
        previous = arg
    if len(actions) > _MAX_ACTIONS or len(roots) * len(patterns) > _MAX_FINDINGS:
        raise TooComplex
    unnamed = min(filter(None, {*tests, test}), key=len, default="" if patterns else ANY_BELOW)
    return Find(roots or ["."], patterns, actions, outputs, deletes, unnamed)


def found_by(find: Find) -> list[str]:
    """Paths that stand for its findings, at the top of each root and at an unknown depth."""
    below = [path for pattern in find.patterns for path in (pattern, f"{ANY_BELOW}/{pattern}")]
    return [f"{root}/{path}" for root in find.roots for path in filter(None, (*below, find.unnamed))]
