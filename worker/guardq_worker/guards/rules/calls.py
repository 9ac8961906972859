"""The tool call in a request, and the shell script in a tool call."""

import json
import posixpath
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from guardq.policy import Policy
from guardq.request import Host, Request
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.base import Ruling
from guardq_worker.guards.rules.typed_text import typed_text
from guardq_worker.shell.script import Budget, Script
from guardq_worker.shell.unfinished import analyse_typed
from guardq_worker.shell.walk import analyse

SHELL_TOOLS = ("exec", "bash", "process")

NOT_GUARDED = Ruling(Reason.SKIPPED, "This guard does not cover that tool.")
UNKNOWN_PROGRAM = Ruling(
    Reason.RULE,
    "The program that the command runs cannot be known before it runs. "
    "Name the program, or save the script to a file and run that.",
)

_NO_HOST = Host()
_MAX_RULE_FILES = 2  # the base and the agent's
_DRIVE = re.compile(r"[A-Za-z]:/")


class ToolCall(NamedTuple):
    tool: str | None  # None for a bare string, which is in `params["command"]`
    params: Mapping[str, Any]
    derived_paths: tuple[str, ...] = ()

    def text(self, key: str) -> str:
        """A parameter, or "" if it is absent."""
        value = self.params.get(key)
        if value is not None and not isinstance(value, str):
            raise CannotJudge(Reason.BAD_REQUEST, f"The tool call's `{key}` is not a string.")
        return value or ""

    def is_guarded(self, policy: Policy, defaults: tuple[str, ...]) -> bool:
        """`process` always is, or else a running shell could be typed into."""
        return self.tool in (None, "process", *map(str.lower, policy.guarded_tools or defaults))


def host_of(request: Request) -> Host:
    host = request.host or _NO_HOST
    if len(host.rule_files) > _MAX_RULE_FILES:
        raise CannotJudge(Reason.BAD_REQUEST, f"A request brings at most {_MAX_RULE_FILES} rule files.")
    return host


def portable(path: str, host: Host) -> str:
    r"""Windows' `C:\a` as `/C:/a`, so that one set of path rules serves every gateway."""
    if host.platform != "win32":
        return path
    path = path.replace("\\", "/")
    return "/" + path if _DRIVE.match(path) else path


def absolute(path: str, folder: str, host: Host) -> str:
    """Keeps `..`, whose meaning depends on the links before it."""
    if path == "~" or path.startswith("~/"):
        path = host.home.rstrip("/") + path[1:] or "/"
    return posixpath.join(folder, portable(path, host))


def tool_call(request: Request) -> ToolCall:
    payload = request.payload
    if isinstance(payload, dict) and "toolName" not in payload:
        payload = payload.get("text", payload.get("url", payload.get("command")))
    if isinstance(payload, str):
        return ToolCall(None, {"command": payload})
    if not isinstance(payload, dict):
        raise CannotJudge(Reason.BAD_REQUEST, "The payload is neither a command nor {toolName, params}.")
    tool, params = payload["toolName"], payload.get("params")
    while True:
        if not isinstance(tool, str) or not isinstance(params, dict | None):
            raise CannotJudge(Reason.BAD_REQUEST, "A tool call needs a tool's name and an object of params.")
        tool, params = tool.rpartition(":")[2].strip().lower(), params or {}
        if tool != "tool_call":
            break
        tool, params = params.get("id"), params.get("args")
        if isinstance(params, str):
            with suppress(ValueError, RecursionError):
                params = json.loads(params)
    derived = payload.get("derivedPaths")
    paths = tuple(path for path in derived if isinstance(path, str)) if isinstance(derived, list) else ()
    return ToolCall(tool, params, paths)


def shell_source(call: ToolCall) -> str:
    return typed_text(call.params) if call.tool == "process" else call.text("command").rstrip("\r\n")


def shell_script(call: ToolCall, source: str, host: Host) -> Script:
    cwd = absolute(call.text("workdir"), portable(host.cwd, host), host).rstrip("/") or "/"
    variables = {"HOME": portable(host.home, host)}
    if isinstance(env := call.params.get("env"), dict):
        variables |= {name: value for name, value in env.items() if isinstance(value, str)}
    return (analyse_typed if call.tool == "process" else analyse)(source, cwd, variables, Budget())
