"""Turns the rules that a call breaks into one ruling."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from guardq.cuts import Place
from guardq.policy import Policy
from guardq.request import Request
from guardq.verdict import Breach, Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.base import Ruling
from guardq_worker.guards.rules.catalog import Rule, switched_off
from guardq_worker.openclaw.payloads import walk

_MAX_PLACES = 8  # of one rule. More are given as one place that covers them all


class Finding(NamedTuple):
    rule: Rule
    typed: tuple[str, ...] = ()  # a string of the payload, then ever narrower pieces of it


def rules_off(policy: Policy) -> frozenset[str]:
    try:
        return switched_off(policy.preset, policy.allow_rules)
    except ValueError as error:
        raise CannotJudge(Reason.BAD_REQUEST, f"allowRules is not valid: {error}.") from None


def ruling_on(
    request: Request, findings: Iterable[Finding], passed: str = "No rule applies.", paths: Iterable[str] = ()
) -> Ruling:
    """A block has its `paths` too: a link may lead to a breach that an approval would otherwise hide."""
    off = rules_off(request.policy)
    broken: dict[Rule, dict[tuple[str, ...], None]] = {}
    for rule, typed in findings:
        if not (rule.guards and rule.id in off):
            broken.setdefault(rule, {})[typed] = None
    if not broken:
        return Ruling(Reason.CLEAN, passed, tuple(paths))
    strings = {leaf.text: leaf.path for leaf in walk(request.payload) if not leaf.is_key}
    breaches = tuple(
        Breach(rule=rule.id, message=rule.message, place=place)
        for rule in broken
        for place in _places(list(broken[rule]), strings)
    )
    final = any(rule.fixed for rule in broken)
    detail = " ".join(map(_sentence, broken))
    asks = request.policy.asks_for(request.guard) and not final
    return Ruling(Reason.RULE, detail, () if final else tuple(paths), breaches, asks)


def _sentence(rule: Rule) -> str:
    return f"Rule {rule.category}: {rule.message}" + f" [{rule.id}]" * (rule.id != rule.category)


def _places(
    findings: Sequence[tuple[str, ...]], strings: dict[str, tuple[str | int, ...]]
) -> list[Place | None]:
    if len(findings) > _MAX_PLACES:
        findings = list(dict.fromkeys(typed[:1] for typed in findings))
    if len(findings) > _MAX_PLACES:
        return [None]
    places = (
        _place(typed, strings[typed[0]]) if typed and typed[0] in strings else None for typed in findings
    )
    return list(dict.fromkeys(places))


def _place(typed: tuple[str, ...], path: tuple[str | int, ...]) -> Place:
    """The narrowest piece that stands in the string as it is. Quoting may have changed a narrower one."""
    source, start, end = typed[0], 0, len(typed[0])
    for piece in filter(None, typed[1:]):
        if (at := source.find(piece, start)) >= 0:
            start, end = at, at + len(piece)
    return Place(path=path, start=start, end=end)
