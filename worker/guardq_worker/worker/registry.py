"""A worker's entry in RQ's registry, which `rq info` and `guardq status` read."""

import os
import socket
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

from rq import Queue, SimpleWorker
from rq.serializers import JSONSerializer
from rq.worker_registration import clean_worker_registry, register

from guardq.verdict import Guard
from guardq_worker.queue.broker import Broker
from guardq_worker.queue.keys import COST_FIELD

_ENTRY_TTL_S = 10


class RegisteredWorker(SimpleWorker):
    """Keeps RQ's queues, job format and registry. Consumers stand in for its one-job-at-a-time loop."""

    def __init__(self, broker: Broker, name: str, guards: Iterable[Guard]) -> None:
        queues = [
            Queue(broker.keys.queue_name(guard), broker.client, serializer=JSONSerializer) for guard in guards
        ]
        super().__init__(
            queues, name, connection=broker.client, serializer=JSONSerializer, prepare_for_work=False
        )
        self.hostname, self.pid = socket.gethostname(), os.getpid()
        self.birth_date = self.last_heartbeat = datetime.now(UTC)
        self._totals = broker.keys.totals
        self._cost_reported = 0.0

    @property
    def connection_timeout(self) -> int:
        return 2  # RQ's seven minutes would hide a half-open connection

    def report(self, fields: Mapping[str, str], *, busy: bool, verdicts: int, cost_usd: float) -> None:
        """Writes the whole entry each time, so that it comes back after Redis restarts empty."""
        self.last_heartbeat = datetime.now(UTC)
        entry = {
            **self.serialize(),
            "state": "busy" if busy else "idle",
            "successful_job_count": verdicts,
            **fields,
        }
        with self.connection.pipeline() as pipeline:
            pipeline.exists(self.key)
            pipeline.hset(self.key, mapping=entry)
            pipeline.expire(self.key, _ENTRY_TTL_S)
            if cost_usd > self._cost_reported:
                pipeline.hincrbyfloat(self._totals, COST_FIELD, cost_usd - self._cost_reported)
            known = pipeline.execute()[0]
            self._cost_reported = cost_usd
            if not known:
                register(self, pipeline)
                pipeline.sadd(Queue.redis_queues_keys, *self.queue_keys())
                pipeline.execute()
                for queue in self.queues:
                    clean_worker_registry(queue)

    def bury(self, dead_worker: str) -> None:
        self.connection.delete(self.redis_worker_namespace_prefix + dead_worker)
        for queue in self.queues:
            clean_worker_registry(queue)
