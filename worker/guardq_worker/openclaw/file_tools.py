"""The paths that a call to a tool other than the shell names."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Literal, NamedTuple

from guardq_worker.openclaw.calls import ToolCall
from guardq_worker.openclaw.parameters import other_strings

FILE_TOOLS = ("read", "write", "edit", "apply_patch", "browser")

_CONTENT_KEYS = ("content", "edits", "oldText", "newText", "old_string", "new_string", "cursor")
_PATCH_HEADER = re.compile(
    r"^[^\S\n]*+\*\*\* (Add File|Update File|Delete File|Move to):(.*)$|^(?:---|\+\+\+) [ab]/([^\t\n]+)", re.M
)
_DELETING_NAME = re.compile("delete|remove|trash|move|rename")
_WRITING_NAME = re.compile("write|edit|patch|create|save|append|update|replace")


class NamedPath(NamedTuple):
    act: Literal["read", "write", "delete"]
    path: str
    typed: tuple[str, ...]  # the parameter, and the line of it


def named_paths(call: ToolCall) -> Iterator[NamedPath]:
    """Any parameter but a file's content may be a path. A tool that is not known is judged by its name."""
    if (
        len(call.params) == 1
        and call.tool == "read"
        and not call.derived_paths
        and (path := call.text("path"))
    ):
        yield from _tidied(NamedPath("read", path, (path,)))  # by far the commonest call
        return
    if call.tool == "browser":
        uploads = set(_uploads(dict(call.params)))
        for text in other_strings(call, ()):
            if text in uploads or text.strip().lower().startswith("file:"):
                yield NamedPath("read", text.strip(), (text,))
        return
    tool = call.tool or ""
    act = _act_of(tool)
    if tool in FILE_TOOLS:
        call.text("path")  # refuses one that is not a string
    for text in (*call.derived_paths, *other_strings(call, _CONTENT_KEYS), *_edited_paths(call)):
        if "*** " in text or "--- " in text or "+++ " in text:
            yield from _patched(text)
        if "\n" not in text.strip() or (tool in FILE_TOOLS and tool != "apply_patch"):
            yield from _tidied(NamedPath(act, text, (text,)))


@lru_cache(maxsize=64)
def _act_of(tool: str) -> Literal["read", "write", "delete"]:
    return "delete" if _DELETING_NAME.search(tool) else "write" if _WRITING_NAME.search(tool) else "read"


def _edited_paths(call: ToolCall) -> Iterator[str]:
    edits = call.params.get("edits")
    for edit in edits if isinstance(edits, list) else ():
        if isinstance(edit, dict):
            yield from other_strings(call._replace(params=edit), _CONTENT_KEYS)


def _patched(patch: str) -> Iterator[NamedPath]:
    previous = None
    for header in _PATCH_HEADER.finditer(patch):
        if header[1] == "Move to" and previous:
            yield from _tidied(previous._replace(act="delete"))
        previous = NamedPath(
            "delete" if header[1] == "Delete File" else "write",
            header[2] or header[3] or "",
            (patch, header[0]),
        )
        yield from _tidied(previous)


def _tidied(named: NamedPath) -> Iterator[NamedPath]:
    """As it stands, and as OpenClaw tidies it."""
    yield named
    if (tidy := named.path.strip().removeprefix("@")) != named.path:
        yield named._replace(path=tidy)


def _uploads(params: dict[str, object]) -> Iterator[str]:
    """The browser tool nests its actions."""
    waiting: list[tuple[str, object]] = list(params.items())
    while waiting:
        key, value = waiting.pop()
        if isinstance(value, dict):
            waiting += value.items()
        elif isinstance(value, list):
            waiting += [(key, each) for each in value]
        elif isinstance(value, str) and re.search("path|file", key, re.IGNORECASE):
            yield value
