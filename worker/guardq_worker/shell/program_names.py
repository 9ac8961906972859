"""The program that a command names, and what it may be when a variable names it."""

import re
from collections.abc import Iterator, Sequence

from guardq_worker.shell.options import names
from guardq_worker.shell.script import INHERITED, SECRET, UNKNOWN, Command

# Homebrew installs GNU's tools with a g in front.
_OTHER_NAMES = {"g" + name: name for name in names("rm cp mv dd cat sed tar env find xargs chmod timeout")}
_OTHER_NAMES |= {"hub": "git", "wget2": "wget", "ping6": "ping", "nc.traditional": "nc", "nc.openbsd": "nc"}
_UNSURE = re.compile(rf"[{UNKNOWN}*?]|\[[^\[\]]*+\]")
_RM_OPTION = re.compile(r"-[dfiIv]*[rR][dfiIrRv]*|-f|--recursive|--force|--no-preserve-root")
_GIT_VERBS = names("push reset branch config rebase clean checkout switch restore stash")
_MODE = re.compile(r"[0-7]{3,4}|[ugoa]*\+[rwx]+")


def program_of(name: str, args: tuple[str, ...]) -> tuple[str, tuple[str, ...]]:
    program = name.rpartition("/")[2].lower().removesuffix(".exe")
    if program.startswith("git-"):
        return "git", (program[4:], *args)
    return _OTHER_NAMES.get(program, program), args


def is_unsure(program: str) -> bool:
    return _UNSURE.search(program) is not None


def is_variable(program: str) -> bool:
    """Whether all that is unknown of it is a variable from the environment, as in `$PYTHON`."""
    return INHERITED in program and not is_unsure(program.replace(SECRET, UNKNOWN).replace(INHERITED, ""))


def guesses(command: Command) -> Iterator[tuple[str, Sequence[str]]]:
    """The commands that its arguments would suit, so that `$RM -rf ~` is judged as `rm -rf ~`."""
    if not is_variable(command.program):
        return
    args = command.args
    first = args[0] if args else ""
    fits = {
        "rm": bool(_RM_OPTION.fullmatch(first)) or "-rf" in args or "-fr" in args,
        "git": not _GIT_VERBS.isdisjoint(args[:3]),
        "find": not names("-delete -exec -execdir").isdisjoint(args),
        "rsync": any(arg.startswith("--del") for arg in args),
        "dd": any(arg.startswith("of=") for arg in args),
        "chmod": any(map(_MODE.fullmatch, args[:2])),
        "curl": any(arg.startswith(("http://", "https://")) for arg in args) and "-m" not in args[:1],
        "nc": "-e" in args and any(arg.endswith("sh") for arg in args),
        "sh": first != "-m" and bool(args or command.stdin),
        "python": first in ("-c", "-m", "-"),
        "node": first in ("-e", "-p"),
        "env": bool(first)
        and not first.startswith("-")
        and UNKNOWN not in first,  # it may be `sudo`, or empty
    }
    yield from (("", [program, *args]) for program, fit in fits.items() if fit)
