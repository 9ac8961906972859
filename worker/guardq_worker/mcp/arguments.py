"""Which arguments of a call are commands, paths and addresses, put as the calls that the rule guards know."""

import os
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from fnmatch import fnmatchcase
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from pydantic.alias_generators import to_snake

from guardq import Guard
from guardq.guards import RULE_GUARDS
from guardq_worker.errors import UsageError


class Kind(StrEnum):
    COMMAND = "command"
    READ = "read"
    WRITE = "write"
    DELETE = "delete"
    URL = "url"
    CWD = "cwd"
    TEXT = "text"  # none of these


class ArgumentRule(NamedTuple):
    pattern: str  # a glob of TOOL.ARGUMENT
    kind: Kind


class Use(NamedTuple):
    kind: Kind
    value: str


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# By the last word of an argument's name.
_COMMANDS = _words("command commands cmd cmdline commandline")
_PATHS = _words("path paths file files filename filenames filepath dir directory folder")
_SOURCES = _words("source sources src")
_DESTINATIONS = _words("destination dest dst")
_URLS = _words("url urls")
_WORKING_FOLDERS = _words("cwd workdir working_dir working_directory")
# By any word of a tool's name.
_SHELLS = _words("shell bash sh zsh terminal process")
_SHELL_INPUTS = _words("script input code")
_DELETING = _words("delete remove rm rmdir unlink trash")
_MOVING = _words("move rename mv")
_WRITING = _words("write edit create save append replace update set put download")
_READING = _words(
    "read get list ls search find grep glob view show cat head tail stat info tree diff log status upload"
)

_WEB_ADDRESS = re.compile(r"\s*(?:https?|wss?|ftp)://\S+\s*", re.IGNORECASE)
_SCHEME = re.compile(r"\s*[a-z][a-z0-9+.-]*:(?!\d)", re.IGNORECASE)
_ROOTED_PATH = re.compile(r"(?:~?/|[A-Za-z]:\\)[^\s*]{1,4096}")


def read_rule(given: str) -> ArgumentRule:
    pattern, _, kind = given.rpartition("=")
    if "." not in pattern or kind not in tuple(Kind):
        raise UsageError(
            f"--argument takes TOOL.ARGUMENT=KIND, not {given}. The kinds are {', '.join(Kind)}."
        )
    return ArgumentRule(pattern, Kind(kind))


def uses_of(tool: str, arguments: Mapping[str, Any], rules: Sequence[ArgumentRule]) -> list[Use]:
    """The last rule that matches an argument decides. With none, its name and its value do."""
    verbs = frozenset(_split(tool))

    def within(value: Any, names: tuple[str, ...], holder: Mapping[str, Any]) -> Iterator[Use]:
        if isinstance(value, dict):
            for key, item in value.items():
                yield from within(item, (*names, key), value)
            return
        full = ".".join((tool, *names))
        told = next((rule.kind for rule in reversed(rules) if fnmatchcase(full, rule.pattern)), None)
        kind = told or _kind_by_name(verbs, names[-1])
        if kind is Kind.COMMAND and isinstance(value, str | list):
            yield from (Use(kind, line) for line in _command_lines(value, names[-1], holder) if line.strip())
        if isinstance(value, list):
            for item in value:
                if kind is not Kind.COMMAND or isinstance(item, dict | list):
                    yield from within(item, names, {})
        elif isinstance(value, str) and value.strip() and kind not in (Kind.TEXT, Kind.COMMAND):
            yield from _uses(kind, value, verbs)

    return list(dict.fromkeys(within(dict(arguments), (), {})))


def _split(name: str) -> list[str]:
    return re.findall(r"[a-z]+", to_snake(name).lower())


def _kind_by_name(verbs: frozenset[str], name: str) -> Kind | None:
    words = _split(name) or [""]
    whole, last = "_".join(words), words[-1]
    if last in _COMMANDS or whole in ("command_line", "argv") or (whole in _SHELL_INPUTS and verbs & _SHELLS):
        return Kind.COMMAND
    if whole in _WORKING_FOLDERS:
        return Kind.CWD
    if last in _URLS:
        return Kind.URL
    is_transfer = bool(verbs & {*_MOVING, "copy", "cp"})
    if not (last in _PATHS or (is_transfer and last in _SOURCES | _DESTINATIONS)):
        return None
    if words[0] in _SOURCES | {"old", "from"}:
        return Kind.DELETE if verbs & _MOVING else Kind.READ
    if whole == "repo_path":  # the folder that git works in, which stays whatever git does
        return Kind.READ
    if verbs & _DELETING:
        return Kind.DELETE
    return Kind.READ if verbs & _READING and not verbs & _WRITING else Kind.WRITE


def _command_lines(value: Any, name: str, holder: Mapping[str, Any]) -> list[str]:
    """A command may have its arguments beside it. A list may be the words of one, or several commands."""
    if isinstance(value, str):
        more = holder.get("args", holder.get("arguments"))
        tail = shlex.join(map(str, more)) if isinstance(more, list) else more
        return [f"{value} {tail}" if tail and isinstance(tail, str) and tail != value else value]
    items = [str(item) for item in value if not isinstance(item, dict | list)]
    if not items or " " in items[0]:
        return items
    is_plural = name.endswith("s") and name not in ("args", "arguments")
    return [shlex.join(items), *(items if is_plural else ())]


def _uses(kind: Kind | None, value: str, verbs: frozenset[str]) -> Iterator[Use]:
    if value.strip().lower().startswith("file:"):
        by_verb = Kind.DELETE if verbs & _DELETING else Kind.WRITE if verbs & _WRITING else Kind.READ
        yield Use(by_verb if kind is None or kind is Kind.URL else kind, _file_path(value))
    elif _WEB_ADDRESS.fullmatch(value):
        yield Use(Kind.URL, value)
        if kind in (Kind.WRITE, Kind.DELETE, Kind.READ) and ".." in value:  # as a path, it climbs out
            yield Use(kind, value)
    elif kind is Kind.URL:
        if _SCHEME.match(value):
            yield Use(kind, value)
        elif not re.match(r"/[^/\\]|/$", value):  # which stays on the host that the server chose
            yield Use(kind, "https://" + value.strip().lstrip("/\\"))
    elif kind:
        yield Use(kind, value)
    elif _ROOTED_PATH.fullmatch(value):
        yield Use(Kind.DELETE if verbs & _DELETING else Kind.READ, value)


def _file_path(url: str) -> str:
    try:
        return unquote(urlsplit(url.strip()).path) or "/"
    except ValueError:
        return url


def rule_calls(uses: Sequence[Use]) -> Iterator[tuple[Guard, dict[str, Any]]]:
    folder = next(({"workdir": use.value} for use in uses if use.kind is Kind.CWD), {})
    for kind, value in uses:
        if kind is Kind.COMMAND:
            yield from ((guard, _call("exec", command=value, **folder)) for guard in RULE_GUARDS)
        elif kind is Kind.URL:
            yield Guard.NETWORK, _call("web_fetch", url=value)
        elif kind is not Kind.CWD:
            path = os.path.join(folder.get("workdir", ""), os.path.expanduser(value))  # noqa: PTH111, PTH118
            if kind is Kind.DELETE:
                yield Guard.FILE, _call("exec", command=shlex.join(["rm", "-r", "--", path]))
            else:
                yield Guard.FILE, _call(kind.value, path=path)


def _call(tool: str, **params: str) -> dict[str, Any]:
    return {"toolName": tool, "params": params}
