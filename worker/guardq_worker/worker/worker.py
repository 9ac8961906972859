"""One worker process: a consumer for each guard, and the heartbeat that keeps it in the fleet."""

import json
import logging
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.metadata import version

import redis

from guardq.address import connect, redacted
from guardq.faults import fault_from
from guardq.verdict import Guard
from guardq_worker.errors import SetupError
from guardq_worker.logs import event
from guardq_worker.pipeline.batcher import Batcher
from guardq_worker.pipeline.loading import load_local
from guardq_worker.pipeline.pipeline import Pipeline
from guardq_worker.pipeline.pipelines import LoadLocal, Pipelines
from guardq_worker.pipeline.sharing import Offer
from guardq_worker.policy.watcher import PolicyWatcher
from guardq_worker.queue.broker import REDIS_ERRORS, Broker, script
from guardq_worker.queue.cache import RedisScoreCache
from guardq_worker.queue.fan_out import RedisFanOut
from guardq_worker.queue.guard_queue import GuardQueue
from guardq_worker.queue.keys import (
    WORKER_DETECTORS_FIELD,
    WORKER_FINGERPRINTS_FIELD,
    WORKER_POLICY_ERROR_FIELD,
    WORKER_POLICY_FIELD,
    WORKER_VERSION_FIELD,
    FleetKeys,
)
from guardq_worker.queue.memory import RedisMemoryStore
from guardq_worker.queue.presence import Presence
from guardq_worker.settings import Settings
from guardq_worker.worker.consumer import Consumer
from guardq_worker.worker.quarantine import Quarantine
from guardq_worker.worker.registry import RegisteredWorker

_BEAT_S = 0.5
_LEASE_MS = 2500
_REPORT_EVERY_S = 2.0
_FIRST_CONTACT_S = 5.0
_STUCK_AFTER_S = 60.0
_OUTAGE_MEMORY_S = 30.0


