"""One guard's RQ queue, as one worker sees it."""

import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import redis

from guardq.audit import AUDIT_FIELD
from guardq.keys import RQ_JOB_PREFIX
from guardq.link import SILENCE_S, Command, Link
from guardq.verdict import Action, Guard, Verdict
from guardq_worker.queue.broker import Broker, script
from guardq_worker.queue.jobs import MAX_JOB_BYTES

_ENVELOPE_BYTES = 170  # about what a job holds besides its text
_REPLY_TTL_MS = 5000
_MOST_A_SCRIPT = 256
_LOOK_UP_EVERY_S = 0.2  # from a blocking wait, to see whether to end it


class Waiting(NamedTuple):
    """A job on the queue. Its id is any bytes that a sender chose."""

    id: bytes
    size: int
    gateway: bytes


@dataclass(slots=True)
class Job:
    id: str
    size: int
    gateway: bytes
    ms_left: int  # negative: it has no time to live, as when RQ's own Queue made it
    data: bytes = field(repr=False)  # empty if it is too large to read
    has_callback: bool
    claimed_at: float = field(default_factory=time.monotonic)


class Reply(NamedTuple):
    job_id: str
    verdict: Verdict | None  # None: nobody is waiting
    audit_entry: str = ""


@dataclass(slots=True)
class Capacity:
    """What a worker will take in one claim."""

    jobs: int
    chars: int  # of short jobs
    short_bytes: int = MAX_JOB_BYTES
    long_jobs: int = 0  # from any gateway
    wanted: Sequence[bytes] = ()  # long jobs, by id
    passed_over: Collection[bytes] = ()  # long jobs that need not be read again


class Claim(NamedTuple):
    jobs: list[Job]
    depth: int  # how many are left on the queue
    passed_over: list[bytes]
    newly_passed_over: list[Waiting]
    saw_all: bool


@dataclass(slots=True)
class Wait:
    """For a job to arrive."""

    seconds: float
    interrupted: Callable[[], bool]


class Interrupted(Exception):
    """A wait was ended by closing its connection, so a job may have been claimed unseen."""


def job_key(job_id: str) -> bytes:
    return _raw(RQ_JOB_PREFIX + job_id)


def _raw(text: str) -> bytes:
    return text.encode("latin-1")  # ids are any bytes that a sender chose, and must survive the round trip


def ids_in(replies: Sequence[bytes]) -> list[str]:
    return [reply.decode("latin-1") for reply in replies]


def mark_last_try(job_id: str, last_try: bool = True) -> Command:
    """Answered with whether the job was on its last try already."""
    return script("mark", [job_key(job_id)], int(last_try))


class GuardQueue:
    def __init__(self, broker: Broker, guard: Guard, worker: str, audit_length: int) -> None:
        self.guard = guard
        self.broker = broker
        self.out_of_step = False  # Redis may list jobs as ours that we are not working on
        self._keys = keys = broker.keys
        self.queue_key = keys.queue(guard)
        self.held_key = keys.held(guard, worker)
        self._inbox = keys.inbox(guard, worker)
        self._audit_length = audit_length

    def claim(
        self, capacity: Capacity, workers: int, wait: Wait | None = None, replies: list[Reply] | None = None
    ) -> Claim:
        """What is waiting and fits. `replies` go in the same round trip, and are cleared once written."""
        finishing = self.finishing(replies or ())
        # Sent together, so that Redis runs the script the moment that the move ends.
        moving = [("BLMOVE", self.queue_key, self._inbox, "LEFT", "RIGHT", wait.seconds)] if wait else []
        with self.broker.link() as link:
            link.write(
                [*finishing, *moving, self._claiming("after_wait" if wait else "now", capacity, workers)]
            )
            for _ in finishing:
                link.read()
            if replies:
                replies.clear()
            if wait:
                self._read_the_move(link, wait)
            return _parsed(link.read())

    def read(self, ids: Sequence[str]) -> list[Job]:
        """Jobs that this worker holds. Those past their deadline are let go."""
        if not ids:
            return []
        capacity = Capacity(0, 0, wanted=list(map(_raw, ids)))
        return _parsed(self.broker.send(self._claiming("held", capacity, 1))[0]).jobs

    def depth(self) -> int:
        return int(self.broker.send_once([("LLEN", self.queue_key)])[0])

    def all_held(self) -> list[str]:
        """Includes whatever was claimed by a command whose answer was lost."""
        return self._adopt("", self.held_key, self._inbox)

    def adopt_from(self, dead_worker: str) -> list[str]:
        keys, guard = self._keys, self.guard
        return self._adopt(
            f"{guard}:{dead_worker}", keys.held(guard, dead_worker), keys.inbox(guard, dead_worker)
        )

    def finishing(self, replies: Sequence[Reply]) -> list[Command]:
        """The commands that remove these jobs and give their verdicts."""
        keys = self._keys
        commands = []
        for start in range(0, len(replies), _MOST_A_SCRIPT):
            arguments: list[str | bytes | int] = []
            reply_keys = []
            for job_id, verdict, entry in replies[start : start + _MOST_A_SCRIPT]:
                reply_keys.append(key := keys.reply(verdict.id if verdict else ""))
                flagged = verdict is not None and verdict.action is not Action.PASS
                arguments += (
                    _raw(job_id),
                    key,
                    verdict.model_dump_json() if verdict else "",
                    entry,
                    int(flagged),
                )
            many = len(reply_keys) > 3
            settings: Command = (
                keys.flagged_audit,
                self._audit_length,
                AUDIT_FIELD,
                "" if many else _REPLY_TTL_MS,
            )
            commands.append(
                script("finish", [self.held_key, keys.worker_audit], RQ_JOB_PREFIX, *settings, *arguments)
            )
            if many:
                commands.append(script("expire_replies", reply_keys, _REPLY_TTL_MS))
        return commands

    def _read_the_move(self, link: Link, wait: Wait) -> None:
        epoch, until = self.broker.epoch, time.monotonic() + wait.seconds + SILENCE_S
        while True:
            try:
                link.read(_LOOK_UP_EVERY_S)
                return
            except redis.TimeoutError:
                if wait.interrupted() or self.out_of_step or self.broker.epoch != epoch:
                    raise Interrupted from None
                if time.monotonic() > until:
                    raise

    def _adopt(self, lease: str, *lists: str) -> list[str]:
        return ids_in(self.broker.send(script("adopt", [self._keys.leases, self.held_key, *lists], lease))[0])

    def _claiming(self, mode: str, capacity: Capacity, workers: int) -> Command:
        return script(
            "claim",
            [self.queue_key, self._inbox, self.held_key],
            *(RQ_JOB_PREFIX, mode),
            *(MAX_JOB_BYTES, _ENVELOPE_BYTES),
            *(capacity.chars, capacity.jobs, capacity.long_jobs, capacity.short_bytes, workers),
            len(capacity.wanted),
            *capacity.wanted,
            *capacity.passed_over,
        )


def _parsed(reply: list[Any]) -> Claim:
    depth, rows, passed_over, described, saw_all = reply
    jobs = [Job(row[0].decode("latin-1"), row[1], row[2], row[3], row[4], bool(row[5])) for row in rows]
    return Claim(jobs, depth, passed_over, [Waiting(*row) for row in described], bool(saw_all))
