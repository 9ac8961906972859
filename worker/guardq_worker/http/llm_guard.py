"""llm-guard's prompt routes. Whatever is not a pass or a warning is a 200 with `is_valid` false."""

import time
from functools import partial
from typing import Any

from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response

from guardq.policy import Policy
from guardq.verdict import Guard, Verdict
from guardq_worker.http.checker import Checker
from guardq_worker.http.wire import TooLarge, json_response, parse_body, receive_body, work_on

GATEWAY = "llm-guard"
ID_HEADER = "x-guardq-id"

_SCANNER = "PromptInjection"


class PromptRequest(BaseModel):
    """`scanners_suppress` is accepted and ignored: a caller cannot switch the scan off."""

    prompt: str


async def scan_prompt(checker: Checker, request: Request, *, analyze: bool = False) -> Response:
    try:
        body, arrived = await receive_body(request, checker.options.max_body_bytes), time.monotonic()
        prompt = (await work_on(body, partial(parse_body, model=PromptRequest))).prompt
    except TooLarge:
        return _answer("" if analyze else None, False, {_SCANNER: 1.0})
    echo = prompt if analyze else None
    if not prompt.strip():
        return _answer(echo, True, {} if analyze else {_SCANNER: -1.0})
    verdict = await checker.check(GATEWAY, Guard.CHANNEL, {"text": prompt}, since=arrived)
    if analyze and verdict.blocked and (verdict.cleaned or checker.options.redact):
        echo = (
            verdict.cleaned["text"] if verdict.cleaned else ""
        )  # always safe to use, whatever `is_valid` says
    threshold = Policy(**checker.options.policy_for(Guard.CHANNEL)).block_at(Guard.CHANNEL)
    response = _answer(echo, not verdict.blocked, {_SCANNER: risk_score(verdict, threshold)})
    response.headers[ID_HEADER] = verdict.id
    return response


def risk_score(verdict: Verdict, threshold: float) -> float:
    """llm-guard's scale: the distance from the threshold, from -1 to 1, and positive when flagged."""
    if verdict.score is None:
        return 1.0 if verdict.blocked else -1.0
    distance = verdict.score - threshold
    if verdict.blocked:  # never rounded down to 0, for clients that test the sign
        return max(0.1, round(distance / (1 - threshold), 1)) if threshold < 1 else 1.0
    return round(distance / threshold, 1) or 0.0


def _answer(echo: str | None, valid: bool, scanners: dict[str, float]) -> Response:
    answer: dict[str, Any] = {"is_valid": valid, "scanners": scanners}
    return json_response(answer if echo is None else {**answer, "sanitized_prompt": echo})
