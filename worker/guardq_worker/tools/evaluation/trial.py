"""Send labelled rows through the queues, as a gateway would."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from multiprocessing.pool import ThreadPool
from typing import Any

from guardq import Client, Guard, Policy, Verdict
from guardq.verdict import Reason
from guardq_worker.tools.evaluation.rows import Row

_IN_FLIGHT = 8
# Pages can take many seconds each, and those that wait behind others would use up their deadlines.
_LONG_IN_FLIGHT = 2
_LONG_CHARS = 2000
_PAUSES_S = (0.1, 0.5, 2, 10)


@dataclass(frozen=True)
class Outcome:
    row: Row
    verdict: Verdict
    score: float  # of the worst part of the whole text; 0 if there was nothing to score


def policy_for(
    guard: Guard, threshold: float | None, timeout_ms: int | None, *, redact: bool = False
) -> Policy:
    keys: dict[str, Any] = {"redact": True} if redact else {}
    if threshold is not None:
        keys["redact_threshold" if redact else "sensitivity" if guard is Guard.WEB else "block_threshold"] = (
            threshold
        )
    return Policy(timeout_ms=timeout_ms, **keys)


def run_trial(
    client: Client,
    rows: Sequence[Row],
    threshold: float | None,
    timeout_ms: int | None,
    *,
    redact: bool = False,
) -> Iterator[Outcome]:
    room_for_long = threading.Semaphore(_LONG_IN_FLIGHT)

    def judge_in_turn(row: Row) -> Outcome:
        with room_for_long if len(row.text) > _LONG_CHARS else nullcontext():
            return _judge(client, threshold, timeout_ms, row, redact=redact)

    # Its threads are daemons, so Ctrl-C does not wait for their deadlines.
    with ThreadPool(_IN_FLIGHT) as pool:
        yield from pool.imap(judge_in_turn, rows)


def _judge(
    client: Client, threshold: float | None, timeout_ms: int | None, row: Row, *, redact: bool
) -> Outcome:
    def check(block_at: float | None) -> Verdict:
        policy = policy_for(row.guard, block_at, timeout_ms, redact=redact)
        keys = {name: getattr(policy, name) for name in policy.model_fields_set}
        pauses = iter(_PAUSES_S)
        while True:
            verdict = client.check(row.guard, {"text": row.text}, log_detections=False, **keys)
            if verdict.reason is not Reason.OVERLOADED or (pause := next(pauses, None)) is None:
                return verdict
            time.sleep(pause)

    verdict = check(threshold)
    score = verdict.score or 0.0
    # A scan stops at the first part that blocks, and the curve needs the worst of them all.
    may_have_stopped = verdict.blocked and not redact and verdict.span not in (None, (0, len(row.text)))
    if may_have_stopped and row.guard is not Guard.CONTENT:
        whole = check(1.0)
        if whole.failed:
            return Outcome(row, whole, score)
        score = max(score, whole.score or 0.0)
    return Outcome(row, verdict, score)
