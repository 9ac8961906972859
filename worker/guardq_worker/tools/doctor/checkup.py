"""Which checks run, and in what order."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from guardq import Guard, Policy
from guardq_worker.monitoring.observer import CannotObserve, Observer
from guardq_worker.settings import Settings
from guardq_worker.tools.doctor.detectors import check_detectors
from guardq_worker.tools.doctor.finding import Finding
from guardq_worker.tools.doctor.permissions import Role
from guardq_worker.tools.doctor.plugin_entry import ON_BY_DEFAULT, read_gateway
from guardq_worker.tools.doctor.redis_server import check_server
from guardq_worker.tools.doctor.rights import check_rights, role_of
from guardq_worker.tools.doctor.round_trip import check_guards
from guardq_worker.tools.doctor.workers import check_workers


def examine(settings: Settings, openclaw_json: Path | None, guards: Sequence[Guard]) -> Iterator[Finding]:
    """With a gateway's file, the round trips are that gateway's: its address, guards and policies."""
    needed = dict.fromkeys(guards or ON_BY_DEFAULT, Policy())
    if openclaw_json is None:
        yield from _examine_fleet(settings, needed)
    else:
        gateway = read_gateway(openclaw_json)
        yield from gateway.findings
        needed = dict.fromkeys(guards, Policy()) | (gateway.policies or needed)
        if gateway.fleet:
            if settings.redis_url and settings.address() != gateway.fleet.address():
                yield from _examine_fleet(settings, None)
            yield from _examine_fleet(gateway.fleet, needed, "gateway")
        elif settings.redis_url:
            yield from _examine_fleet(settings, needed)
        else:
            yield Finding("redis", "skip", "There is no address to try. --redis gives one.")
    yield from check_detectors(settings)


def _examine_fleet(
    settings: Settings, needed: Mapping[Guard, Policy] | None, role: Role | None = None
) -> Iterator[Finding]:
    observer = Observer(settings)
    role = role or role_of(observer)
    try:
        yield from check_server(observer)
        yield from check_rights(observer, role)
        if role not in ("gateway", "worker"):
            yield from check_workers(observer)
        if needed and role == "worker":
            yield Finding("guards", "skip", "A worker's user cannot ask for verdicts. The observer can.")
        elif needed:
            yield from check_guards(observer, settings.address(), needed)
    except CannotObserve as problem:
        yield Finding("redis", "fail", problem.cause, problem.fix)
    finally:
        observer.redis.close()