class Worker:
    """Making one loads and proves its detectors, or raises SetupError."""

    def __init__(
        self, settings: Settings, client: redis.Redis | None = None, load: LoadLocal = load_local
    ) -> None:
        self.name = f"{socket.gethostname()[:40]}-{os.getpid()}-{secrets.token_hex(3)}"
        self._settings = settings
        self._policy = PolicyWatcher(settings)
        self._broker = broker = Broker(client or connect(settings.address()), FleetKeys(settings.namespace))
        self._reach_redis()
        self._crew = dict.fromkeys(settings.served_guards(), 1)
        self._cache = RedisScoreCache(broker, settings)
        self._pipelines = Pipelines(
            list(self._crew),
            settings,
            self._cache,
            RedisFanOut(broker),
            RedisMemoryStore(broker),
            self._policy,
            load,
        )
        self._consumers = {
            guard: Consumer(
                GuardQueue(broker, guard, self.name, settings.audit_length),
                pipeline,
                partial(self._crew_size, guard),
            )
            for guard, pipeline in self._pipelines.by_guard.items()
        }
        self._detectors = {guard: pipeline.name for guard, pipeline in self._pipelines.by_guard.items()}
        fingerprints = {guard: _fingerprint(pipeline) for guard, pipeline in self._pipelines.by_guard.items()}
        self._description = {
            WORKER_DETECTORS_FIELD: json.dumps(self._detectors),
            WORKER_FINGERPRINTS_FIELD: json.dumps(fingerprints),
            WORKER_VERSION_FIELD: version("guardq"),
        }
        self._entry = RegisteredWorker(broker, self.name, self._detectors)
        self._quarantine = Quarantine()
        self._next_report = 0.0
        self._trouble: str | None = None

    def work(self, stop: threading.Event, on_ready: Callable[[], None] = lambda: None) -> None:
        """Serves until `stop` is set, and then finishes the jobs in hand."""
        keys, consumers = self._broker.keys, self._consumers.values()
        self._beat()
        for consumer in consumers:
            consumer.start()
        channels = [name for guard in self._consumers for name in (keys.presence(guard), keys.crew(guard))]
        presence = Presence(self._broker, channels, self._consider_offer)
        try:
            while not presence.subscribed.wait(_BEAT_S) and not stop.is_set():
                if presence.last_error and not (fault := fault_from(presence.last_error)).may_heal:
                    raise SetupError(f"Cannot subscribe to {keys.namespace}:*. {fault.detail}")
                self._beat()
            self._beat()
            served = ", ".join(f"{guard} on {detector}" for guard, detector in self._detectors.items())
            event(logging.INFO, "ready", f"Worker ready: {served}.", worker=self.name)
            on_ready()
            while not stop.wait(_BEAT_S):
                self._beat()
                self._touch_health_file(presence)
        finally:
            for consumer in consumers:
                consumer.stop_taking()
            presence.close()
            self._leave()

    def _reach_redis(self) -> None:
        until = time.monotonic() + _FIRST_CONTACT_S
        while True:
            try:
                self._broker.send(("PING",))
                return
            except REDIS_ERRORS as error:
                fault = fault_from(error)
            if not fault.may_heal or time.monotonic() > until:
                raise SetupError(f"Cannot use {redacted(self._settings.address())}. {fault.detail}")
            time.sleep(0.1)

    def _crew_size(self, guard: Guard) -> int:
        return self._crew[guard]

    def _consider_offer(self, message: bytes) -> None:
        offer = Offer.from_message(message)
        pipeline = offer and self._pipelines.by_guard.get(offer.guard)
        if offer and pipeline and pipeline.batcher:
            pipeline.batcher.consider(offer)

    def _beat(self, *, adopting: bool = True) -> None:
        self._exit_if_stuck()
        self._policy.poll()
        keys = self._broker.keys
        try:
            expired, counts = self._broker.send(
                script("lease", [keys.leases], _LEASE_MS, *self._leases()),
                ("PUBSUB", "NUMSUB", *map(keys.crew, self._crew)),
            )
            self._crew.update(zip(self._crew, (max(1, count) for count in counts[1::2]), strict=True))
            for lease in expired if adopting else ():
                self._take_over(*lease.decode(errors="replace").partition(":")[::2])
            if self._trouble or time.monotonic() >= self._next_report:
                self._next_report = time.monotonic() + _REPORT_EVERY_S
                self._cache.bound()
                self._report()
        except REDIS_ERRORS as error:
            if (detail := fault_from(error).detail) != self._trouble:
                event(logging.WARNING, "redis_trouble", detail)
            self._trouble = detail
        else:
            if self._trouble:
                event(logging.INFO, "redis_back", "Redis is back.")
            self._trouble = None

    def _leases(self) -> list[str]:
        return [f"{guard}:{self.name}" for guard in self._consumers]

    def _take_over(self, guard: str, dead_worker: str) -> None:
        if guard in self._consumers:
            if jobs := self._quarantine.adopt(self._consumers[Guard(guard)], dead_worker):
                event(
                    logging.WARNING,
                    "adopted",
                    "Took over a silent worker's jobs.",
                    worker=dead_worker,
                    jobs=jobs,
                )
            self._entry.bury(dead_worker)

    def _report(self) -> None:
        consumers = self._consumers.values()
        policy = {
            WORKER_POLICY_FIELD: self._policy.current.fingerprint,
            WORKER_POLICY_ERROR_FIELD: self._policy.error or "",
        }
        self._entry.report(
            self._description | policy,
            busy=not all(consumer.idle for consumer in consumers),
            verdicts=sum(consumer.verdicts_given for consumer in consumers),
            cost_usd=self._pipelines.cost_usd,
        )

    def _exit_if_stuck(self) -> None:
        """A stuck thread cannot be interrupted, and our heartbeat would keep its jobs from others."""
        threads: list[Consumer | Batcher] = [*self._consumers.values(), *self._pipelines.batchers.values()]
        starts = [thread.busy_since for thread in threads]
        if any(start and time.monotonic() - start > _STUCK_AFTER_S for start in starts):
            event(logging.ERROR, "stuck", f"One step has taken over {_STUCK_AFTER_S:.0f} s. Exiting.")
            os._exit(os.EX_SOFTWARE)

    def _touch_health_file(self, presence: Presence) -> None:
        outages = [
            pipeline.remote_down_at for pipeline in self._pipelines.by_guard.values() if not pipeline.batcher
        ]
        llm_down = any(at and time.monotonic() - at < _OUTAGE_MEMORY_S for at in outages)
        stalled = self._trouble or any(consumer.failures_in_a_row for consumer in self._consumers.values())
        if self._settings.health_file and presence.subscribed.is_set() and not stalled and not llm_down:
            with suppress(OSError):
                self._settings.health_file.touch()

    def _leave(self) -> None:
        next_beat = 0.0
        while any(consumer.running or not consumer.idle for consumer in self._consumers.values()):
            if time.monotonic() >= next_beat:
                self._beat(adopting=False)
                next_beat = time.monotonic() + _BEAT_S
            time.sleep(0.01)
        self._quarantine.close()
        with suppress(*REDIS_ERRORS):
            self._report()
            self._entry.register_death()  # type: ignore[no-untyped-call]
            # A lease that still covers jobs is left to run out, so that another worker adopts them.
            if not any(consumer.queue.all_held() for consumer in self._consumers.values()):
                self._broker.send(("ZREM", self._broker.keys.leases, *self._leases()))
        self._pipelines.close()
        event(logging.INFO, "stopped", "Worker stopped.", worker=self.name)


def _fingerprint(pipeline: Pipeline) -> str:
    detectors = (pipeline.batcher and pipeline.batcher.detector, pipeline.remote)
    return "+".join(detector.fingerprint for detector in detectors if detector) or "rules"
