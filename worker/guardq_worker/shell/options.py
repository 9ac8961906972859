"""Splits a program's arguments into options and operands, as getopt would."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple


@cache
def names(spaced: str) -> frozenset[str]:
    """A table's entry, written as one string."""
    return frozenset(spaced.split())


class Arguments(NamedTuple):
    options: list[tuple[str, str | None]]
    operands: list[str]

    def has(self, spaced: str) -> bool:
        """Whether any of these options is given. A long one may be cut short, as in `--rec`."""
        wanted = names(spaced)
        for name, _ in self.options:
            if name in wanted or (
                name[1:2] == "-" and name in spaced and any(full.startswith(name) for full in wanted)
            ):
                return True
        return False

    def values(self, spaced: str) -> list[str]:
        wanted = names(spaced)
        return [value for name, value in self.options if value is not None and name in wanted]


def split(args: Sequence[str], valued: str = "", *, options_first: bool = False) -> Arguments:
    """`valued` lists the options that take a value. With `options_first`, an operand ends the options."""
    takes_value = names(valued)
    options: list[tuple[str, str | None]] = []
    operands: list[str] = []
    rest = iter(args)
    for arg in rest:
        if arg == "--":
            operands += rest
        elif len(arg) < 2 or arg[0] != "-":
            operands.append(arg)
            if options_first:
                operands += rest
        elif arg in takes_value:
            options.append((arg, next(rest, "")))
        elif arg[1] == "-":
            name, equals, value = arg.partition("=")
            options.append((name, value if equals else None))
        else:
            for letter in dict.fromkeys(arg[1:]):
                if "-" + letter in takes_value:
                    options.append(("-" + letter, arg[arg.index(letter, 1) + 1 :] or next(rest, "")))
                    break
                options.append(("-" + letter, None))
    return Arguments(options, operands)
