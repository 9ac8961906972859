"""Reads OpenRouter's answer as a score, or as a failure that says what to do next.

No word of a reply is passed on: error messages and their metadata can echo the scanned text.
"""

import json
import math
import re
from typing import Any

from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge

MAX_ATTEMPTS = 3


class Failure(CannotJudge):
    """One attempt's failure. `attempts` is how many a call may make when they end like this."""

    def __init__(self, reason: Reason, detail: str, attempts: int = 1, retry_after: float = 0) -> None:
        super().__init__(reason, detail)
        self.attempts = attempts
        self.retry_after = retry_after

    @property
    def may_be_the_service(self) -> bool:
        return self.attempts == MAX_ATTEMPTS or self.reason is Reason.DETECTOR_UNAVAILABLE


class Rejected(Failure):
    """No provider takes the request as it stands."""


class UnknownModel(Failure):
    pass


_CODE_FENCE = re.compile(r"\s*```(?:json)?(.*)```\s*", re.DOTALL | re.IGNORECASE)
_REFUSALS = {
    400: "OpenRouter rejected the request (400): the text is too long or not allowed, or a setting is wrong.",
    402: "OpenRouter wants payment (402): the account or the key has too little credit.",
    403: "OpenRouter refused (403): moderation or a guardrail flagged the text, or the budget is spent.",
    404: "OpenRouter has no endpoint (404) for this model, text length, temperature and privacy setting.",
    413: "The text is too large for OpenRouter (413).",
}


def parse(body: bytes) -> dict[str, Any]:
    """Empty unless the body is a JSON object."""
    try:
        return _object(json.loads(body))
    except (ValueError, RecursionError):
        return {}


def cost_of(reply: dict[str, Any]) -> float:
    return max(_number(_object(reply.get("usage")).get("cost")) or 0.0, 0.0)


def reasoned(reply: dict[str, Any]) -> bool:
    message = _object(_choice(reply).get("message"))
    counts = _object(_object(reply.get("usage")).get("completion_tokens_details"))
    unseen = ran_out(reply) and not message.get("content")
    return bool(message.get("reasoning") or _number(counts.get("reasoning_tokens")) or unseen)


def ran_out(reply: dict[str, Any]) -> bool:
    return _choice(reply).get("finish_reason") == "length"


def score_of(status: int, retry_after: str | None, reply: dict[str, Any]) -> float:
    choice = _choice(reply)
    error = reply.get("error") if reply.get("error") is not None else choice.get("error")
    if status != 200 or error is not None:
        raise _failure(status, retry_after, _object(error))
    if not reply:
        raise Failure(Reason.DETECTOR_ERROR, "OpenRouter's answer was cut short.", MAX_ATTEMPTS)
    message, finish = _object(choice.get("message")), choice.get("finish_reason")
    if message.get("refusal") or finish == "content_filter":
        raise Failure(Reason.DETECTOR_ERROR, "The model declined to judge the text.")
    if choice and finish != "stop":
        raise Failure(Reason.DETECTOR_ERROR, "The model did not finish its answer.")
    if not message.get("content"):
        raise Failure(Reason.DETECTOR_ERROR, "The model's answer was empty.", attempts=2)
    return _validated(message["content"])


def _choice(reply: dict[str, Any]) -> dict[str, Any]:
    choices = reply.get("choices")
    return _object(choices[0]) if isinstance(choices, list) and choices else {}


def _validated(content: Any) -> float:
    # Only a fence around the whole answer: a verdict amid prose could be one quoted from the text.
    if isinstance(content, str) and (fenced := _CODE_FENCE.fullmatch(content)):
        content = fenced[1]
    try:
        answer = _object(json.loads(content, object_pairs_hook=_without_repeats))
    except (ValueError, TypeError, RecursionError):
        answer = {}
    injection, score = answer.get("injection"), _number(answer.get("score"))
    if not isinstance(injection, bool) or score is None or not 0 <= score <= 1:
        raise Failure(Reason.DETECTOR_ERROR, "The model's answer was not a valid verdict.")
    # An answer that contradicts itself is taken at its worse half.
    return max(score, 1 - score) if injection else score


def _failure(status: int, retry_after: str | None, error: dict[str, Any]) -> Failure:
    code = int(_number(error.get("code")) or 0) if status == 200 else status
    wait = _seconds(retry_after) or _seconds(_object(error.get("availability")).get("retry_after"))
    in_flight = _object(error.get("metadata")).get("limit_source") == "openrouter_in_flight_budget"
    if code == 429 or (code == 402 and (in_flight or wait)):
        attempts = MAX_ATTEMPTS if code == 429 or wait else 1
        return Failure(Reason.OVERLOADED, f"OpenRouter is limiting this key's rate ({code}).", attempts, wait)
    if code in (408, 504, 524):
        return Failure(Reason.TIMEOUT, f"OpenRouter timed out ({code}).", MAX_ATTEMPTS, wait)
    if code in (500, 502, 503, 529):
        return Failure(Reason.DETECTOR_UNAVAILABLE, f"OpenRouter is failing ({code}).", MAX_ATTEMPTS, wait)
    if code == 401:
        return Failure(Reason.DETECTOR_UNAVAILABLE, "OpenRouter no longer accepts the API key (401).")
    if code == 400 and "not a valid model" in str(error.get("message")):
        return UnknownModel(Reason.DETECTOR_ERROR, "OpenRouter does not know this model (400).")
    label = f" ({code})" if 100 <= code <= 599 else ""
    kind = Rejected if code in (400, 404, 422) else Failure
    return kind(Reason.DETECTOR_ERROR, _REFUSALS.get(code, f"OpenRouter answered with an error{label}."))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    return fields if len(fields) == len(pairs) else {}


def _object(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _number(value: Any) -> float | None:
    # The comparison leaves out NaN, and integers too large for a float.
    return float(value) if type(value) in (int, float) and abs(value) < 1e15 else None


def _seconds(value: Any) -> float:
    try:
        seconds = float(value)
    except (TypeError, ValueError, OverflowError):
        return 0
    return max(seconds, 0) if math.isfinite(seconds) else 0
