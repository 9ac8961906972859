"""One guard's RQ queue, as one worker sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from guardq.audit import AUDIT_FIELD
from guardq.keys import RQ_JOB_PREFIX
from guardq.link import Command
from guardq.verdict import Action, Guard, Verdict
from guardq_worker.queue.broker import Broker, script
from guardq_worker.queue.jobs import MAX_JOB_BYTES

WAIT_S = 0.5
MAX_DEPTH = 2000
SHORT_JOB_BYTES = 3000

_ENVELOPE_BYTES = 170  # about what a job holds besides its text
_REPLY_TTL_MS = 5000


@dataclass(frozen=True, slots=True)
class Job:
    id: str
    size: int
    ms_left: int  # negative: it has no time to live, as when RQ's own Queue made it
    data: bytes = field(repr=False)  # empty if it is too large to read
    has_callback: bool


@dataclass(frozen=True, slots=True)
class Room:
    jobs: int
    chars: int
    long_texts: bool = True


def job_key(job_id: str) -> bytes:
    return _raw(RQ_JOB_PREFIX + job_id)


def _raw(text: str) -> bytes:
    return text.encode("latin-1")  # ids are any bytes that a sender chose, and must survive the round trip


def _ids(replies: Sequence[bytes]) -> list[str]:
    return [reply.decode("latin-1") for reply in replies]


def mark_last_try(job_id: str, last_try: bool = True) -> Command:
    """Answered with whether the job was on its last try already."""
    return script("mark", [job_key(job_id)], int(last_try))


class GuardQueue:
    def __init__(self, broker: Broker, guard: Guard, worker: str, audit_length: int) -> None:
        self.guard = guard
        self.broker = broker
        self._keys = keys = broker.keys
        self._queue = keys.queue(guard)
        self._inbox = keys.inbox(guard, worker)
        self._held = keys.held(guard, worker)
        self._audit_length = audit_length

    def claim(self, room: Room, workers: int, *, wait: bool) -> tuple[list[Job], int]:
        """What is waiting and fits, and how many jobs are left behind."""
        command = self._claim(room, workers, wait)
        if not wait:
            return self._jobs(self.broker.send_once([command])[0])
        # Sent together, so that Redis runs the script the moment that the move ends.
        move = ("BLMOVE", self._queue, self._inbox, "LEFT", "RIGHT", WAIT_S)
        return self._jobs(self.broker.send_once([move, command], WAIT_S)[1])

    def read(self, ids: Sequence[str]) -> list[Job]:
        """Jobs that this worker holds. Those past their deadline are let go."""
        if not ids:
            return []
        return self._jobs(self.broker.send((*self._claim(Room(0, 0), 1, False), *map(_raw, ids)))[0])[0]

    def triage(self, ms_per_byte: float, ms_in_hand: float) -> list[str]:
        """The ids to refuse, which this worker now holds."""
        keys = [self._queue, self._held, self._keys.triage_lock(self.guard)]
        command = script("triage", keys, RQ_JOB_PREFIX, SHORT_JOB_BYTES, MAX_DEPTH, ms_per_byte, ms_in_hand)
        return _ids(self.broker.send_once([command])[0])

    def all_held(self) -> list[str]:
        """Includes whatever was claimed by a command whose answer was lost."""
        return self._adopt("", self._held, self._inbox)

    def adopt_from(self, dead_worker: str) -> list[str]:
        keys, guard = self._keys, self.guard
        return self._adopt(
            f"{guard}:{dead_worker}", keys.held(guard, dead_worker), keys.inbox(guard, dead_worker)
        )

    def finish(self, job_id: str, verdict: Verdict | None, audit_entry: str = "") -> Command:
        keys = self._keys
        return script(
            "finish",
            [job_key(job_id), self._held, keys.reply(verdict.id if verdict else ""), keys.worker_audit],
            _raw(job_id),
            verdict.model_dump_json() if verdict else "",
            _REPLY_TTL_MS,
            self._audit_length,
            AUDIT_FIELD,
            audit_entry,
            keys.flagged_audit if verdict and verdict.action is not Action.PASS else "",
        )

    def _adopt(self, lease: str, *lists: str) -> list[str]:
        return _ids(self.broker.send(script("adopt", [self._keys.leases, self._held, *lists], lease))[0])

    def _claim(self, room: Room, workers: int, after_wait: bool) -> Command:
        return script(
            "claim",
            [self._queue, self._inbox, self._held],
            *(RQ_JOB_PREFIX, int(after_wait), int(not room.long_texts), room.chars, room.jobs, workers),
            *(SHORT_JOB_BYTES, MAX_JOB_BYTES, _ENVELOPE_BYTES),
        )

    @staticmethod
    def _jobs(reply: list[Any]) -> tuple[list[Job], int]:
        depth, *rows = reply
        return [Job(row[0].decode("latin-1"), row[1], row[2], row[3], bool(row[4])) for row in rows], depth
