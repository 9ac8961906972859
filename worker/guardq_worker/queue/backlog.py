"""The jobs that wait on one guard's queue, for the one worker at a time that keeps them in order."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from redis.exceptions import OutOfMemoryError

from guardq.keys import RQ_JOB_PREFIX
from guardq_worker.queue.broker import script
from guardq_worker.queue.guard_queue import GuardQueue, ids_in

_LOCK_S = 1.0
_MOST_TO_DESCRIBE = 4000  # at a time, since a script holds Redis up


@dataclass(eq=False, slots=True)
class Queued:
    id: bytes
    size: int  # zero: the id names no job
    gateway: bytes
    deadline: float  # time.monotonic()
    deadline_is_own: bool = False  # or else it is a neighbour's


class Backlog:
    """Each job is read once, however long it waits."""

    def __init__(self, queue: GuardQueue) -> None:
        self._queue = queue
        self._broker = queue.broker
        self._lock = queue.broker.keys.triage_lock(queue.guard)
        self._locked_until = 0.0
        self._known: dict[bytes, Queued] = {}

    def take_charge(self) -> bool:
        """False while another worker is in charge."""
        now, lock_ms = time.monotonic(), round(_LOCK_S * 1000)
        if now < self._locked_until - _LOCK_S / 2:
            return True
        renewal = () if now < self._locked_until else ("NX",)
        (outcome,) = self._broker.attempt(("SET", self._lock, "", "PX", lock_ms, *renewal))
        if isinstance(outcome, Exception) and not isinstance(outcome, OutOfMemoryError):
            raise outcome
        if outcome is not None:
            self._locked_until = now + _LOCK_S
        return outcome is not None

    def read(self) -> tuple[list[Queued], int]:
        """The jobs in the queue's order, but for any that are left for next time, and its length."""
        (ids,) = self._broker.send_once([("LRANGE", self._queue.queue_key, 0, -1)])
        distinct = dict.fromkeys(ids)
        if new := [one for one in distinct if one not in self._known][:_MOST_TO_DESCRIBE]:
            (rows,) = self._broker.send_once([script("describe", [], RQ_JOB_PREFIX, *new)])
            for one, (size, gateway, ms_left) in zip(new, rows, strict=False):
                self._known[one] = Queued(one, size, gateway, _deadline(ms_left))
        self._known = {one: self._known[one] for one in distinct if one in self._known}
        return list(self._known.values()), len(ids)

    def read_deadlines(self, jobs: Sequence[Queued]) -> None:
        replies = self._broker.send_once([("PTTL", RQ_JOB_PREFIX.encode() + job.id) for job in jobs])
        for job, ms_left in zip(jobs, replies, strict=True):
            job.deadline, job.deadline_is_own = _deadline(ms_left), True

    def reorder(self, kept: Sequence[Queued], refused: Sequence[Queued]) -> list[str]:
        """Returns the ids to refuse, which this worker now holds."""
        keys = [self._queue.queue_key, self._queue.held_key]
        ids = (job.id for job in (*refused, *kept))
        return ids_in(self._broker.send_once([script("reorder", keys, len(refused), *ids)])[0])


def _deadline(ms_left: int) -> float:
    return math.inf if ms_left == -1 else time.monotonic() + ms_left / 1000
