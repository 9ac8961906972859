"""A worker's entry in RQ's registry, which `rq info` and `guardq status` read."""

import os
import socket
import time
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

from rq import Queue, SimpleWorker
from rq.serializers import JSONSerializer
from rq.worker_registration import clean_worker_registry, register

from guardq.verdict import Guard
from guardq_worker.queue.broker import Broker
from guardq_worker.queue.keys import COST_FIELD

_ENTRY_TTL_S = 10
_REFRESH_S = 3.0
_COUNTS_EVERY_S = 1.0


class RegistryEntry(SimpleWorker):
    """RQ's own worker, for its layout in Redis alone. It is never set to work."""

    def __init__(self, broker: Broker, name: str, guards: Iterable[Guard]) -> None:
        queues = [
            Queue(broker.keys.queue_name(guard), broker.client, serializer=JSONSerializer) for guard in guards
        ]
        super().__init__(
            queues, name, connection=broker.client, serializer=JSONSerializer, prepare_for_work=False
        )
        self.hostname, self.pid = socket.gethostname(), os.getpid()
        self.birth_date = self.last_heartbeat = datetime.now(UTC)
        self._broker = broker
        self._cost_reported = 0.0
        self._reported: tuple[Mapping[str, str], Mapping[str, str | int], float] | None = None

    @property
    def connection_timeout(self) -> int:
        return 2  # RQ's seven minutes would hide a half-open connection

    def claim_name(self) -> bool:
        """False if a living worker has it."""
        ((birth, death),) = self._broker.send(("HMGET", self.key, "birth", "death"))
        if death:
            self._broker.send(("DEL", self.key))
        return bool(death or not birth)

    def report(
        self, facts: Mapping[str, str], *, state: str, verdicts: int, cost_usd: float, now: bool = False
    ) -> None:
        """Writes the whole entry when it is due, so that it comes back after Redis restarts empty."""
        counts: dict[str, str | int] = {"state": state, "successful_job_count": verdicts}
        if self._reported and not now:
            facts_before, counts_before, at = self._reported
            due_after = _REFRESH_S if counts == counts_before else _COUNTS_EVERY_S
            if facts == facts_before and time.monotonic() - at < due_after:
                return
        self._reported = None
        self.last_heartbeat = datetime.now(UTC)
        entry = {**self.serialize(), **counts, **facts}
        pairs = (item for pair in entry.items() for item in pair)
        added, _ = self._broker.send(("HSET", self.key, *pairs), ("EXPIRE", self.key, _ENTRY_TTL_S))
        if added:
            self._register()
        if cost_usd > self._cost_reported:
            spent = cost_usd - self._cost_reported
            self._broker.send_once([("HINCRBYFLOAT", self._broker.keys.totals, COST_FIELD, spent)])
            self._cost_reported = cost_usd
        self._reported = (facts, counts, time.monotonic())

    def remove(self, dead_worker: str) -> None:
        self._broker.send(("DEL", self.redis_worker_namespace_prefix + dead_worker))
        self._clean()

    def _register(self) -> None:
        with self.connection.pipeline() as pipeline:
            register(self, pipeline)
            pipeline.sadd(Queue.redis_queues_keys, *self.queue_keys())
            pipeline.execute()
        self._clean()

    def _clean(self) -> None:
        for queue in self.queues:
            clean_worker_registry(queue)
