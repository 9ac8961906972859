"""Finds the code that a shell or another interpreter would run."""

import posixpath
import re
from collections.abc import Sequence
from typing import NamedTuple

from guardq_worker.shell.options import names, split
from guardq_worker.shell.script import Code, Stream, origin_of

_SHELLS = names("sh bash rbash zsh dash ksh mksh ash yash fish csh tcsh")
_STDIN = names("- /dev/stdin /dev/fd/0 /proc/self/fd/0")
_VERSION = re.compile(r"-?\d[\d.]*t?\Z")
_WINDOWS_INLINE = re.compile(r"-(?:c|com\w*|e|ec|enc\w*)|/[ck]", re.IGNORECASE)
# Modules that execute what they read.
_CONSOLES = names("code pdb asyncio IPython")


class _Language(NamedTuple):
    inline: str  # options whose value is code
    valued: str
    no_run: str  # options with which standard input is not executed
    checks: str = ""  # options with which a file is only parsed


_PYTHON = _Language("-c", "-m -W -X --check-hash-based-pycs", "-V --version -h --help")
_NODE = _Language(
    "-e --eval -p --print -pe",
    "-r --require --import --loader --experimental-loader --input-type --env-file -C --conditions --title",
    "-v --version -h --help -c --check --test --run",
    "-c --check",
)
_LANGUAGES = {
    **dict.fromkeys(names("python pypy py ipython"), _PYTHON),
    **dict.fromkeys(names("node nodejs tsx ts-node bun"), _NODE),
    "lua": _Language("-e", "-l", "-v"),
    "osascript": _Language("-e", "-l -s", ""),
    "ruby": _Language("-e", "-r -I -C -E -F", "-v --version -h --help -c", "-c"),
    "perl": _Language("-e -E", "-I -M -m -F", "-v -V -h"),
    "php": _Language("-r", "-d -c -S -t", "-v --version -h -l -m -i -S", "-l"),
}


def language_of(program: str) -> str:
    """The program's name without its version: `python` for `python3.12`."""
    return _VERSION.sub("", program) if len(program) < 32 and program[-1:] in "0123456789t" else program


def code_of(program: str, args: Sequence[str], stdin: Stream | None) -> Code | None:
    if program == "eval":
        return _inline(args[1:] if args and args[0] == "--" else args, is_shell=True)
    if program in ("source", "."):
        return _from_file(args[0], stdin, is_shell=True) if args else None
    program = language_of(program)
    if program in _SHELLS:
        return _shell_code(args, stdin)
    if program in _OWN_SYNTAX:
        return _OWN_SYNTAX[program](args, stdin)
    if not (language := _LANGUAGES.get(program)):
        return None
    given = split(args, f"{language.inline} {language.valued}", options_first=True)
    for name, value in given.options:
        if name == "-m" and language is _PYTHON:  # the options after it are the module's
            return _from_file("-", stdin, is_shell=False) if value in _CONSOLES else None
        if name in names(language.inline):
            return _inline(given.values(language.inline), is_shell=False)
    flags = {name for name, _ in given.options}
    if not given.operands and flags & names(language.no_run):
        return None
    code = _from_file(given.operands[0] if given.operands else "-", stdin, is_shell=False)
    return None if code and code.path and flags & names(language.checks) else code


def is_interpreter(program: str) -> bool:
    return language_of(program) in _SHELLS or language_of(program) in _LANGUAGES


def _windows_code(args: Sequence[str], stdin: Stream | None) -> Code | None:
    """PowerShell and cmd, whose scripts are not bash and so are not followed."""
    for at, arg in enumerate(args):
        if _WINDOWS_INLINE.fullmatch(arg):
            return _inline(args[at + 1 :], is_shell=False)._replace(hidden=True)
    code = _from_file(next((arg for arg in args if not arg.startswith("-")), "-"), stdin, is_shell=False)
    return code and code._replace(hidden=code.origin != "file")


def _deno_code(args: Sequence[str], stdin: Stream | None) -> Code | None:
    action, *rest = split(args).operands or ["run", "-"]
    if action == "eval":
        return _inline(rest, is_shell=False)
    return _from_file(rest[0], stdin, is_shell=False) if action == "run" and rest else None


_OWN_SYNTAX = {**dict.fromkeys(names("pwsh powershell cmd"), _windows_code), "deno": _deno_code}


def _shell_code(args: Sequence[str], stdin: Stream | None) -> Code | None:
    args = ["-" + arg[1:] if arg.startswith("+") else arg for arg in args]
    given = split(args, "-o -O --rcfile --init-file --command", options_first=True)
    flags = {name for name, _ in given.options}
    operands = given.values("--command") + given.operands
    if flags & {"-c", "--command"}:
        return _inline(operands[:1], is_shell=True)._replace(args=tuple(operands[2:]))
    if flags & {"--version", "--help"}:
        return None
    code = _from_file("-" if "-s" in flags or not operands else operands[0], stdin, is_shell=True)
    if code and code.path:
        return None if "-n" in flags else code._replace(args=tuple(operands[1:]))
    return code


def _inline(words: Sequence[str], *, is_shell: bool) -> Code:
    streams = filter(None, map(origin_of, words))
    programs = frozenset(program for stream in streams for program in stream.programs)
    return Code(is_shell, "argument", Stream(" ".join(words), programs))


def _from_file(path: str, stdin: Stream | None, *, is_shell: bool) -> Code | None:
    is_stdin = posixpath.normpath(path) in _STDIN
    stream = stdin if is_stdin else None
    if path.startswith("/dev/fd/"):
        stream = origin_of(path) or stream
    if stream:
        return Code(is_shell, "file" if stream.stored else "stream", stream)
    return None if is_stdin else Code(is_shell, "file", Stream(), path=path)
