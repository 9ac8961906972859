"""The `file` guard: protected files, whichever tool reaches for them."""

import re

from guardq.guards import SHELL_TOOLS
from guardq.request import Host, Request
from guardq_worker.guards.base import Ruling
from guardq_worker.guards.rules import calls, catalog
from guardq_worker.guards.rules.file_use import MAX_USES, Act, Reach, Use, Uses, file_url_path
from guardq_worker.guards.rules.findings import Finding, rules_off, ruling_on
from guardq_worker.guards.rules.path_rules import PathRules
from guardq_worker.guards.rules.program_uses import uses_in
from guardq_worker.guards.rules.rule_files import passed
from guardq_worker.guards.rules.shared_rules import shared_findings
from guardq_worker.openclaw.calls import ToolCall
from guardq_worker.openclaw.file_tools import FILE_TOOLS, named_paths
from guardq_worker.openclaw.settings_tools import SETTINGS_TOOLS, call_changes_guard
from guardq_worker.shell.script import TooComplex

# One word, or a path with spaces that does not start in a folder of programs.
_BARE_PATH = re.compile(r"[^\s;&|<>$`]++|(?!\S*bin/)(?:~|\.\.?)?/[^\n;&|<>$`]++")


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
    if len(uses) > MAX_USES:
        raise TooComplex
    found = [
        Finding(rule, typed) for use, at, typed in dict.fromkeys(uses) for rule in rules.broken_by(use, at)
    ]
    return ruling_on(request, found + others, passed(host), rules.unchecked())


def _tool_uses(call: ToolCall, cwd: str) -> Uses:
    known = call.tool in FILE_TOOLS
    uses = []
    for act, path, typed in named_paths(call):
        if known or path not in (call.params.get("command"), call.params.get("workdir")):
            reach = Reach.FILE if known or act != "delete" else Reach.CONTENTS
            uses.append((Use(Act[act.upper()], file_url_path(path) or path, reach, not known), cwd, typed))
    return uses


def _read_shell(call: ToolCall, host: Host) -> tuple[Uses, list[Finding]]:
    sources, script = calls.shell_script(call, host)
    uses = uses_in(script.commands)
    # A bare path, as in `guardq scan --guard file .env`, asks whether that file may be read.
    for path in filter(_BARE_PATH.fullmatch, (each.rstrip("\r\n") for each in sources if call.tool is None)):
        uses.append((Use(Act.READ, file_url_path(path) or path), calls.portable(host.cwd, host), (path,)))
        script.faults = [fault for fault in script.faults if fault[0].rstrip("\r\n") != path]
    return uses, [*shared_findings(script), *calls.doubts(script)]
