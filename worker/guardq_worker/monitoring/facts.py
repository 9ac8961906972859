"""One entry of the trail in words, for `guardq tail ID` and the dashboard's page. None is printable yet."""

from collections.abc import Sequence

from guardq.verdict import Action, Reason
from guardq_worker.monitoring.events import Event


def facts_of(event: Event) -> dict[str, str]:
    verdict, entry = event.verdict, event.entry
    if entry.answer:
        facts: dict[str, object] = {"answer": f"{entry.answer}, to the question that this verdict raised"}
    else:
        facts = _verdict_facts(event)
    facts |= {
        "gateway": entry.gateway,
        "agent": entry.agent_id,
        "took": not entry.answer and f"{verdict.ms:g} ms",
        "written by": "a worker" if event.source == "worker" else "an adapter, on its own word",
    }
    return {name: str(value) for name, value in facts.items() if value}


def allow_command(events: Sequence[Event]) -> str | None:
    """For the entries of one id, where an exception could pass it."""
    verdicts = [event.verdict for event in events if event.source == "worker"]
    if len(verdicts) != 1 or verdicts[0].action is Action.PASS:
        return None
    return f"guardq allow {verdicts[0].id}" if verdicts[0].reason in (Reason.INJECTION, Reason.RULE) else None


def _verdict_facts(event: Event) -> dict[str, object]:
    verdict, entry = event.verdict, event.entry
    limits = (("warn", entry.warn_at), ("cut", entry.redact_at), ("block", entry.block_at))
    notes = {
        " (monitor mode: not enforced)": entry.mode == "monitor",
        ", and the owner may overrule it": verdict.ask,
        ", and the rest can be delivered": verdict.cuts,
    }
    return {
        "action": verdict.action + "".join(note for note, holds in notes.items() if holds),
        "reason": f"{verdict.reason}: {verdict.detail}",
        "rules": ", ".join(event.rules),
        "guard": verdict.guard,
        "detector": verdict.detector,
        "score": None if verdict.score is None else f"{verdict.score:.4f}",
        "thresholds": ", ".join(f"{name} at {at:g}" for name, at in limits if at is not None),
        "worst part": verdict.span and "characters {:,} to {:,}".format(*verdict.span),
        "cuts": ", ".join(f"{cut.start:,} to {cut.end:,}" for cut in verdict.cuts),
        "excerpt": entry.excerpt,
        **event.context,
        "owner": entry.owner and "yes",
    }
