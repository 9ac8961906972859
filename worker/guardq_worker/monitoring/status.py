"""The fleet at a glance, as `guardq status --json` prints it and the dashboard reads it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from pydantic.alias_generators import to_camel

from guardq.verdict import Guard
from guardq_worker.monitoring.fleet_state import FleetState, read_fleet_state
from guardq_worker.monitoring.health import concerns_about
from guardq_worker.monitoring.observer import Observer
from guardq_worker.monitoring.tally import Tally
from guardq_worker.monitoring.trail import Trail


def read_status(observer: Observer, window_s: float) -> dict[str, Any]:
    """The window shrinks to what the trail still holds, so that a busy fleet's rates stay true."""
    fleet_state, trail = read_fleet_state(observer), Trail(observer)
    since = max(trail.now - window_s, trail.whole_since)
    tallies = {guard: Tally() for guard in Guard}
    for event in trail.earlier(since):
        tallies[event.verdict.guard].add(event)
    status = describe(observer, fleet_state, tallies, max(trail.now - since, 0.001))
    for row in status["guards"].values():
        row["block"] += row["wouldBlock"]  # for scripts, `block` counts every verdict with that action
    return {**status, "unreadableEntries": trail.unreadable}


def describe(
    observer: Observer, fleet_state: FleetState, tallies: Mapping[Guard, Tally], seconds: float
) -> dict[str, Any]:
    return {
        "redis": observer.address,
        "namespace": observer.keys.namespace,
        "windowSeconds": round(seconds, 3),
        "guards": {
            guard.value: {**asdict(serving), **tallies[guard].as_json(seconds)}
            for guard, serving in fleet_state.guards.items()
        },
        "workers": [
            {to_camel(name): value for name, value in asdict(worker).items()}
            for worker in fleet_state.workers
        ],
        "concerns": [asdict(concern) for concern in concerns_about(fleet_state)],
        "openrouterUsd": fleet_state.openrouter_usd,
    }
