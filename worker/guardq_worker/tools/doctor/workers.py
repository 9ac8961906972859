"""Whether the workers of each guard would judge alike."""

from collections.abc import Iterator

from guardq_worker.monitoring.fleet_state import read_fleet_state
from guardq_worker.monitoring.health import concerns_about
from guardq_worker.monitoring.observer import MayNotRead, Observer
from guardq_worker.tools.doctor.finding import Finding, Level

_LEVELS: dict[str, Level] = {"policy_error": "fail", "suspended": "fail", "no_trail": "skip"}


def check_workers(observer: Observer) -> Iterator[Finding]:
    try:
        fleet = read_fleet_state(observer)
    except MayNotRead:
        yield Finding("workers", "skip", "This user may not read the workers' entries. The observer can.")
        return
    concerns = concerns_about(fleet)
    for concern in concerns:
        yield Finding("workers", _LEVELS.get(concern.kind, "warn"), concern.message, concern.fix)
    if fleet.workers and not concerns:
        yield Finding("workers", "ok", "The workers of each guard agree in policy, detector and version.")
