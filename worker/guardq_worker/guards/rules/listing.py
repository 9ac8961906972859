"""The rules that a request's policy and rule files put in force."""

from collections.abc import Iterator
from typing import NamedTuple

from guardq.request import Request
from guardq.verdict import Guard
from guardq_worker.guards.rules import catalog
from guardq_worker.guards.rules.calls import host_of
from guardq_worker.guards.rules.catalog import Rule
from guardq_worker.guards.rules.command import command_rules_in
from guardq_worker.guards.rules.path_rules import file_rules_in
from guardq_worker.guards.rules.policy_check import check_policy


class Listed(NamedTuple):
    guard: Guard
    id: str
    category: str
    message: str
    patterns: tuple[str, ...]
    built_in: bool
    off: str | None  # what switches it off


def list_rules(request: Request) -> Iterator[Listed]:
    """Raises CannotJudge if the policy or a rule file is not valid."""
    guard, policy = request.guard, request.policy
    check_policy(guard, policy)
    own, replaced = _own_rules(request)
    for rule in catalog.rules_of(guard):
        off = replaced.get(rule.id)
        if rule.id in policy.allow_rules:
            off = "allowRules"
        elif policy.preset and not rule.coding:
            off = "preset"
        patterns = catalog.FILE_PATTERNS.get(rule.id, ())
        yield Listed(guard, rule.id, rule.category, rule.message, patterns, True, off)
    for rule, patterns in own:
        yield Listed(guard, rule.id, rule.category, rule.message, patterns, False, None)


def _own_rules(request: Request) -> tuple[list[tuple[Rule, tuple[str, ...]]], dict[str, str]]:
    """The user's rules with their patterns, and the built-in ones that other keys switch off."""
    guard, policy, host = request.guard, request.policy, host_of(request)
    own: list[tuple[Rule, tuple[str, ...]]] = []
    off: dict[str, str] = {}
    for file in host.rule_files:
        if guard is Guard.COMMAND and (commands := command_rules_in(file)):
            own += [(each.rule, (each.source,)) for each in commands.patterns]
            off |= {
                rule.id: "disabled_categories"
                for rule in catalog.rules_of(guard)
                if rule.category in commands.disabled
            }
        elif guard is Guard.FILE and (files := file_rules_in(file, host)):
            own += [(rule, tuple(patterns)) for rule, patterns in files.patterns.items() if patterns]
            off |= dict.fromkeys(
                () if file.for_agent else (*catalog.FILE_PATTERNS, catalog.ENV_FROM_TEMPLATE.id), "rule file"
            )
    if guard is Guard.NETWORK:
        if policy.blocked_patterns is not None:
            own += [
                (Rule("blockedPatterns", "blockedPatterns", ""), (each,)) for each in policy.blocked_patterns
            ]
            off |= {
                rule.id: "blockedPatterns"
                for rule in (catalog.SEND_DATA, catalog.NETWORK_BASE64, catalog.RUN_DOWNLOAD)
            }
        if not policy.block_direct_ip:
            off[catalog.DIRECT_IP.id] = "blockDirectIp"
        if not policy.resolve_dns:
            off |= dict.fromkeys((catalog.PRIVATE_ANSWER.id, catalog.UNRESOLVED_HOST.id), "resolveDns")
    return own, off
