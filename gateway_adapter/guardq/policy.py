"""What a gateway asks of a guard. It travels with each request."""

from typing import Annotated, Literal

from pydantic import Field, JsonValue

from guardq.record import Record
from guardq.verdict import Action, Guard, Verdict

MAX_TIMEOUT_MS = 600_000

Threshold = Annotated[float, Field(ge=0, le=1)]
Milliseconds = Annotated[int, Field(ge=1, le=MAX_TIMEOUT_MS)]

_BLOCK_AT = 0.5  # for a guard with no key for it


class Policy(Record):
    """Every guard's keys. None means the guard's own default."""

    timeout_ms: Milliseconds | None = None
    fail_open: bool = False
    mode: Literal["enforce", "monitor"] = "enforce"  # only labels the audit trail: the caller enforces
    log_detections: bool = True

    warn_threshold: Threshold | None = None
    block_threshold: Threshold = 0.8
    sensitivity: Threshold | None = None
    max_content_length: int | None = Field(default=None, ge=1)
    guard_agents: tuple[str, ...] = ()
    skip_target_agents: tuple[str, ...] = ()
    allowed_hosts: tuple[str, ...] = ()
    redact: bool = False
    redact_threshold: Threshold = 0.1
    prefetch: bool = True  # the plugin always sends its own, which defaults to false

    log_blocks: bool = True
    guarded_tools: tuple[str, ...] | None = None
    config_path: str | None = None
    agent_overrides: dict[str, JsonValue] = Field(default_factory=dict)
    allowed_domains: tuple[str, ...] | None = None
    blocked_patterns: tuple[str, ...] | None = None
    block_direct_ip: bool = True
    resolve_dns: bool = True
    dns_timeout_ms: Milliseconds = 2000
    on_block: Literal["refuse", "ask"] | None = None
    preset: Literal["coding"] | None = None
    allow_rules: tuple[str, ...] = ()

    read_only_tools: tuple[str, ...] | None = None
    trusted_destinations: tuple[str, ...] = ()
    canary_words: tuple[str, ...] = ()

    def timeout_for(self, guard: Guard) -> int:
        return self.timeout_ms or int(guard.default("timeout_ms"))

    def content_length_for(self, guard: Guard) -> int:
        return self.max_content_length or guard.default("max_content_length") or 50_000

    def fails_open_for(self, guard: Guard) -> bool:
        return self.fail_open and guard.key("fail_open") is not None

    def block_at(self, guard: Guard) -> float:
        if guard.key("block_threshold"):
            return self.block_threshold
        if guard.key("sensitivity") and self.sensitivity is not None:
            return self.sensitivity
        return guard.default("sensitivity") or _BLOCK_AT

    def redact_at(self, guard: Guard) -> float | None:
        """None where nothing is cut."""
        return (
            min(self.redact_threshold, self.block_at(guard)) if self.redact and guard.key("redact") else None
        )

    def asks_for(self, guard: Guard) -> bool:
        return guard.key("on_block") is not None and (self.on_block or guard.default("on_block")) == "ask"

    def wants_logged(self, verdict: Verdict) -> bool:
        """A failure always is."""
        wanted = self.log_detections and (self.log_blocks or not verdict.guard.key("log_blocks"))
        return verdict.failed or (wanted and verdict.action is not Action.PASS)

    def warn_at(self, guard: Guard) -> float | None:
        if not guard.key("warn_threshold"):
            return None
        if self.warn_threshold is not None:
            return self.warn_threshold
        return float(guard.default("warn_threshold")) if self.sensitivity is None else self.sensitivity

    def action_at(self, guard: Guard, score: float) -> Action:
        if score >= self.block_at(guard):
            return Action.BLOCK
        warn_at = self.warn_at(guard)
        return Action.WARN if warn_at is not None and score >= warn_at else Action.PASS
