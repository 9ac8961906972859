"""The memory of conversations, in Redis."""

import re

import redis

from guardq.faults import fault_from
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards import memory
from guardq_worker.guards.memory import Mark, Recalled, Role, Visit, Words
from guardq_worker.queue.broker import REDIS_ERRORS, Broker, script

_MARK = re.compile(r"([A-Z])(\d+):([^A-Z]*)")
# Inside a script, a refusal is a plain error whose words depend on the server's version.
_REFUSED = re.compile("ACL|NOPERM|can't (?:run|access)")


class RedisMemoryStore:
    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._prefix = f"{broker.keys.namespace}:flow:"

    def visit(self, visit: Visit) -> Recalled:
        command = script(
            "memory",
            [self._prefix + visit.address],
            memory.KEPT_S,
            memory.MAX_MARKS,
            memory.MAX_OWNER_MARKS,
            memory.MAX_WORD_BYTES,
            visit.expected_texts,
            visit.source,
            b"".join(role.encode() + value for role, value in visit.marks),
            b"".join(visit.wanted),
            int(visit.wants_words),
            visit.text_id,
            visit.words,
            (Role.OWNER if visit.by_owner else Role.OUTSIDE).value,
        )
        try:
            [(lost, full, words_full, found, lists)] = self._broker.send(command)
        except REDIS_ERRORS as error:
            raise self._failure(error) from None
        return Recalled(
            [_marks(held) for held in found],
            [_words(held) for held in lists],
            lost=bool(lost),
            marks_overflowed=bool(full),
            words_overflowed=bool(words_full),
        )

    def _failure(self, error: Exception) -> CannotJudge:
        """Never an outage, which could fail open: Redis has just handed this job over."""
        if isinstance(error, redis.exceptions.NoPermissionError) or _REFUSED.search(str(error)):
            return CannotJudge(
                Reason.DETECTOR_ERROR,
                "Redis's ACL does not let workers keep the memory of `flow`. "
                f"Give their user ~{self._prefix}* with +evalsha +hget +hmget +hset +expire.",
            )
        fault = fault_from(error)
        reason = Reason.OVERLOADED if fault.reason is Reason.OVERLOADED else Reason.DETECTOR_ERROR
        return CannotJudge(reason, f"The memory of `flow` is out of reach. {fault.detail}")


def _marks(held: bytes) -> dict[Role, Mark]:
    return {Role(role): Mark(int(text), source) for role, text, source in _MARK.findall(held.decode())}


def _words(held: bytes) -> Words:
    head, _, hashes = held.partition(b" ")
    [(role, mark)] = _marks(head).items()
    return Words(role, mark, hashes)
