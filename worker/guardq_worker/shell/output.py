"""What a command would print, for the few whose output follows from their arguments."""

import re
from collections.abc import Sequence
from itertools import dropwhile

from guardq_worker.shell.find import found_by, read_find
from guardq_worker.shell.options import names, split
from guardq_worker.shell.script import UNKNOWN, Command, Stream, Substituted
from guardq_worker.shell.words import unescape

_ECHO_OPTION = re.compile(r"-[neE]+")
_SILENT = names(": true false cd pushd popd export set test [")
_MAX_PRINTF_CHARS = 10_000


def output_of(command: Command) -> Stream:
    program, args, stdin = command.program, command.args, command.stdin
    programs = {program, *(stdin.programs if stdin else ())}
    substituted = [arg.stream for arg in args if isinstance(arg, Substituted)]
    programs.update(*(stream.programs for stream in substituted))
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
    elif program in _SILENT:
        text = ""
    return Stream(text, frozenset(programs), stored)


def doubtful(stream: Stream) -> Stream:
    """Output that may or may not appear, so that nothing can be sure to come first."""
    return (
        stream._replace(text=f"{UNKNOWN}\n{stream.text}") if stream.text[:1] not in ("", UNKNOWN) else stream
    )


def joined(streams: Sequence[Stream]) -> Stream:
    if len(streams) == 1:
        return streams[0]
    programs = frozenset(program for stream in streams for program in stream.programs)
    stored = all(stream.stored or not stream.text for stream in streams)
    return Stream("".join(stream.text for stream in streams), programs, stored and bool(streams))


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
