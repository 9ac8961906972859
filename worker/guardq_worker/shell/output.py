"""What a command would print, for the few whose output follows from their arguments."""

import posixpath
import re
from collections.abc import Sequence
from itertools import dropwhile

from guardq_worker.shell.find import found_by, read_find
from guardq_worker.shell.git import git_subcommand
from guardq_worker.shell.options import names, split
from guardq_worker.shell.script import (
    ANY_BELOW,
    SHELL_SETUP,
    SOME_BELOW,
    UNKNOWN,
    Command,
    Stream,
    Substituted,
)
from guardq_worker.shell.secrets import secret_printed_by
from guardq_worker.shell.words import unescape

_ECHO_OPTION = re.compile(r"-[neE]+")
_SILENT = names(": true false cd pushd popd export set test [")
_SETUP_TOOLS = names(
    "ssh-agent pyenv rbenv nodenv goenv jenv fnm conda mamba micromamba direnv mise brew opam zoxide starship"
)
_SETUP_VERBS = names("-s -k -c init virtualenv-init env hook shellenv activate shell shell.bash shell.zsh")
_LINE_FILTERS = names("grep egrep head tail tac shuf cut awk sed tr")
_BELOW = re.compile(f"{SOME_BELOW}?")
_PLACEHOLDER = re.compile("XXX+")
_MAX_PRINTF_CHARS = 10_000


def output_of(command: Command) -> Stream:
    program, args, stdin = command.program, command.args, command.stdin
    programs = stdin.programs | {program} if stdin else frozenset((program,))
    if substituted := [arg.stream.programs for arg in args if isinstance(arg, Substituted)]:
        programs = programs.union(*substituted)
    text, stored = UNKNOWN, False
    if program == "echo":
        text = _unescaped(" ".join(dropwhile(_ECHO_OPTION.fullmatch, args))) + "\n"
    elif program == "printf" and (args := args[args[:1] == ("--",) :]):
        text = _printf(args[0], args[1:])
    elif program in ("cat", "sort", "uniq", "tee", ""):
        if program != "tee" and set(split(args).operands) - {"-"}:
            stored = program == "cat" and not substituted and not stdin
        elif stdin:
            text, stored = stdin.text, stdin.stored
    elif program == "pwd":
        text = command.folders[0] + "\n"
    elif program in ("which", "command") and (operands := split(args).operands):
        text = f"/{UNKNOWN}/{operands[0]}\n"
    elif program in ("ls", "realpath", "readlink") and (operands := split(args).operands):
        text = "".join(
            f"{operand}\n{operand}/{UNKNOWN}\n" if program == "ls" else operand for operand in operands
        )
    elif program == "find" and not (find := read_find(args)).actions:
        text = "\n".join(found_by(find))
    elif program in _LINE_FILTERS and stdin and ANY_BELOW in stdin.text:  # some of a list of paths
        picks = "grep" in program and not split(args).has("-v --invert-match")
        text = _BELOW.sub(SOME_BELOW, stdin.text) if picks else stdin.text
    elif (
        program in ("grep", "rg")
        and not stdin
        and (given := split(args, "-e --include --exclude-dir")).has("-l -L")
    ):
        roots = given.operands[not given.has("-e") :] or ["."]
        text = (
            "".join(f"{root}/{SOME_BELOW}\n" for root in roots)
            if program == "rg" or given.has("-r -R")
            else UNKNOWN
        )
    elif program in _SILENT:
        text = ""
    elif program == "mktemp":
        text = _temporary_path(args)
    elif program == "git":
        text = _git_paths(command)
    elif program in _SETUP_TOOLS and (not args or args[0] in _SETUP_VERBS):
        text = SHELL_SETUP
    if secret := secret_printed_by(command):
        text = text if secret in text else secret
    return Stream(text, programs, stored)


def doubtful(stream: Stream) -> Stream:
    """Output that may or may not appear, so that nothing can be sure to come first."""
    text, programs, stored = stream
    return stream if text[:1] in ("", UNKNOWN) else Stream(f"{UNKNOWN}\n{text}", programs, stored)


def joined(streams: Sequence[Stream]) -> Stream:
    if len(streams) == 1:
        return streams[0]
    programs = frozenset(program for stream in streams for program in stream.programs)
    stored = all(stream.stored or not stream.text for stream in streams)
    return Stream("".join(stream.text for stream in streams), programs, stored and bool(streams))


def _temporary_path(args: Sequence[str]) -> str:
    given = split(args, "-p --suffix")
    template = "".join(given.operands[:1])
    in_temporary = not template or given.has("-t --tmpdir")
    folder = next(iter(given.values("-p --tmpdir")), "/tmp" if in_temporary else "")
    return posixpath.join(folder, _PLACEHOLDER.sub(UNKNOWN, template or "tmp.XXX")) + "\n"


def _git_paths(command: Command) -> str:
    _, name, args = git_subcommand(command.args)
    if name == "rev-parse" and args == ["--show-toplevel"]:
        return command.folders[0] + "\n"
    if name == "ls-files" or (name in ("diff", "status") and split(args).has("--name-only --porcelain -s")):
        paths = args[args.index("--") + 1 :] if "--" in args else split(args).operands * (name == "ls-files")
        return "".join(f"{ANY_BELOW}/{path}\n" for path in paths) or f"{ANY_BELOW}\n"
    return UNKNOWN


def _unescaped(text: str) -> str:
    return unescape(text) if "\\" in text and len(text) < _MAX_PRINTF_CHARS else text


def _printf(template: str, values: Sequence[str]) -> str:
    pieces = _unescaped(template).split("%s")
    if any("%" in piece for piece in pieces) or len(template) * (1 + len(values)) > _MAX_PRINTF_CHARS:
        return UNKNOWN
    *heads, tail = pieces
    if not heads:
        return tail
    rest = iter(values)
    rounds = range(0, max(len(values), 1), len(heads))
    return "".join("".join(head + next(rest, "") for head in heads) + tail for _ in rounds)
