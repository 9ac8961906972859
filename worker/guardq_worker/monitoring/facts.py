"""One entry of the trail in words, for `guardq tail ID` and the dashboard's page. None is printable yet."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from guardq.verdict import Action
from guardq_worker.errors import UsageError
from guardq_worker.monitoring.events import Event
from guardq_worker.policy.narrowest import narrowest_exception


class Remedy(NamedTuple):
    command: str
    obstacle: str | None  # why it would refuse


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


def remedy_for(events: Sequence[Event]) -> Remedy | None:
    """For the entries of one id. None unless a worker warned or blocked on merit."""
    verdicts = [event for event in events if not event.is_answer]
    event = next((one for one in verdicts if one.source == "worker" and not one.verdict.failed), None)
    if not event or event.verdict.action is Action.PASS:
        return None
    command = f"guardq allow {event.verdict.id}"
    if len(verdicts) > 1:
        return Remedy(command, "That id stands more than once in the trail.")
    try:
        narrowest_exception(event.entry, datetime.now(UTC), None)
    except UsageError as error:
        return Remedy(command, str(error))
    return Remedy(command, None)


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
