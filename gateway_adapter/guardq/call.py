"""One call to `check`: its request, its deadline, and the single verdict that it ends with."""

import hashlib
import logging
import os
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from guardq.conversations import Conversations
from guardq.cuts import apply_cuts
from guardq.filters import skip_detail
from guardq.host import describe_host
from guardq.job import job_data
from guardq.limits import limit_exceeded
from guardq.policy import Policy
from guardq.request import MAX_NAME_CHARS, Request
from guardq.verdict import Guard, Reason, Verdict

log = logging.getLogger("guardq")
log.addHandler(logging.NullHandler())

_POLICY_KEYS = frozenset(Policy.model_fields)


def new_id() -> str:
    return os.urandom(16).hex()


def gateway_name(given: str | None) -> str:
    """The trail is filtered by it, and workers share their time among names."""
    if given is not None and not 0 < len(given) <= MAX_NAME_CHARS:
        raise ValueError(f"A gateway's name is 1 to {MAX_NAME_CHARS} characters long.")
    return given or socket.gethostname()[:64] or "gateway"


class Call:
    """Making one raises only for a programmer's mistake."""

    def __init__(
        self,
        guard: str,
        payload: str | Mapping[str, Any],
        policy_keys: dict[str, Any],
        *,
        gateway: str,
        agent_id: str | None,
        cwd: str | None,
        session_id: str | None = None,
        sender: str | None = None,
        owner: bool | None = None,
        conversations: Conversations | None = None,
    ) -> None:
        self._began = time.monotonic()
        self._outcomes: list[Verdict] = []
        self.on_settled: Callable[[], object] = lambda: None
        self._conversations = conversations or Conversations()
        speaker = _speaker(session_id, sender, owner)
        if guard == Guard.FLOW and session_id:
            speaker["memory"] = self._conversations.memory_of(session_id)
        self.request = request = _request(guard, payload, policy_keys, gateway, agent_id, cwd, speaker)
        self.timeout_s = request.policy.timeout_for(request.guard) / 1000
        self.deadline = self._began + self.timeout_s
        self.data = b""  # stays empty when no worker is needed
        if detail := skip_detail(request):
            self.settle(request.unscored(Reason.SKIPPED, detail))
        elif detail := limit_exceeded(request.payload):
            self.settle(request.unscored(Reason.TOO_LARGE, detail))
        else:
            self.data = job_data(request)

    @property
    def verdict(self) -> Verdict | None:
        return self._outcomes[0] if self._outcomes else None

    def time_left(self) -> float:
        return self.deadline - time.monotonic()

    def settle(self, verdict: Verdict) -> Verdict:
        """The caller's timer and the exchange race. The first verdict stands, and is returned to both."""
        self._outcomes.append(verdict)
        if self._outcomes[0] is verdict:
            self.on_settled()
        return self._outcomes[0]

    def timed_out(self) -> Verdict:
        detail = f"No verdict came within {self.timeout_s * 1000:.0f} ms."
        return self.request.unscored(Reason.TIMEOUT, detail)

    def timed(self, verdict: Verdict) -> Verdict:
        return verdict.model_copy(
            update={"ms": round((time.monotonic() - self._began) * 1000, 2), "paths": (), "cleaned": None}
        )

    def conclude(self) -> Verdict:
        """Ends the call now, with whatever it has."""
        verdict = self.timed(self.verdict or self.settle(self.timed_out()))
        if verdict.cuts and verdict.blocked:
            with suppress(ValueError):  # with no `cleaned`, all of it is withheld
                verdict = verdict.model_copy(
                    update={"cleaned": apply_cuts(self.request.payload, verdict.cuts)}
                )
        self._conversations.count(self.request, taken=not verdict.failed)
        if self.request.policy.wants_logged(verdict):
            log.warning(
                "%s %s %s id=%s: %s",
                verdict.guard,
                verdict.action,
                verdict.reason,
                verdict.id,
                verdict.detail,
            )
        return verdict


def _speaker(session_id: str | None, sender: str | None, owner: bool | None) -> dict[str, Any]:
    channel, colon, _ = (sender or "").partition(":")
    names = {"session_id": session_id, "sender": sender, "channel": colon and channel}
    known: dict[str, Any] = {key: bounded_name(name) for key, name in names.items() if name}
    return known | {"owner": owner} if owner else known


def bounded_name(name: str) -> str:
    """Strangers choose these, so none is refused, and two long ones stay different."""
    raw = name.encode(errors="backslashreplace")
    if len(name := raw.decode()) <= MAX_NAME_CHARS:
        return name
    return f"{name[: MAX_NAME_CHARS - 33]}~{hashlib.sha256(raw).hexdigest()[:32]}"


def _request(
    name: str,
    payload: object,
    policy_keys: dict[str, Any],
    gateway: str,
    agent_id: str | None,
    cwd: str | None,
    speaker: dict[str, Any],
) -> Request:
    try:
        guard = Guard(name)
    except ValueError:
        raise ValueError(f"Unknown guard {name!r}. The guards are {', '.join(Guard)}.") from None
    if unknown := policy_keys.keys() - _POLICY_KEYS:
        known = ", ".join(sorted(_POLICY_KEYS))
        raise TypeError(f"Unknown policy key {min(unknown)!r}. The keys are {known}.")
    if isinstance(payload, Mapping):
        payload = dict(payload)
    elif not isinstance(payload, str):
        raise TypeError(f"Give text or a hook payload (a dict), not {type(payload).__name__}.")
    policy = Policy(**policy_keys)
    known_here: dict[str, Any] = speaker | ({} if agent_id is None else {"agent_id": agent_id})
    if guard in (Guard.FILE, Guard.COMMAND):
        known_here["host"] = describe_host(guard, policy, agent_id, cwd)
    return Request(id=new_id(), guard=guard, payload=payload, policy=policy, gateway=gateway, **known_here)
