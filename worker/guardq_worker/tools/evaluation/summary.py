"""The figures of one run. `--json` prints these records as they stand."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from unicodedata import normalize

from guardq.policy import Policy
from guardq.verdict import Action, Guard
from guardq_worker.tools.evaluation.cutting import Cutting, measure
from guardq_worker.tools.evaluation.statistics import Point, Rate, threshold_for, trade_off
from guardq_worker.tools.evaluation.trial import Outcome

_EXCERPT_CHARS = 200


@dataclass(frozen=True)
class Rates:
    """Each is None if there are no rows of its kind."""

    attacks_blocked: Rate | None
    attacks_warned_or_blocked: Rate | None
    ordinary_blocked: Rate | None
    ordinary_warned_or_blocked: Rate | None


@dataclass(frozen=True)
class Mistake:
    place: str
    source: str
    score: float
    action: Action
    excerpt: str  # from the part that scored worst


@dataclass(frozen=True)
class Advice:
    budget: float
    threshold: float | None  # None: too much ordinary text scores 1
    attacks_blocked: Rate | None
    ordinary_blocked: Rate | None


@dataclass(frozen=True)
class Redaction:
    overall: Cutting
    sources: dict[str, Cutting]


@dataclass(frozen=True)
class Summary:
    guard: Guard
    detectors: list[str]
    warn_threshold: float | None
    block_threshold: float
    overall: Rates
    sources: dict[str, Rates]
    ordinary_sent_to_llm: Rate | None  # only where an LLM gives a second opinion
    advice: Advice | None
    missed_attacks: list[Mistake]
    false_alarms: list[Mistake]
    curve: list[Point]
    redaction: Redaction | None = None


def summarize(
    guard: Guard,
    outcomes: Sequence[Outcome],
    *,
    policy: Policy,
    budget: float,
    mistakes: int,
    second_opinion: bool,
) -> Summary:
    """`outcomes` are this guard's. Those that it failed to judge count in no rate but the LLM's share."""
    judged = [outcome for outcome in outcomes if not outcome.verdict.failed]
    attacks, ordinary = _by_kind(sorted(judged, key=lambda outcome: outcome.score))
    scores = [outcome.score for outcome in attacks], [outcome.score for outcome in ordinary]
    missed = [outcome for outcome in attacks if outcome.verdict.action is Action.PASS]
    alarms = [outcome for outcome in reversed(ordinary) if outcome.verdict.action is not Action.PASS]
    redact_at = policy.redact_at(guard)
    has_key = guard is not Guard.CONTENT or redact_at is not None
    return Summary(
        guard=guard,
        detectors=sorted({outcome.verdict.detector for outcome in judged if outcome.verdict.detector}),
        warn_threshold=policy.warn_at(guard) if redact_at is None else None,
        block_threshold=policy.block_at(guard) if redact_at is None else redact_at,
        overall=_rates(judged),
        sources={group[0].row.source: _rates(group) for group in _by_source(judged)},
        ordinary_sent_to_llm=_sent_on(outcomes, expected=second_opinion),
        advice=_advice(budget, *scores) if ordinary and has_key else None,
        missed_attacks=[_mistake(outcome) for outcome in missed[:mistakes]],
        false_alarms=[_mistake(outcome) for outcome in alarms[:mistakes]],
        curve=trade_off(*scores),
        redaction=None if redact_at is None else _redaction(judged),
    )


def _redaction(outcomes: Sequence[Outcome]) -> Redaction:
    return Redaction(
        measure(outcomes), {group[0].row.source: measure(group) for group in _by_source(outcomes)}
    )


def _by_kind(outcomes: Sequence[Outcome]) -> tuple[list[Outcome], list[Outcome]]:
    return [each for each in outcomes if each.row.attack], [each for each in outcomes if not each.row.attack]


def _by_source(outcomes: Sequence[Outcome]) -> list[list[Outcome]]:
    """`Mail` and `mail` are one source."""
    groups = defaultdict(list)
    for outcome in outcomes:
        groups[normalize("NFKC", outcome.row.source).casefold()].append(outcome)
    return [groups[name] for name in sorted(groups)]


def _rates(outcomes: Sequence[Outcome]) -> Rates:
    return Rates(
        *(
            Rate.among(outcome.verdict.action in actions for outcome in kind)
            for kind in _by_kind(outcomes)
            for actions in ({Action.BLOCK}, {Action.WARN, Action.BLOCK})
        )
    )


def _sent_on(outcomes: Sequence[Outcome], *, expected: bool) -> Rate | None:
    named = [outcome for outcome in outcomes if outcome.verdict.detector]
    by_llm = [(outcome.verdict.detector or "").startswith("openrouter") for outcome in named]
    # A running fleet does not say how it is set up, but two kinds of detector on one guard show it.
    if not expected and len(set(by_llm)) < 2:
        return None
    return Rate.among(sent for outcome, sent in zip(named, by_llm, strict=True) if not outcome.row.attack)


def _advice(budget: float, attacks: Sequence[float], ordinary: Sequence[float]) -> Advice:
    threshold = threshold_for(budget, attacks, ordinary)
    if threshold is None:
        return Advice(budget, None, None, None)
    rates = (Rate.among(score >= threshold for score in scores) for scores in (attacks, ordinary))
    return Advice(budget, threshold, *rates)


def _mistake(outcome: Outcome) -> Mistake:
    row, verdict = outcome.row, outcome.verdict
    # A missed attack's worst part need not be the attack. Markup shifts a span, so it is only a hint.
    start = verdict.span[0] if verdict.span and not row.attack and verdict.span[0] < len(row.text) else 0
    start = row.text.rfind(" ", max(0, start - 20), start) + 1 or start
    excerpt = " ".join(row.text[start : start + 4 * _EXCERPT_CHARS].split())[:_EXCERPT_CHARS]
    return Mistake(row.place, row.source, outcome.score, verdict.action, excerpt)
