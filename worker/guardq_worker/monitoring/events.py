"""An entry of the audit trail, as far as it can be believed."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import ValidationError

from guardq.audit import AuditEntry
from guardq.request import MAX_NAME_CHARS
from guardq.verdict import Verdict

Source = Literal["worker", "adapter"]

OUTCOMES = ("pass", "warn", "block", "wouldBlock", "failed")  # of a verdict

_MAX_ENTRY_BYTES = 64_000
_MAX_DETAIL_CHARS = 300
_MAX_ID_CHARS = 64
_MAX_MS = 3_600_000


@dataclass(frozen=True, slots=True)
class Event:
    at: float  # seconds, by Redis's clock
    source: Source
    entry: AuditEntry

    @property
    def verdict(self) -> Verdict:
        return self.entry.verdict

    @property
    def is_answer(self) -> bool:
        """The owner's answer to a verdict that has an entry of its own."""
        return self.entry.answer is not None

    @property
    def outcome(self) -> str:
        """The action; or `failed`, `wouldBlock` for a block in monitor mode, or `answer`."""
        if self.is_answer:
            return "answer"
        if self.verdict.failed:
            return "failed"
        return (
            "wouldBlock"
            if self.verdict.blocked and self.entry.mode == "monitor"
            else self.verdict.action.value
        )

    @property
    def rules(self) -> list[str]:
        return [breach.rule for breach in self.verdict.breaches]

    @property
    def context(self) -> dict[str, str]:
        """Strangers choose these."""
        entry = self.entry
        names = {
            "session": entry.session_id,
            "sender": entry.sender,
            "channel": entry.channel,
            "tool": entry.tool,
            "host": entry.host,
        }
        return {kind: name for kind, name in names.items() if name}

    def as_json(self) -> dict[str, Any]:
        return {
            "time": datetime.fromtimestamp(self.at, UTC).isoformat(timespec="milliseconds"),
            **self.verdict.model_dump(mode="json"),
            **self.entry.model_dump(mode="json", exclude={"verdict"}),
            "rules": self.rules,
            "source": self.source,
        }


def read_event(raw: bytes | None, at: float, source: Source) -> Event | None:
    """None for an entry that is malformed, or that its writer had no business writing."""
    if not raw or len(raw) > _MAX_ENTRY_BYTES:
        return None
    try:
        entry = AuditEntry.model_validate_json(raw)
    except ValidationError:
        return None
    if source == "worker":
        return Event(at, source, entry)
    return Event(at, source, _as_claimed(entry)) if entry.verdict.failed or entry.answer else None


def _as_claimed(entry: AuditEntry) -> AuditEntry:
    """Any gateway can write to the adapters' stream, so no score, rule or excerpt is taken from it."""
    claimed = entry.verdict
    verdict = Verdict(
        id=claimed.id[:_MAX_ID_CHARS],
        guard=claimed.guard,
        action=claimed.action,
        reason=claimed.reason,
        detail=claimed.detail[:_MAX_DETAIL_CHARS],
        ms=min(max(claimed.ms, 0), _MAX_MS),
    )
    return AuditEntry(
        verdict=verdict,
        gateway=entry.gateway[:MAX_NAME_CHARS],
        agent_id=entry.agent_id and entry.agent_id[:MAX_NAME_CHARS],
        mode="monitor" if entry.mode == "monitor" else "enforce",
        answer=entry.answer,
    )
