"""Telling an outage, which may fail open, from load, which never does."""

import math
import time
from dataclasses import dataclass, field

from redis import exceptions
from redis.sentinel import MasterNotFoundError

from guardq.faults import TOO_MANY_CLIENTS, Fault, fault_from
from guardq.link import SILENCE_S
from guardq.probe import Probe, State
from guardq.verdict import Guard, Reason

_NEVER = (-math.inf, -math.inf)
_HANGS_UP = Fault(Reason.OVERLOADED, "Redis is up, but keeps closing this call's connection.")


@dataclass
class Traffic:
    """What one client's calls have learnt between them."""

    probes: tuple[Probe, Probe] | None = None  # for the server, and for its sentinels
    calls: set[object] = field(default_factory=set)  # in flight
    heard_at: float = -math.inf  # when Redis last answered, or took a connection
    # For each guard: when its last verdict came, and when the newest job that has had one was sent.
    progress: dict[Guard, tuple[float, float]] = field(default_factory=dict)
    unserved: set[Guard] = field(default_factory=set)  # the guards last found with no worker

    def note_life(self) -> None:
        self.heard_at = time.monotonic()

    def note_verdict(self, guard: Guard, sent_at: float) -> None:
        _, newest = self.progress.get(guard, _NEVER)
        self.progress[guard] = (time.monotonic(), max(newest, sent_at))
        self.unserved.discard(guard)

    def served_since(self, guard: Guard, moment: float) -> bool:
        return self.progress.get(guard, _NEVER)[0] > moment

    def has_overtaken(self, guard: Guard, sent_at: float) -> bool:
        return self.progress.get(guard, _NEVER)[1] > sent_at


class Failures:
    """One call's run of failed attempts to reach Redis."""

    def __init__(self, traffic: Traffic, patience_s: float) -> None:
        self.in_a_row = 0
        self._traffic = traffic
        self._patience_s = patience_s
        self._call_began = self._first_at = self._last_at = time.monotonic()

    def add(self, error: Exception) -> Fault | None:
        """The fault that ends the call, or None to try again."""
        fault, now, previous_at = fault_from(error), time.monotonic(), self._last_at
        if not fault.may_heal:
            return fault
        if fault.reason is not Reason.REDIS_UNAVAILABLE:
            self.in_a_row = 0
            return None
        self.in_a_row, self._last_at = self.in_a_row + 1, now
        if self.in_a_row == 1:
            self._first_at = previous_at = now
        lasting = now - self._first_at >= self._patience_s
        if fault.proven or not self._traffic.probes:
            return fault if lasting else None
        of_sentinels = isinstance(error, MasterNotFoundError)
        sighting = self._traffic.probes[of_sentinels].look()
        if sighting is None or sighting.at < previous_at:
            return None
        if sighting.state is State.FULL:
            return TOO_MANY_CLIENTS
        if not lasting:
            return None
        if sighting.state is State.UP:
            return None if of_sentinels or isinstance(error, exceptions.TimeoutError) else _HANGS_UP
        only_busy = (
            sighting.state is State.NO_ANSWER and self._traffic.heard_at > self._call_began - SILENCE_S
        )
        return None if only_busy else fault
