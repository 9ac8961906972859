"""One entry of the audit trail."""

from guardq.cuts import Cut
from guardq.record import Record
from guardq.request import Request
from guardq.verdict import TEXT_GUARDS, Breach, Verdict

AUDIT_FIELD = "entry"
ADAPTER_AUDIT_LENGTH = 10_000


class AuditEntry(Record):
    verdict: Verdict
    gateway: str = ""
    agent_id: str | None = None
    mode: str = "enforce"
    warn_at: float | None = None
    block_at: float | None = None
    # Keyed digests of the parts that did not pass, by which `guardq allow` can excuse them.
    digests: tuple[str, ...] | None = None
    excerpt: str | None = None  # only where the operator has turned excerpts on


def _without_text(verdict: Verdict) -> Verdict:
    """A place's path is made of the payload's keys, so only its span is kept."""
    if not (verdict.paths or verdict.cuts or verdict.breaches):
        return verdict
    cuts = tuple(Cut(start=cut.start, end=cut.end) for cut in verdict.cuts)
    breaches = tuple(Breach(rule=breach.rule) for breach in verdict.breaches)
    return verdict.model_copy(update={"paths": (), "cleaned": None, "cuts": cuts, "breaches": breaches})


def audit_json(request: Request, verdict: Verdict, excerpt: str | None = None) -> str:
    scored = request.guard in TEXT_GUARDS
    entry = AuditEntry(
        verdict=_without_text(verdict),
        gateway=request.gateway,
        agent_id=request.agent_id,
        mode=request.policy.mode,
        warn_at=request.policy.warn_at(request.guard),
        block_at=request.policy.block_at(request.guard) if scored else None,
        excerpt=excerpt,
    )
    return entry.model_dump_json(exclude_none=True)
