"""The conversation with Redis that turns a call into a verdict, as docs/wire-format.md gives it.

It does no I/O: it yields steps, and `Client` and `AsyncClient` each carry them out.
"""

from functools import partial

from guardq.asking import PATIENCE_S, POP_SLICE_S, RECONNECT_PAUSE_S, SENTINEL_PATIENCE_S, Asking, GaveUp
from guardq.audit import ADAPTER_AUDIT_LENGTH, AUDIT_FIELD, audit_json
from guardq.call import Call, new_id
from guardq.host import follow_links
from guardq.job import job_data
from guardq.keys import Keys
from guardq.link import Command
from guardq.outage import Traffic
from guardq.plain_paths import are_few_and_plain
from guardq.steps import Compute, Reconnect, Send, Steps, T
from guardq.verdict import Reason, Verdict

__all__ = [
    "PATIENCE_S",
    "POP_SLICE_S",
    "RECONNECT_PAUSE_S",
    "SENTINEL_PATIENCE_S",
    "Compute",
    "Exchange",
    "Reconnect",
    "Send",
    "Steps",
    "T",
    "add_to_trail",
]


class Exchange:
    """Settles a call, then tidies up behind it. `step` is what to do next, or None at the end."""

    def __init__(
        self,
        call: Call,
        keys: Keys,
        *,
        sentinel: bool,
        traffic: Traffic | None = None,
        connected: bool = False,
    ) -> None:
        self._call = call
        self._steps = _settle_and_tidy(
            call, keys, Asking(call, keys, sentinel, traffic or Traffic(), connected)
        )
        self.step: Send | Reconnect | Compute | None = None
        self.advance(None)

    def advance(self, outcome: object) -> None:
        try:
            self.step = self._steps.send(outcome)
        except StopIteration:
            self.step = None
        except Exception as error:  # such as from a server that speaks another protocol
            self.step = None
            detail = f"The adapter failed ({type(error).__name__})."
            self._call.settle(self._call.request.unscored(Reason.DETECTOR_ERROR, detail))


def add_to_trail(keys: Keys, entry: str) -> Command:
    return ("XADD", keys.adapter_audit, "MAXLEN", "~", ADAPTER_AUDIT_LENGTH, "*", AUDIT_FIELD, entry)


def _settle_and_tidy(call: Call, keys: Keys, asking: Asking) -> Steps[None]:
    verdict = call.verdict
    if verdict is None:
        try:
            answer = yield from _ask_following_links(call, asking)
        except GaveUp as gave_up:
            verdict = call.settle(gave_up.verdict)
        else:
            verdict = call.settle(answer)
            if verdict is answer:
                return
    if verdict.reason not in (Reason.SKIPPED, Reason.REDIS_UNAVAILABLE):
        request = call.request
        entry = audit_json(request, call.timed(verdict))
        yield Send(
            [
                ("DEL", keys.job(request.id)),
                ("LREM", keys.queue(request.guard), 0, keys.job_id(request.id)),
                add_to_trail(keys, entry),
            ]
        )


def _ask_following_links(call: Call, asking: Asking) -> Steps[Verdict]:
    verdict = yield from asking.verdict()
    host = call.request.host
    if not (verdict.paths and host) or are_few_and_plain(verdict.paths):
        return verdict
    links = yield Compute(partial(follow_links, verdict.paths, call.deadline))
    if isinstance(links, Exception):
        raise links
    if call.time_left() <= 0:
        raise GaveUp(call.timed_out())
    if not links:
        return verdict
    host = host.model_copy(update={"links": links})
    call.request = call.request.model_copy(update={"id": new_id(), "host": host})
    call.data = job_data(call.request)
    return (yield from asking.verdict())
