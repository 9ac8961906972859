"""Writes that no thread waits for: verdicts, scores for the cache, and the expiry of a job that had none."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from guardq.link import Command
from guardq_worker.queue.batch_thread import BatchThread
from guardq_worker.queue.broker import REDIS_ERRORS, Broker
from guardq_worker.queue.guard_queue import GuardQueue, Reply

_Item: TypeAlias = tuple[GuardQueue, Sequence[Reply]] | dict[bytes, float] | list[Command]


class Outbox:
    def __init__(self, broker: Broker, cache_ttl_s: int) -> None:
        self._broker = broker
        self._cache_ttl_s = cache_ttl_s
        self._thread: BatchThread[_Item] = BatchThread("outbox", self.write)

    def add_replies(self, queue: GuardQueue, replies: Sequence[Reply]) -> None:
        self._thread.put((queue, replies))

    def add_scores(self, scores: Mapping[bytes, float]) -> None:
        self._thread.put(dict(scores))

    def add_expiry(self, key: bytes, ms: int) -> None:
        commands: list[Command] = [("PEXPIRE", key, ms)]
        self._thread.put(commands)

    def close(self) -> None:
        self._thread.close()

    def write(self, items: Sequence[_Item]) -> None:
        """In one round trip. A score may be lost. A job whose reply is lost is judged again."""
        scores: dict[bytes, float] = {}
        replies: defaultdict[GuardQueue, list[Reply]] = defaultdict(list)
        storing: list[Command] = []
        for item in items:
            if isinstance(item, tuple):
                replies[item[0]] += item[1]
            elif isinstance(item, dict):
                scores |= item
            else:
                storing += item
        storing += self._storing(scores)
        finishing = [command for queue, its in replies.items() for command in queue.finishing(its)]
        try:
            outcomes = self._broker.attempt(*storing, *finishing)[len(storing) :]
            lost = any(isinstance(outcome, Exception) for outcome in outcomes)
        except REDIS_ERRORS:
            lost = True
        for queue in replies if lost else ():
            queue.out_of_step = True

    def _storing(self, scores: Mapping[bytes, float]) -> list[Command]:
        cache = self._broker.keys.cache
        pairs = [item for pair in scores.items() for item in pair]
        return [("HSET", cache, *pairs), ("EXPIRE", cache, self._cache_ttl_s, "NX")] if pairs else []
