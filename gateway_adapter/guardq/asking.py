"""Queuing one job and waiting for its reply, through whatever goes wrong."""

import math
import time
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from guardq.call import Call
from guardq.job import job_fields
from guardq.keys import Keys
from guardq.link import SILENCE_S, Command
from guardq.outage import Failures, Traffic
from guardq.record import FORMAT_VERSION
from guardq.steps import Reconnect, Send, Steps
from guardq.verdict import Reason, Verdict

POP_SLICE_S = 0.5
RECONNECT_PAUSE_S = 0.1
PATIENCE_S = 1.0
SENTINEL_PATIENCE_S = 5.0

_LONGEST_SLICE_S = 20.0
_SLICE_S_A_CALL = 0.02  # with many calls in flight, pops are longer: about 50 a second between them
_ONE_PACKET_BYTES = 1000


class GaveUp(Exception):
    """The adapter has to make the verdict itself."""

    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict


class _Failed(Exception):
    """A `Send` was answered with an error."""

    def __init__(self, error: Exception) -> None:
        self.error = error


class Asking:
    """Sends the call's job, as often as it takes."""

    def __init__(self, call: Call, keys: Keys, sentinel: bool, traffic: Traffic, connected: bool) -> None:
        self._call, self._keys, self._sentinel, self._traffic = call, keys, sentinel, traffic
        self._connected = connected
        self._sent, self._sent_at = False, 0.0
        self._least_slice_s = POP_SLICE_S
        self._taken = False  # a worker had this job and is gone: the text may be what killed it
        self._found_nobody = False

    def verdict(self) -> Steps[Verdict]:
        call = self._call
        self._sent = self._taken = self._found_nobody = False
        patience = min(SENTINEL_PATIENCE_S if self._sentinel else PATIENCE_S, call.timeout_s / 2)
        failures = Failures(self._traffic, patience)
        while call.time_left() > 0:
            try:
                if (reply := (yield from self._wait_a_slice())) is not None:
                    return _read_reply(call, reply)
                failures.in_a_row = 0
            except _Failed as failed:
                if fault := failures.add(failed.error):
                    raise GaveUp(call.request.unscored(fault.reason, fault.detail)) from None
                self._sent = self._found_nobody = False
                # An idle connection that Redis has closed fails once, and is worth no pause.
                self._connected = False
                yield Reconnect(0 if failures.in_a_row == 1 else min(RECONNECT_PAUSE_S, patience / 4))
        raise GaveUp(call.timed_out())

    def _wait_a_slice(self) -> Steps[bytes | None]:
        call, keys, traffic, request = self._call, self._keys, self._traffic, self._call.request
        if not self._connected:
            yield from self._send(())  # first, or the time to connect would be added to the job's life
            self._connected = True
        if (left := call.time_left()) <= 0:
            return None
        enqueue = []
        if not self._sent:
            enqueue, self._sent_at, self._least_slice_s = (
                _enqueue(call, keys, left),
                time.monotonic(),
                POP_SLICE_S,
            )
        if (reply := (yield from self._pop(enqueue, min(self._slice_s(), left)))) is not None:
            return reply
        if (left := call.time_left()) <= 0:
            return None
        lately = max(self._sent_at, time.monotonic() - min(SILENCE_S, call.timeout_s / 4))
        served = traffic.served_since(request.guard, lately)
        if served and not traffic.has_overtaken(request.guard, self._sent_at):  # the queue is moving
            self._least_slice_s = 4 * self._slice_s()
            return None
        self._least_slice_s = POP_SLICE_S
        # A gateway may not read a job. This is how it learns that the job is still there.
        checks: list[Command] = [("PEXPIRE", keys.job(request.id), math.ceil(left * 1000))]
        if not (self._taken or served):
            checks.append(("PUBSUB", "NUMSUB", keys.presence(request.guard)))
        stored, *counts = yield from self._send(checks)
        if not stored:  # answered this moment, or Redis was emptied
            reply = yield from self._pop([], 0)
            self._sent = False
            return reply
        if counts and counts[0][1] == 0:
            yield from self._withdraw()
        elif counts:
            traffic.unserved.discard(request.guard)
        return None

    def _slice_s(self) -> float:
        crowd = 0 if self._call.request.guard in self._traffic.unserved else len(self._traffic.calls)
        for_the_crowd = min(crowd * _SLICE_S_A_CALL, _LONGEST_SLICE_S / 4)
        return min(max(self._least_slice_s, for_the_crowd), _LONGEST_SLICE_S, self._call.timeout_s / 4)

    def _pop(self, first: list[Command], wait: float) -> Steps[bytes | None]:
        request, wait = self._call.request, max(0.01, round(wait, 3))
        *_, popped = yield from self._send([*first, ("BLPOP", self._keys.reply(request.id), wait)], wait)
        self._sent = True
        if not popped:
            return None
        self._traffic.note_verdict(request.guard, self._sent_at)
        return bytes(popped[1])

    def _withdraw(self) -> Steps[None]:
        """No worker is present. The second time that the job is found untouched, that is the verdict."""
        keys, request = self._keys, self._call.request
        self._traffic.unserved.add(request.guard)
        (removed,) = yield from self._send([("LREM", keys.queue(request.guard), 0, keys.job_id(request.id))])
        if removed and self._found_nobody:
            raise GaveUp(request.unscored(Reason.NO_WORKER, f"No worker serves the {request.guard} guard."))
        self._found_nobody, self._taken = bool(removed), not removed
        if removed or self._sentinel:  # the workers may have followed a failover
            self._sent = self._connected = False
            yield Reconnect()

    def _send(self, commands: Sequence[Command], blocks_for: float = 0) -> Steps[list[Any]]:
        replies: list[Any] | Exception = yield Send(commands, blocks_for)
        if isinstance(replies, Exception):
            raise _Failed(replies)
        if replies:
            self._traffic.note_life()
        return replies


def _enqueue(call: Call, keys: Keys, time_left: float) -> list[Command]:
    request = call.request
    job = keys.job(request.id)
    commands: list[Command] = [
        ("HSET", job, "data", call.data, *job_fields(request, keys)),
        ("PEXPIRE", job, math.ceil(time_left * 1000)),
        ("RPUSH", keys.queue(request.guard), keys.job_id(request.id)),
    ]
    # Text must never be stored without its expiry. One packet arrives whole or not at all.
    return commands if len(call.data) <= _ONE_PACKET_BYTES else [("MULTI",), *commands, ("EXEC",)]


def _read_reply(call: Call, reply: bytes) -> Verdict:
    request = call.request
    try:
        verdict = Verdict.model_validate_json(reply)
        if verdict.id == request.id and verdict.guard is request.guard and verdict.v <= FORMAT_VERSION:
            return verdict
    except ValidationError:
        pass
    raise GaveUp(request.unscored(Reason.DETECTOR_ERROR, "The reply was not a verdict for this request."))
