"""Who serves each guard now, and what is waiting."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from redis import ResponseError

from guardq.faults import fault_from
from guardq.verdict import Guard
from guardq_worker.monitoring.observer import Observer
from guardq_worker.queue import keys as names

_RQ_WORKER_PREFIX = b"rq:worker:"
_WORKER_FIELDS = (
    "state",
    "successful_job_count",
    names.WORKER_DETECTORS_FIELD,
    names.WORKER_FINGERPRINTS_FIELD,
    names.WORKER_VERSION_FIELD,
    names.WORKER_POLICY_FIELD,
    names.WORKER_POLICY_ERROR_FIELD,
    names.WORKER_AUDIT_LENGTH_FIELD,
)


@dataclass(frozen=True)
class WorkerEntry:
    name: str
    state: str
    verdicts: int
    detectors: dict[Guard, str]
    # An older worker leaves these empty.
    fingerprints: dict[Guard, str]
    version: str
    policy: str
    policy_error: str
    keeps_trail: bool


@dataclass(frozen=True)
class GuardWorkers:
    workers: int
    detectors: tuple[str, ...]
    queued: int


@dataclass(frozen=True)
class FleetState:
    guards: dict[Guard, GuardWorkers]
    workers: tuple[WorkerEntry, ...]
    openrouter_usd: float


def count_listeners(observer: Observer) -> dict[Guard, int]:
    """What adapters go by, and all that a gateway's user may ask. It counts supervisors too."""
    with observer.reading() as client:
        counts = client.pubsub_numsub(*map(observer.keys.presence, Guard))
    return {guard: count for guard, (_, count) in zip(Guard, counts, strict=True)}


def why_no_jobs(observer: Observer) -> str | None:
    """A Redis that answers may still be full, be a replica, or refuse this user. This changes nothing."""
    keys = observer.keys
    with observer.reading() as client, client.pipeline() as together:
        together.lrem(f"{keys.queue(Guard.CHANNEL)}:probe", 0, "")
        together.blpop([keys.reply("probe")], 1)  # in a transaction, it does not wait
        try:
            together.execute()
        except ResponseError as error:
            return fault_from(error).detail
    return None


def read_fleet_state(observer: Observer) -> FleetState:
    keys, listeners = observer.keys, count_listeners(observer)
    with observer.reading() as client, client.pipeline(transaction=False) as pipeline:
        for guard in Guard:
            pipeline.llen(keys.queue(guard))
            pipeline.smembers(f"rq:workers:{keys.queue_name(guard)}")
        pipeline.hmget(keys.totals, [names.COST_FIELD])
        *replies, (cost,) = pipeline.execute()
        registered = sorted(set().union(*replies[1::2]))
        for key in registered:
            pipeline.hmget(key, _WORKER_FIELDS)
        entries = filter(None, map(_read_entry, registered, pipeline.execute()))
    # A killed worker's entry outlives its subscription, and a frozen one's subscription outlives its entry.
    workers = tuple(entry for entry in entries if any(listeners[guard] for guard in entry.detectors))
    guards = {}
    for guard, queued in zip(Guard, replies[::2], strict=True):
        serving = [entry.detectors[guard] for entry in workers if guard in entry.detectors]
        count = min(len(serving), listeners[guard])
        guards[guard] = GuardWorkers(count, tuple(sorted(set(serving))) if count else (), queued)
    return FleetState(guards, workers, float(cost or 0))


def _read_entry(key: bytes, fields: list[Any]) -> WorkerEntry | None:
    """None for one that has expired, or is not a guardq worker's."""
    state, verdicts, detectors, fingerprints, version, policy, policy_error, audit_length = (
        (field or b"").decode(errors="replace") for field in fields
    )
    with suppress(TypeError, ValueError):
        return WorkerEntry(
            name=key.removeprefix(_RQ_WORKER_PREFIX).decode(errors="replace"),
            state=state,
            verdicts=int(verdicts),
            detectors=_by_guard(detectors),
            fingerprints=_by_guard(fingerprints or "{}"),
            version=version,
            policy=policy,
            policy_error=policy_error,
            keeps_trail=audit_length != "0",
        )
    return None


def _by_guard(field: str) -> dict[Guard, str]:
    named = json.loads(field)
    return {guard: str(named[guard]) for guard in Guard if guard in named}
