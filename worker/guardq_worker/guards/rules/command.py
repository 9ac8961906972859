"""The `command` guard: shell commands that destroy things or hide what they do."""

import re
from typing import NamedTuple

import regex

from guardq.request import Request
from guardq.verdict import Reason
from guardq_worker.guards.base import Ruling
from guardq_worker.guards.rules.calls import (
    NOT_GUARDED,
    SHELL_TOOLS,
    UNKNOWN_PROGRAM,
    host_of,
    shell_script,
    shell_source,
    tool_call,
)
from guardq_worker.guards.rules.command_rules import CATEGORIES, Breach, breaches
from guardq_worker.guards.rules.patterns import Allowance, Matcher, compile_javascript
from guardq_worker.guards.rules.rule_files import Document, load, passed
from guardq_worker.shell.script import Script

_SINGLE_QUOTED = re.compile(r"'[^']*'")
_LIST_OPERATOR = re.compile(r"&&|\|\||;")


class _Pattern(NamedTuple):
    expression: regex.Pattern[str]
    name: str
    breach: Breach


class _Rules(NamedTuple):
    patterns: list[_Pattern]
    safe_pipe_targets: frozenset[str]
    disabled: frozenset[str]


def read_command(request: Request) -> Ruling:
    call, host = tool_call(request), host_of(request)
    if not call.is_guarded(request.policy, SHELL_TOOLS):
        return NOT_GUARDED
    rule_sets = [rules for file in host.rule_files if (rules := load(file, _read_rules))]
    source = shell_source(call)
    script = shell_script(call, source, host)
    disabled = {category for rules in rule_sets for category in rules.disabled}
    breach = next((breach for breach in breaches(script) if breach.category not in disabled), None)
    for rules in rule_sets:
        breach = _matching(rules, source, script) or breach
    if breach:
        return Ruling(Reason.RULE, f"Rule {breach.category}: {breach.message}")
    return UNKNOWN_PROGRAM if script.runs_unknown_program else Ruling(Reason.CLEAN, passed(host))


def _matching(rules: _Rules, source: str, script: Script) -> Breach | None:
    """Patterns see the text as typed less its single-quoted parts, and each command as it would run."""
    typed = _SINGLE_QUOTED.sub("''", source)
    texts = [typed, *map(str.strip, _LIST_OPERATOR.split(typed))]
    for command in script.commands:
        texts.append(" ".join([command.program, *("''" if " " in arg else arg for arg in command.args)]))
    piped_into = {command.program for command in script.commands if command.stdin}
    only_safe_pipes = bool(piped_into) and piped_into <= rules.safe_pipe_targets
    matcher = Matcher()
    for text in dict.fromkeys(texts):
        for pattern in rules.patterns:
            excused = only_safe_pipes and pattern.breach.category == "pipe_to_shell"
            if not excused and matcher.search(pattern.expression, text, pattern.name):
                return pattern.breach
    return None


def _read_rules(document: Document) -> _Rules:
    document.get((), dict)
    patterns, allowance = [], Allowance()
    for index in range(len(document.get(("patterns",), list))):
        place = ("patterns", index)
        document.get(place, dict)
        name = f"Pattern {index + 1} of {document.path}"
        try:
            allowance.check()
            expression = compile_javascript(document.get((*place, "regex"), str))
        except ValueError as error:
            document.fail((*place, "regex"), f"the regular expression is not valid ({error})")
        category = document.get((*place, "category"), str, "").strip() or "custom"
        message = document.get((*place, "message"), str, "") or f"{name} forbids this. Ask the operator."
        patterns.append(_Pattern(expression, name, Breach(category, message)))
    disabled = document.strings(("disabled_categories",), [])
    for index, category in enumerate(disabled):
        if category not in CATEGORIES:
            document.fail(("disabled_categories", index), f"a category is one of {', '.join(CATEGORIES)}")
    return _Rules(patterns, frozenset(document.strings(("safe_pipe_targets",), [])), frozenset(disabled))
