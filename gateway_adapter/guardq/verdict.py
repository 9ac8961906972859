"""The answer to a request, and the one table that says what a failure does."""

from enum import StrEnum
from typing import Any

from pydantic import Field

from guardq.cuts import Cut, Place
from guardq.guards import RULE_GUARDS as RULE_GUARDS
from guardq.guards import TEXT_GUARDS as TEXT_GUARDS
from guardq.guards import Guard as Guard
from guardq.record import FORMAT_VERSION, Record


class Action(StrEnum):
    PASS = "pass"
    WARN = "warn"
    BLOCK = "block"


class Reason(StrEnum):
    CLEAN = "clean"
    SKIPPED = "skipped"
    INJECTION = "injection"
    RULE = "rule"
    URL_REFUSED = "url_refused"
    TIMEOUT = "timeout"
    OVERLOADED = "overloaded"
    TOO_LARGE = "too_large"
    BAD_REQUEST = "bad_request"
    DETECTOR_ERROR = "detector_error"
    FETCH_FAILED = "fetch_failed"
    NO_WORKER = "no_worker"
    REDIS_UNAVAILABLE = "redis_unavailable"
    DETECTOR_UNAVAILABLE = "detector_unavailable"


_PASSING = frozenset({Reason.CLEAN, Reason.SKIPPED})
_ON_MERIT = _PASSING | {Reason.INJECTION, Reason.RULE, Reason.URL_REFUSED}
# Neither a text nor its sender can cause these, so they alone may fail open.
_OUTAGES = frozenset({Reason.NO_WORKER, Reason.REDIS_UNAVAILABLE, Reason.DETECTOR_UNAVAILABLE})


def action_for(reason: Reason, *, fail_open: bool) -> Action:
    """The action for a verdict that no score decides."""
    passes = reason in _PASSING or (fail_open and reason in _OUTAGES)
    return Action.PASS if passes else Action.BLOCK


def _is_absent(value: object) -> bool:
    return not value


class Breach(Record):
    """One rule that a request broke."""

    rule: str  # its stable id
    message: str = ""  # holds nothing of the payload
    place: Place | None = Field(default=None, exclude_if=_is_absent)


class Verdict(Record):
    v: int = FORMAT_VERSION
    id: str
    guard: Guard
    action: Action
    score: float | None = Field(default=None, ge=0, le=1)
    reason: Reason
    detail: str = ""
    detector: str | None = None
    ms: float = 0
    # Where the worst part lay, in characters of the text that was read.
    span: tuple[int, int] | None = None
    # A `file` pass holds only if none of these is a link or a glob. The adapter checks, then drops them.
    paths: tuple[str, ...] = Field(default=(), exclude_if=_is_absent)
    breaches: tuple[Breach, ...] = Field(default=(), exclude_if=_is_absent)
    # The owner may overrule this block.
    ask: bool = Field(default=False, exclude_if=_is_absent)
    # With these made, the payload of a block is safe to deliver.
    cuts: tuple[Cut, ...] = Field(default=(), exclude_if=_is_absent)
    # The payload with its cuts made. The adapter fills it in, so it is never in Redis.
    cleaned: Any = Field(default=None, repr=False, exclude_if=lambda cleaned: cleaned is None)

    @property
    def blocked(self) -> bool:
        return self.action is Action.BLOCK

    @property
    def failed(self) -> bool:
        """True when the guard could not judge, whatever the action."""
        return self.reason not in _ON_MERIT
