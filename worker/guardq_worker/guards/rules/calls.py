"""The tool call in a request, and the shell script in a tool call."""

import posixpath
import re
from collections.abc import Iterator

from guardq.request import Host, Request
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.base import Ruling
from guardq_worker.guards.rules import catalog
from guardq_worker.guards.rules.findings import Finding
from guardq_worker.openclaw.calls import ToolCall
from guardq_worker.openclaw.parameters import whole_call
from guardq_worker.openclaw.shell_tools import EXEC_TOOLS, PROCESS_TOOLS, shell_input
from guardq_worker.shell.program_names import is_variable
from guardq_worker.shell.script import ANY_BELOW, SHELL_SETUP, UNKNOWN, Budget, Script, Unparsable
from guardq_worker.shell.unfinished import analyse_typed
from guardq_worker.shell.walk import analyse

NOT_GUARDED = Ruling(
    Reason.SKIPPED, "This guard does not cover that tool. To judge it, list it in guardedTools."
)

_NO_HOST = Host()
_MAX_RULE_FILES = 2  # the base and the agent's
_DRIVE = re.compile(r"[A-Za-z]:/")


def call_in(request: Request) -> ToolCall:
    """A bare string is a call of no tool, with the string as its `command`."""
    payload = request.payload
    if isinstance(payload, str):
        return ToolCall(None, {"command": payload})
    if isinstance(payload, dict) and payload.get("toolName") is not None:
        return whole_call(payload)
    if isinstance(payload, dict):
        key = next((key for key in ("command", "text", "url") if key in payload), None)
        if key and isinstance(payload[key], str):
            return ToolCall(
                None, {"command" if name == key else name: each for name, each in payload.items()}
            )
    raise CannotJudge(Reason.BAD_REQUEST, "The payload is neither a command nor {toolName, params}.")


def is_guarded(call: ToolCall, request: Request) -> bool:
    """`process` always is, or else a running shell could be typed into. `gateway_exec` is `exec` renamed."""
    if call.tool is None or call.tool in PROCESS_TOOLS:
        return True
    if not (listed := request.policy.guarded_tools):
        return call.tool in request.guard.default("guarded_tools")
    tools = {tool.lower() for tool in listed}
    return call.tool in tools or (call.tool in EXEC_TOOLS and "exec" in tools)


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


def native(path: str, host: Host) -> str:
    """A portable path as the gateway would open it."""
    return path[1:] if host.platform == "win32" and path[2:3] == ":" else path


def absolute(path: str, folder: str, host: Host) -> str:
    """Keeps `..`, whose meaning depends on the links before it."""
    if path == "~" or path.startswith("~/"):
        path = host.home.rstrip("/") + path[1:] or "/"
    path = portable(path, host)
    return path if path.startswith("/") else f"{folder.rstrip('/')}/{path}"


def anchored(path: str, folder: str, host: Host) -> str:
    """As `absolute`, for a shell's word: one that starts with unknown text may be anywhere."""
    return absolute(
        path, "/" if path.startswith(UNKNOWN) and not path.startswith(ANY_BELOW) else folder, host
    )


def normal(path: str) -> str:
    if "/." not in path and "//" not in path and path[:1] == "/" != path[-1]:
        return path
    return "/" + posixpath.normpath(path).lstrip("/")


def shell_script(call: ToolCall, host: Host) -> tuple[list[str], Script]:
    """Each text in the call that a shell might be given, and all that they would run."""
    given = shell_input(call)
    cwd = portable(host.cwd, host)
    cwd = (absolute(given.folder, cwd, host) if given.folder else cwd).rstrip("/") or "/"
    variables = {"HOME": portable(host.home, host), **given.variables}
    budget, scripts = Budget(), []
    for source in given.commands:
        try:
            scripts.append(analyse(source.rstrip("\r\n"), cwd, variables, budget, within=source))
        except Unparsable as fault:  # a shell runs the lines before a fault
            scripts += [Script(faults=[(source, str(fault))]), analyse_typed(source, cwd, variables, budget)]
    scripts += [analyse_typed(source, cwd, variables, budget) for source in given.loose]
    whole = scripts[0] if scripts else Script()
    for other in scripts[1:]:
        whole.extend(other)
    return given.commands + given.loose, whole


def doubts(script: Script) -> Iterator[Finding]:
    """What keeps any guard from knowing what a script would do."""
    for source, cause in script.faults:
        yield Finding(catalog.UNPARSABLE._replace(message=cause), (source,))
    for command in script.unknown_programs:
        if command.program == SHELL_SETUP:
            yield Finding(catalog.SHELL_SETUP, command.typed)
        else:
            known = is_variable(command.program)
            yield Finding(catalog.VARIABLE_PROGRAM if known else catalog.UNKNOWN_PROGRAM, command.typed)
