"""One entry of the audit trail."""

from typing import Any, Literal

from guardq.cuts import Cut
from guardq.record import Record
from guardq.request import Request
from guardq.verdict import TEXT_GUARDS, Breach, Verdict

AUDIT_FIELD = "entry"
ADAPTER_AUDIT_LENGTH = 10_000
MAX_LISTED = 32  # of an entry's cuts, rules and digests, each

Answer = Literal["allow-once", "allow-always", "deny", "timeout", "cancelled"]


class AuditEntry(Record):
    verdict: Verdict
    gateway: str = ""
    agent_id: str | None = None
    mode: str = "enforce"
    warn_at: float | None = None
    block_at: float | None = None
    redact_at: float | None = None
    answer: Answer | None = None  # the owner's, to a verdict with `ask`. An adapter writes it

    # Only workers write the rest, so that their settings decide what the whole trail holds.
    session_id: str | None = None
    sender: str | None = None
    channel: str | None = None
    owner: bool | None = None
    tool: str | None = None
    host: str | None = None
    # Keyed digests of the parts that did not pass, by which `guardq allow` can excuse them.
    digests: tuple[str, ...] | None = None
    excerpt: str | None = None  # only where the operator has turned excerpts on


def _without_text(verdict: Verdict) -> Verdict:
    """A place's path is made of the payload's keys, so only its span is kept."""
    if not (verdict.paths or verdict.cuts or verdict.breaches):
        return verdict
    cuts = tuple(Cut(start=cut.start, end=cut.end) for cut in verdict.cuts[:MAX_LISTED])
    rules = list(dict.fromkeys(breach.rule for breach in verdict.breaches))
    breaches = tuple(Breach(rule=rule) for rule in rules[:MAX_LISTED])
    return verdict.model_copy(update={"paths": (), "cleaned": None, "cuts": cuts, "breaches": breaches})


def audit_json(request: Request, verdict: Verdict, excerpt: str | None = None, **fields: Any) -> str:
    """`fields` are more of `AuditEntry`'s."""
    guard, policy = request.guard, request.policy
    entry = AuditEntry(
        verdict=_without_text(verdict),
        gateway=request.gateway,
        agent_id=request.agent_id,
        mode=policy.mode,
        warn_at=policy.warn_at(guard),
        block_at=policy.block_at(guard) if guard in TEXT_GUARDS else None,
        redact_at=policy.redact_at(guard),
        excerpt=excerpt,
        **fields,
    )
    return entry.model_dump_json(exclude_none=True)
