"""The `command` guard: shell commands that destroy things or hide what they do."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import regex

from guardq.request import Host, Request, RuleFile
from guardq.verdict import Guard
from guardq_worker.guards.base import Ruling
from guardq_worker.guards.rules import calls
from guardq_worker.guards.rules.catalog import SELF_PROTECTION, Rule, rules_of
from guardq_worker.guards.rules.command_rules import code_findings, command_findings
from guardq_worker.guards.rules.deletions import DeleteRules
from guardq_worker.guards.rules.findings import Finding, ruling_on
from guardq_worker.guards.rules.path_rules import is_own_file
from guardq_worker.guards.rules.patterns import Allowance, Matcher, compile_javascript
from guardq_worker.guards.rules.program_uses import uses_in
from guardq_worker.guards.rules.rule_files import Document, load, passed
from guardq_worker.guards.rules.shared_rules import shared_findings
from guardq_worker.shell.options import names
from guardq_worker.shell.script import Command, Script, unmarked

# Those that a rule file may disable.
_CATEGORIES = tuple(
    dict.fromkeys(
        rule.category for rule in rules_of(Guard.COMMAND) if not rule.fixed and rule.category != "unreadable"
    )
)
_WRITERS = names(
    "rm unlink shred truncate mv cp ln install rsync tee sponge dd sed perl ed ex vi vim nano patch chmod "
    "chown chattr touch wget unzip rimraf trash"
)
_WRITING_OPTIONS = names("-o --output -delete -i")
_SINGLE_QUOTED = re.compile(r"'[^']*'")
_LIST_OPERATOR = re.compile(r"&&|\|\||;")


class _Pattern(NamedTuple):
    expression: regex.Pattern[str]
    source: str
    name: str
    rule: Rule


class CommandRules(NamedTuple):
    patterns: list[_Pattern]
    safe_pipe_targets: frozenset[str]
    disabled: frozenset[str]


def read_command(request: Request) -> Ruling:
    call, host = calls.call_in(request), calls.host_of(request)
    if not calls.is_guarded(call, request):
        return calls.NOT_GUARDED
    rule_sets = [rules for file in host.rule_files if (rules := command_rules_in(file))]
    sources, script = calls.shell_script(call, host)
    deletes = DeleteRules(host)
    # The rules on inline code come last, because one that the code itself breaks says more.
    found = [
        *deletes.findings(script),
        *command_findings(script),
        *shared_findings(script),
        *_own_file_findings(script, host),
        *code_findings(script),
    ]
    for rules in rule_sets:
        found = [each for each in found if not (each.rule.guards and each.rule.category in rules.disabled)]
        found[:0] = _matching(rules, sources, script)
    return ruling_on(request, [*found, *calls.doubts(script)], passed(host), deletes.unchecked)


def _own_file_findings(script: Script, host: Host) -> Iterator[Finding]:
    """The `file` guard does this more thoroughly, through links too, but it may not be on."""
    if host.protected:
        writers = (each for each in script.commands if _may_write(each))
        for use, folder, typed in uses_in(writers):
            if is_own_file(use, folder, host):
                yield Finding(SELF_PROTECTION, typed)


def _may_write(command: Command) -> bool:
    if command.program in _WRITERS or any(
        ">" in kind and path != "/dev/null" for kind, path in command.redirects
    ):
        return True
    return "grep" not in command.program and not _WRITING_OPTIONS.isdisjoint(command.args)


def command_rules_in(file: RuleFile) -> CommandRules | None:
    return load(file, _read_rules)


def _matching(rules: CommandRules, sources: list[str], script: Script) -> Iterator[Finding]:
    """Patterns see the text as typed less its single-quoted parts, and each command as it would run."""
    texts: dict[str, tuple[str, ...]] = {}
    for command in script.commands:
        words = [command.program, *("''" if " " in arg else arg for arg in command.args)]
        texts.setdefault(unmarked(" ".join(words)), command.typed)
    for source in sources:
        typed = _SINGLE_QUOTED.sub("''", source.rstrip("\r\n"))
        for piece in (*map(str.strip, _LIST_OPERATOR.split(typed)), typed):
            texts.setdefault(piece, (source, piece))
    piped_into = {command.program for command in script.commands if command.stdin}
    only_safe_pipes = bool(piped_into) and piped_into <= rules.safe_pipe_targets
    matcher = Matcher()
    for pattern in rules.patterns:
        if not (only_safe_pipes and pattern.rule.category == "pipe_to_shell"):
            matched = [
                typed
                for text, typed in texts.items()
                if matcher.search(pattern.expression, text, pattern.name)
            ]
            yield from (Finding(pattern.rule, typed) for typed in matched)


def _read_rules(document: Document) -> CommandRules:
    # With neither key, it is some other file.
    optional: list[object] | None = [] if "disabled_categories" in document.get((), dict) else None
    patterns, allowance = [], Allowance()
    for index in range(len(document.get(("patterns",), list, optional))):
        place = ("patterns", index)
        document.get(place, dict)
        name = f"Pattern {index + 1} of {document.path}"
        try:
            allowance.check()
            expression = compile_javascript(source := document.get((*place, "regex"), str))
        except ValueError as error:
            document.fail((*place, "regex"), f"the regular expression is not valid ({error})")
        category = document.get((*place, "category"), str, "").strip() or "custom"
        message = document.get((*place, "message"), str, "") or f"{name} forbids this. Ask the operator."
        patterns.append(_Pattern(expression, source, name, Rule(category, category, message)))
    disabled = document.strings(("disabled_categories",), [])
    for index, category in enumerate(disabled):
        if category not in _CATEGORIES:
            document.fail(("disabled_categories", index), f"a category is one of {', '.join(_CATEGORIES)}")
    return CommandRules(
        patterns, frozenset(document.strings(("safe_pipe_targets",), [])), frozenset(disabled)
    )
