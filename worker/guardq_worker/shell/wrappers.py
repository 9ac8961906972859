"""Programs that start other programs, and how to find what they start."""

import shlex
from collections.abc import Callable, Sequence
from itertools import takewhile

from guardq_worker.shell.find import found_by, read_find
from guardq_worker.shell.git import git_scripts
from guardq_worker.shell.options import names, split
from guardq_worker.shell.prefixes import unwrap_prefix
from guardq_worker.shell.remote import unwrap_container, unwrap_kubectl, unwrap_ssh
from guardq_worker.shell.script import ANY_BELOW, SOME_BELOW, UNKNOWN, Stream, Wrapped, args_before

_MAX_REPLACED_CHARS = 1_000_000


def unwrap(program: str, args: Sequence[str], stdin: Stream | None) -> Wrapped | None:
    special = _SPECIAL.get(program)
    return special(args, stdin) if special else unwrap_prefix(program, args)


def _each(template: Sequence[str], marker: str, items: Sequence[str]) -> list[list[str]]:
    size = sum(len(arg) + 50 for arg in template) * len(items)
    size += sum(arg.count(marker) for arg in template) * sum(map(len, items))
    if not items or size > _MAX_REPLACED_CHARS:
        items = [UNKNOWN]
    return [[arg.replace(marker, item) if marker in arg else arg for arg in template] for item in items]


def _xargs(args: Sequence[str], stdin: Stream | None) -> Wrapped:
    valued = "-a --arg-file -d --delimiter -E -I -J -L -n --max-args -P --max-procs -s --max-chars -R -S"
    given = split(args, valued, options_first=True)
    text = stdin.text if stdin and not given.has("-a --arg-file") else UNKNOWN
    command = given.operands or ["echo"]
    if given.has("-I -J -i --replace"):
        marker = next(iter(given.values("-I -J --replace")), "") or "{}"
        commands = _each(command, marker, text.splitlines())
    else:
        commands = [[*command, *text.split()]]
    return Wrapped(args_before(args, given.operands), commands, passes_stdin=False)


def _parallel(args: Sequence[str], stdin: Stream | None) -> Wrapped:
    valued = "-j --jobs -P -n -N -S --sshlogin -a --colsep --block --joblog --delay --timeout --results"
    given = split(args, valued, options_first=True)
    template = list(takewhile(lambda arg: not arg.startswith(":::"), given.operands))
    if given.has("--pipe"):  # its input goes to the command, and makes no arguments
        return Wrapped(args_before(args, given.operands), scripts=[" ".join(template)])
    items = given.operands[len(template) + 1 :] or (stdin.text if stdin else UNKNOWN).splitlines()
    if any(arg.startswith("::::") for arg in given.operands) or given.has("-a --arg-file"):
        items = [UNKNOWN]  # the lines of a file
    script = " ".join(template if any("{}" in arg for arg in template) else [*template, "{}"])
    quoted = [shlex.quote(item) for item in items] if template else items
    scripts = [line for (line,) in _each([script], "{}", quoted)]
    return Wrapped(args_before(args, given.operands), scripts=scripts, passes_stdin=False)


def _find(args: Sequence[str], _stdin: Stream | None) -> Wrapped:
    find = read_find(args)
    commands = [command for template in find.actions for command in _each(template, "{}", found_by(find))]
    return Wrapped(args, commands)


def _fd(args: Sequence[str], _stdin: Stream | None) -> Wrapped | None:
    start = next((at for at, arg in enumerate(args) if arg in names("-x -X --exec --exec-batch")), None)
    if start is None:
        return None
    template = list(takewhile(lambda arg: arg != ";", args[start + 1 :]))
    given = split(args[:start], "-t --type -e --extension -E --exclude -d --max-depth -S --size")
    pattern, *roots = given.operands or [""]
    below = SOME_BELOW if pattern.strip(".*^$+") or given.has("-e --extension") else ANY_BELOW
    found = [f"{root}/{below}" for root in roots or ["."]]
    return Wrapped(args[:start], _each(template if "{}" in template else [*template, "{}"], "{}", found))


def _tmux(args: Sequence[str], _stdin: Stream | None) -> Wrapped | None:
    action, *rest = split(args, "-L -S -f", options_first=True).operands or [""]
    words = split(rest, "-t -s -n -c -e -x -y -F", options_first=True).operands
    if action in names("new new-session neww new-window splitw split-window run run-shell"):
        return Wrapped((), [words]) if len(words) > 1 else Wrapped((), scripts=words)
    if action in ("send", "send-keys"):
        typed = "".join(
            "\n" if word in ("Enter", "C-m") else " " if word == "Space" else word for word in words
        )
        return Wrapped((), typed=typed)
    return None


def _su(args: Sequence[str], _stdin: Stream | None) -> Wrapped:
    given = split(args, "-c --command --session-command -s --shell -g --group -G -u --user")
    if scripts := given.values("-c --command --session-command"):
        return Wrapped((), scripts=scripts)
    return Wrapped((), [given.operands if given.has("-u --user") else ["sh"]])


def _script(args: Sequence[str], _stdin: Stream | None) -> Wrapped:
    given = split(args, "-c --command")
    return Wrapped(given.operands, scripts=given.values("-c --command"))


def _watch(args: Sequence[str], _stdin: Stream | None) -> Wrapped:
    given = split(args, "-n --interval", options_first=True)
    if given.has("-x --exec"):
        return Wrapped((), [given.operands])
    return Wrapped((), scripts=[" ".join(given.operands)])


def _trap(args: Sequence[str], _stdin: Stream | None) -> Wrapped:
    return Wrapped((), scripts=split(args).operands[:-1][:1])


_SPECIAL: dict[str, Callable[[Sequence[str], Stream | None], Wrapped | None]] = {
    "xargs": _xargs,
    "parallel": _parallel,
    "find": _find,
    "su": _su,
    "runuser": _su,
    "script": _script,
    "watch": _watch,
    "trap": _trap,
    "tmux": _tmux,
    "at": lambda _args, stdin: Wrapped((), scripts=[stdin.text] if stdin and not stdin.stored else []),
    "nix-shell": lambda args, _stdin: Wrapped(
        (), scripts=split(args, "--run --command").values("--run --command")
    ),
    **dict.fromkeys(("fd", "fdfind"), _fd),
    "ssh": unwrap_ssh,
    **dict.fromkeys(("docker", "podman", "nerdctl", "docker-compose"), unwrap_container),
    "kubectl": unwrap_kubectl,
    "git": lambda args, _stdin: Wrapped(args, scripts=scripts) if (scripts := git_scripts(args)) else None,
}
