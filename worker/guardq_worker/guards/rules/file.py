"""The `file` guard: protected files, whichever tool reaches for them."""

import re

from guardq.guards import SHELL_TOOLS
from guardq.request import Host, Request
from guardq_worker.guards.base import Ruling
from guardq_worker.guards.rules import calls, catalog
from guardq_worker.guards.rules.file_use import Act, Reach, Use, file_url_path
from guardq_worker.guards.rules.findings import Finding, rules_off, ruling_on
from guardq_worker.guards.rules.path_rules import PathRules
from guardq_worker.guards.rules.program_uses import uses_of
from guardq_worker.guards.rules.rule_files import passed
from guardq_worker.guards.rules.shared_rules import shared_findings
from guardq_worker.openclaw.calls import ToolCall
from guardq_worker.openclaw.file_tools import FILE_TOOLS, named_paths
from guardq_worker.openclaw.settings_tools import SETTINGS_TOOLS, call_changes_guard
from guardq_worker.shell.script import TooComplex

_MAX_USES = 10_000
# One word, or a path with spaces that does not start in a folder of programs.
_BARE_PATH = re.compile(r"[^\s;&|<>$`]++|(?!\S*bin/)(?:~|\.\.?)?/[^\n;&|<>$`]++")

_Uses = list[tuple[Use, str, tuple[str, ...]]]  # each with its working folder, and where it was typed


def read_file(request: Request) -> Ruling:
    call, host = calls.call_in(request), calls.host_of(request)
    if call.tool in SETTINGS_TOOLS and call_changes_guard(call):
        return ruling_on(request, [Finding(catalog.SELF_PROTECTION)])
    if call.tool in SETTINGS_TOOLS or not calls.is_guarded(call, request):
        return calls.NOT_GUARDED
    rules = PathRules(host, rules_off(request.policy), coding=request.policy.preset == "coding")
    uses, others = ([], []) if call.tool in FILE_TOOLS else _read_shell(call, host)
    if call.tool and call.tool not in SHELL_TOOLS:
        uses += _tool_uses(call, calls.portable(host.cwd, host))
    if len(uses) > _MAX_USES:
        raise TooComplex
    found = [
        Finding(rule, typed) for use, at, typed in dict.fromkeys(uses) for rule in rules.broken_by(use, at)
    ]
    return ruling_on(request, found + others, passed(host), rules.unchecked())


def _tool_uses(call: ToolCall, cwd: str) -> _Uses:
    known = call.tool in FILE_TOOLS
    uses = []
    for act, path, typed in named_paths(call):
        if known or path not in (call.params.get("command"), call.params.get("workdir")):
            reach = Reach.FILE if known or act != "delete" else Reach.CONTENTS
            uses.append((Use(Act[act.upper()], file_url_path(path) or path, reach, not known), cwd, typed))
    return uses


def _read_shell(call: ToolCall, host: Host) -> tuple[_Uses, list[Finding]]:
    sources, script = calls.shell_script(call, host)
    uses = [(use, at, each.typed) for each in script.commands for use in uses_of(each) for at in each.folders]
    # A bare path, as in `guardq scan --guard file .env`, asks whether that file may be read.
    for path in filter(_BARE_PATH.fullmatch, (each.rstrip("\r\n") for each in sources if call.tool is None)):
        uses.append((Use(Act.READ, file_url_path(path) or path), calls.portable(host.cwd, host), (path,)))
        script.faults = [fault for fault in script.faults if fault[0].rstrip("\r\n") != path]
    return uses, [*shared_findings(script), *calls.doubts(script)]
