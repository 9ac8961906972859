"""One worker process, from its start to its end: a consumer for each guard, and the heartbeat."""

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
from guardq.faults import CLUSTER, fault_from
from guardq_worker.errors import SetupError
from guardq_worker.logs import event
from guardq_worker.pipeline.batcher import Batcher
from guardq_worker.pipeline.loading import load_local
from guardq_worker.pipeline.pipeline import Pipeline
from guardq_worker.pipeline.pipelines import LoadLocal, Pipelines
from guardq_worker.pipeline.sharing import Offer
from guardq_worker.policy.watcher import PolicyWatcher
from guardq_worker.queue import keys as names
from guardq_worker.queue.broker import REDIS_ERRORS, Broker
from guardq_worker.queue.cache import RedisScoreCache
from guardq_worker.queue.fan_out import RedisFanOut
from guardq_worker.queue.guard_queue import GuardQueue
from guardq_worker.queue.memory import RedisMemoryStore
from guardq_worker.queue.outbox import Outbox
from guardq_worker.queue.presence import Presence
from guardq_worker.queue.rights import SHUTDOWN
from guardq_worker.settings import Settings
from guardq_worker.worker.consumer import IDLE_WAIT_S, Consumer
from guardq_worker.worker.heartbeat import BEAT_S, Heartbeat
from guardq_worker.worker.registry import RegistryEntry

_FIRST_CONTACT_S = 5.0
_STUCK_AFTER_S = 60.0
_OUTAGE_MEMORY_S = 30.0


