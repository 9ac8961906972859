"""The changes that `${name%.txt}` and its kin make to a value."""

from fnmatch import fnmatchcase

from guardq_worker.shell.script import SECRET, UNKNOWN, Budget

_MAX_CHARS = 256
_WILDCARDS = frozenset("*?[")


def edited(value: str, edit: str, budget: Budget) -> str:
    if UNKNOWN in value or len(value) > _MAX_CHARS:
        return SECRET if SECRET in value else UNKNOWN
    result = _edited(value, edit, budget)
    # A wildcard stands for files that only the gateway can see, so the rest is a guess without it.
    return UNKNOWN if _WILDCARDS.isdisjoint(result) and not _WILDCARDS.isdisjoint(value) else result


def _edited(value: str, edit: str, budget: Budget) -> str:
    kind = edit[0]
    doubled = edit[1:2] == kind
    pattern = edit[1 + doubled :]
    if kind in ",^":
        change = str.lower if kind == "," else str.upper
        return UNKNOWN if pattern else change(value) if doubled else change(value[:1]) + value[1:]
    if kind == "/":
        old, _, new = pattern.partition("/")
        if not old or old[0] in "#%" or not set(old).isdisjoint("*?[("):
            return UNKNOWN
        return value.replace(old, new, -1 if doubled else 1)
    budget.spend(len(pattern) + len(value) // 4)
    lengths = range(len(value) + 1)
    for length in reversed(lengths) if doubled else lengths:
        at = length if kind == "#" else len(value) - length
        cut, kept = (value[:at], value[at:]) if kind == "#" else (value[at:], value[:at])
        if fnmatchcase(cut, pattern):
            return kept
    return value
