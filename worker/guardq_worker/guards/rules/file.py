"""The `file` guard: protected files, whichever tool reaches for them."""

import re

from guardq.request import Request
from guardq.verdict import Reason
from guardq_worker.guards.base import Ruling
from guardq_worker.guards.rules import calls
from guardq_worker.guards.rules.calls import NOT_GUARDED, SHELL_TOOLS, UNKNOWN_PROGRAM
from guardq_worker.guards.rules.file_use import Act, Use, file_url_path
from guardq_worker.guards.rules.path_judge import PathJudge
from guardq_worker.guards.rules.program_uses import uses_of
from guardq_worker.guards.rules.rule_files import passed
from guardq_worker.guards.rules.self_protection import (
    SELF_PROTECTION,
    SETTINGS_TOOLS,
    call_changes_guard,
    command_changes_guard,
)
from guardq_worker.guards.rules.tool_uses import PATH_TOOLS, tool_uses
from guardq_worker.shell.script import Script, TooComplex, Unparsable

_TOOLS = (*PATH_TOOLS, "apply_patch", "browser", *SHELL_TOOLS)
_MAX_USES = 10_000
# One word, or a path with spaces that does not start in a folder of programs.
_BARE_PATH = re.compile(r"[^\s;&|<>$`]++|(?!\S*bin/)(?:~|\.\.?)?/[^\n;&|<>$`]++")


def read_file(request: Request) -> Ruling:
    call, host = calls.tool_call(request), calls.host_of(request)
    if call.tool in SETTINGS_TOOLS:
        return SELF_PROTECTION if call_changes_guard(call) else NOT_GUARDED
    if not call.is_guarded(request.policy, _TOOLS):
        return NOT_GUARDED
    judge = PathJudge(host)
    cwd = calls.portable(host.cwd, host)
    unknown_program = False
    if call.tool in _TOOLS and call.tool not in SHELL_TOOLS:
        uses = [(use, cwd) for use in tool_uses(call)]
    else:
        source = calls.shell_source(call)
        # A bare path, as in `guardq scan --guard file .env`, asks whether that file may be read.
        is_path = call.tool is None and _BARE_PATH.fullmatch(source)
        try:
            script = calls.shell_script(call, source, host)
        except Unparsable:
            if not is_path:
                raise
            script = Script()
        if any(map(command_changes_guard, script.commands)):
            return SELF_PROTECTION
        unknown_program = script.runs_unknown_program
        uses = [
            (use, at) for command in script.commands for use in uses_of(command) for at in command.folders
        ]
        if is_path:
            uses.append((Use(Act.READ, file_url_path(source) or source), cwd))
    if len(uses) > _MAX_USES:
        raise TooComplex
    for use, folder in dict.fromkeys(uses):
        if ruling := judge.use(use, folder):
            return ruling
    return UNKNOWN_PROGRAM if unknown_program else Ruling(Reason.CLEAN, passed(host), tuple(judge.assumed))
