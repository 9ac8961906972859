"""What keeps a worker in the fleet: its leases, the count of its peers, and RQ's suspension."""

import logging
import time
from collections.abc import Mapping

from rq.suspension import WORKERS_SUSPENDED

from guardq.verdict import Guard
from guardq_worker.logs import event
from guardq_worker.queue.broker import Broker
from guardq_worker.queue.leases import Leases
from guardq_worker.queue.rights import SUSPENSION, OptionalRight, missing_rights
from guardq_worker.worker.consumer import Consumer
from guardq_worker.worker.quarantine import Quarantine
from guardq_worker.worker.registry import RegistryEntry

BEAT_S = 0.5

_RIGHTS_EVERY_S = 10.0


class Heartbeat:
    """Most of its chores skip beats, so that an idle worker costs Redis next to nothing."""

    def __init__(
        self,
        broker: Broker,
        entry: RegistryEntry,
        consumers: Mapping[Guard, Consumer],
        workers: dict[Guard, int],
    ) -> None:
        self.suspended = False
        self.missing_rights: list[OptionalRight] = []
        self.leases = Leases(broker, consumers, entry.name)
        self.quarantine = Quarantine()
        self._broker = broker
        self._entry = entry
        self._consumers = consumers
        self._workers = workers
        self._beats = -1
        self._rights_due_at = 0.0
        self._suspect_waits: dict[Consumer, float] = {}

    def beat(self, *, adopting: bool = True) -> None:
        """Raises Redis's errors."""
        self._beats += 1
        on_the_second = self._beats % 2 == 0
        if on_the_second or not all(consumer.idle for consumer in self._consumers.values()):
            dead = self.leases.renew(look=on_the_second)
            for guard, worker in dead if adopting and not self.suspended else ():
                self.take_over(guard, worker)
                self._entry.remove(worker)
        if time.monotonic() >= self._rights_due_at:
            self._check_rights()
        if on_the_second:
            self._follow_suspension()
        elif self._beats % 4 == 1:
            self.count_workers()
        if self._beats % 4 == 3 or self._suspect_waits:
            self._watch_the_waits()

    def count_workers(self) -> None:
        (counts,) = self._broker.send(("PUBSUB", "NUMSUB", *map(self._broker.keys.offers, self._workers)))
        self._workers.update(zip(self._workers, (max(1, count) for count in counts[1::2]), strict=True))

    def take_over(self, guard: Guard, dead_worker: str) -> None:
        if jobs := self.quarantine.adopt(self._consumers[guard], dead_worker):
            event(
                logging.WARNING, "adopted", "Took over a silent worker's jobs.", worker=dead_worker, jobs=jobs
            )

    def _check_rights(self) -> None:
        before, self.missing_rights = self.missing_rights, missing_rights(self._broker, self._consumers)
        self._rights_due_at = time.monotonic() + _RIGHTS_EVERY_S
        for right in self.missing_rights:
            if right not in before:
                event(logging.WARNING, "right_missing", f"This worker {right.complaint}.")

    def _follow_suspension(self) -> None:
        exists = (
            0 if SUSPENSION in self.missing_rights else self._broker.attempt(("EXISTS", WORKERS_SUSPENDED))[0]
        )
        if self.suspended != (exists == 1):
            self.suspended = exists == 1
            for consumer in self._consumers.values():
                consumer.suspended = self.suspended
            if self.suspended:
                event(logging.WARNING, "suspended", "Suspended. Calls time out until `rq resume`.")
            else:
                event(logging.INFO, "resumed", "Resumed.")

    def _watch_the_waits(self) -> None:
        """A consumer that waits on while there is a job for it has a half-open connection."""
        before, self._suspect_waits = self._suspect_waits, {}
        long_ago = time.monotonic() - BEAT_S
        waits = {
            consumer: since
            for consumer in self._consumers.values()
            if (since := consumer.waiting_since) and since < long_ago and consumer.idle
        }
        keys = [key for consumer in waits for key in (consumer.queue.queue_key, consumer.queue.held_key)]
        if keys and self._broker.send(("EXISTS", *keys))[0]:
            if before == waits:
                self._broker.reconnect_all()
            else:
                self._suspect_waits = waits