class Runtime:
    """Making one loads and proves its detectors, or raises SetupError."""

    def __init__(
        self,
        settings: Settings,
        client: redis.Redis | None = None,
        load: LoadLocal = load_local,
        *,
        name: str | None = None,
        idle_wait_s: float = IDLE_WAIT_S,
    ) -> None:
        self.name = name or default_name()
        self.workers = dict.fromkeys(settings.served_guards(), 1)  # how many serve each guard
        self._settings = settings
        self._policy = PolicyWatcher(settings)
        self._broker = broker = Broker(
            client or connect(settings.address()), names.FleetKeys(settings.namespace)
        )
        self._entry = RegistryEntry(broker, self.name, self.workers)
        self._reach_redis("this Redis" if client else redacted(settings.address()))
        self._outbox = Outbox(broker, settings.score_cache_ttl_s)
        self._cache = RedisScoreCache(broker, self._outbox, settings)
        self._pipelines = Pipelines(
            list(self.workers),
            settings,
            self._cache,
            RedisFanOut(broker, self.workers),
            RedisMemoryStore(broker),
            self._policy,
            load,
        )
        self._consumers = {
            guard: Consumer(
                GuardQueue(broker, guard, self.name, settings.audit_length),
                pipeline,
                self._outbox,
                self.workers,
                idle_wait_s,
            )
            for guard, pipeline in self._pipelines.by_guard.items()
        }
        self._heartbeat = Heartbeat(broker, self._entry, self._consumers, self.workers)
        self._description = _describe(self._pipelines, settings)
        self._greeting = json.dumps(["joined", self.name]).encode()
        self._trouble: str | None = None

    @property
    def verdicts_given(self) -> int:
        return sum(consumer.verdicts_given for consumer in self._consumers.values())

    @property
    def idle(self) -> bool:
        return all(consumer.idle for consumer in self._consumers.values())

    def has_work(self) -> bool:
        """In hand, or on a queue from which it may take."""
        queues = [consumer.queue for consumer in self._consumers.values()]
        keys = [queue.held_key for queue in queues]
        keys += [] if self._heartbeat.suspended else [queue.queue_key for queue in queues]
        with suppress(*REDIS_ERRORS):
            return bool(self._broker.send(("EXISTS", *keys))[0]) or not self.idle
        return True

    def work(
        self,
        stop: threading.Event,
        on_ready: Callable[[], None] = lambda: None,
        on_beat: Callable[[], None] = lambda: None,
    ) -> None:
        """Serves until `stop` is set, as by RQ's shutdown command, and then finishes the jobs in hand."""
        keys, consumers = self._broker.keys, self._consumers.values()
        with suppress(*REDIS_ERRORS):
            for guard in self._consumers:  # an earlier worker of this name may have died
                self._heartbeat.take_over(guard, self.name)
        self._beat()
        for consumer in consumers:
            consumer.start()
        presence = Presence(
            self._broker,
            [name for guard in self._consumers for name in (keys.presence(guard), keys.offers(guard))],
            partial(self._hear, stop),
            optional_channel=self._optional_channel,
        )
        try:
            self._join(presence, stop)
            on_ready()
            while not stop.wait(BEAT_S):
                self._beat()
                self._touch_health_file(presence)
                on_beat()
        finally:
            for consumer in consumers:
                consumer.stop_taking()
            presence.close()
            self._leave()

    def _reach_redis(self, address: str) -> None:
        keys, until = self._broker.keys, time.monotonic() + _FIRST_CONTACT_S
        while True:
            try:
                self._broker.send(("PING",))
                # These lie in several slots, which a cluster refuses. A worker's user may not ask for INFO.
                (outcome,) = self._broker.timed(("EXISTS", keys.leases, keys.totals, keys.cache))
                if not (isinstance(outcome, Exception) and (fault := fault_from(outcome)) is CLUSTER):
                    if self._entry.claim_name():
                        return
                    raise SetupError(f"A worker named {self.name} is at work, or was a moment ago.")
            except REDIS_ERRORS as error:
                fault = fault_from(error)
            if not fault.may_heal or time.monotonic() > until:
                raise SetupError(f"Cannot use {address}. {fault.detail}")
            time.sleep(0.1)

    def _join(self, presence: Presence, stop: threading.Event) -> None:
        keys = self._broker.keys
        while not presence.subscribed.wait(BEAT_S) and not stop.is_set():
            if presence.last_error and not (fault := fault_from(presence.last_error)).may_heal:
                raise SetupError(f"Cannot subscribe to {keys.namespace}:*. {fault.detail}")
            self._beat()
        with suppress(*REDIS_ERRORS):
            self._broker.send(*(("PUBLISH", keys.offers(guard), self._greeting) for guard in self.workers))
            self._heartbeat.count_workers()
        self._beat()
        served = ", ".join(f"{guard} on {one.name}" for guard, one in self._pipelines.by_guard.items())
        event(logging.INFO, "ready", f"Worker ready: {served}.", worker=self.name)

    def _optional_channel(self) -> str | None:
        return None if SHUTDOWN in self._heartbeat.missing_rights else self._entry.pubsub_channel_name

    def _hear(self, stop: threading.Event, channel: str, message: bytes) -> None:
        if channel == self._entry.pubsub_channel_name:
            with suppress(ValueError, TypeError, KeyError, RecursionError):
                if json.loads(message)["command"] == "shutdown":
                    stop.set()
        elif offer := Offer.from_message(message):
            pipeline = self._pipelines.by_guard.get(offer.guard)
            if pipeline and pipeline.batcher and not self._heartbeat.suspended:
                pipeline.batcher.consider(offer)
        elif message != self._greeting:  # a newcomer's, which counts until the next count
            for guard in self.workers:
                self.workers[guard] += channel == self._broker.keys.offers(guard)

    def _beat(self, *, adopting: bool = True) -> None:
        self._exit_if_stuck()
        self._policy.poll()
        try:
            self._heartbeat.beat(adopting=adopting)
            self._cache.bound()
            self._report(now=bool(self._trouble))
        except REDIS_ERRORS as error:
            if (detail := fault_from(error).detail) != self._trouble:
                event(logging.WARNING, "redis_trouble", detail)
            self._trouble = detail
        else:
            if self._trouble:
                event(logging.INFO, "redis_back", "Redis is back.")
            self._trouble = None

    def _report(self, *, now: bool) -> None:
        current = {
            names.WORKER_POLICY_FIELD: self._policy.current.fingerprint,
            names.WORKER_POLICY_ERROR_FIELD: self._policy.error or "",
            names.WORKER_MISSING_RIGHTS_FIELD: "\n".join(
                right.rule for right in self._heartbeat.missing_rights
            ),
        }
        self._entry.report(
            self._description | current,
            state="suspended" if self._heartbeat.suspended else "idle" if self.idle else "busy",
            verdicts=self.verdicts_given,
            cost_usd=self._pipelines.cost_usd,
            now=now,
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
        consumers, next_beat = self._consumers.values(), 0.0
        while any(consumer.running or not consumer.idle for consumer in consumers):
            if time.monotonic() >= next_beat:
                self._beat(adopting=False)
                next_beat = time.monotonic() + BEAT_S
            time.sleep(0.01)
        self._heartbeat.quarantine.close()
        for consumer in consumers:
            consumer.close()
        self._pipelines.close()
        self._cache.close()
        self._outbox.close()
        with suppress(*REDIS_ERRORS):
            self._report(now=True)
            self._entry.register_death()  # type: ignore[no-untyped-call]
            # A lease that still covers jobs is left to run out, so that another worker adopts them.
            if not any(consumer.queue.all_held() for consumer in consumers):
                self._heartbeat.leases.give_up()
        event(logging.INFO, "stopped", "Worker stopped.", worker=self.name)


def default_name() -> str:
    return f"{socket.gethostname()[:40]}-{os.getpid()}-{secrets.token_hex(3)}"


def _describe(pipelines: Pipelines, settings: Settings) -> dict[str, str]:
    by_guard = pipelines.by_guard.items()
    return {
        names.WORKER_DETECTORS_FIELD: json.dumps({guard: one.name for guard, one in by_guard}),
        names.WORKER_FINGERPRINTS_FIELD: json.dumps({guard: _fingerprint(one) for guard, one in by_guard}),
        names.WORKER_VERSION_FIELD: version("guardq"),
        names.WORKER_AUDIT_LENGTH_FIELD: str(settings.audit_length),
    }


def _fingerprint(pipeline: Pipeline) -> str:
    detectors = (pipeline.batcher and pipeline.batcher.detector, pipeline.remote)
    return "+".join(detector.fingerprint for detector in detectors if detector) or "rules"
