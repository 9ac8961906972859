"""`guardq status`."""

import json
from typing import Annotated, Any

import typer

from guardq_worker.cli import options
from guardq_worker.errors import SetupError
from guardq_worker.monitoring.display import parse_duration, print_table, say, spell_duration
from guardq_worker.monitoring.observer import Observer
from guardq_worker.monitoring.status import read_status
from guardq_worker.settings import load_settings

_COLUMNS = {
    "WORKERS": "workers",
    "QUEUED": "queued",
    "RATE/S": "perSecond",
    **{outcome.upper(): outcome for outcome in ("pass", "warn", "block", "failed")},
    "P50 MS": "p50Ms",
    "P95 MS": "p95Ms",
}


def status(
    window: Annotated[
        str, typer.Option("--window", metavar="TIME", help="How far back rates and latencies look.")
    ] = "5m",
    as_json: options.Json = False,
    redis: options.Redis = None,
    namespace: options.Namespace = None,
    config: options.Config = None,
) -> None:
    """Show each guard's workers, queue, rates and latencies.

    Exit status: 0, or 3 if Redis cannot be read or the fleet has no worker.
    """
    observer = Observer(load_settings(config, redis_url=redis, namespace=namespace))
    found = read_status(observer, parse_duration(window))
    if as_json:
        print(json.dumps(found))
    else:
        _print(found)
    if not found["workers"]:
        raise SetupError(
            f"No worker serves the namespace {found['namespace']}. "
            "Start one with `guardq worker`, or check --namespace."
        )


def _print(found: dict[str, Any]) -> None:
    guards = found["guards"]
    say(f"{found['redis']}, namespace {found['namespace']}, last {spell_duration(found['windowSeconds'])}")
    say()
    rows = (
        (guard, ", ".join(row["detectors"]) or None, *(_number(row[key]) for key in _COLUMNS.values()))
        for guard, row in guards.items()
    )
    print_table(("GUARD", "DETECTOR", *_COLUMNS), rows, left=2)
    if workers := found["workers"]:
        say()
        lines = (
            (
                one["name"],
                one["state"],
                one["version"] or None,
                one["policy"][:8] or None,
                " ".join(one["detectors"]),
                one["verdicts"],
            )
            for one in workers
        )
        print_table(("WORKER", "STATE", "VERSION", "POLICY", "GUARDS", "VERDICTS"), lines, left=5)
    say()
    for concern in found["concerns"]:
        say(f"{concern['message']} {concern['fix']}", "yellow")
    for guard, row in guards.items():
        if row["wouldBlock"]:
            say(f"Monitor mode on {guard}: {row['wouldBlock']:,} of its blocks only would block.")
        if row["answers"]:
            say(f"The owner's answers on {guard}: {_counts(row['answers'])}.")
        if row["failures"]:
            say(f"Failures on {guard}: {_counts(row['failures'])}. See `guardq tail --failed`.", "magenta")
    if unreadable := found["unreadableEntries"]:
        say(f"Malformed audit entries left out: {unreadable:,}.", "magenta")
    say(f"OpenRouter has cost ${found['openrouterUsd']:,.4f} since this Redis was last empty.")


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _number(value: float | None) -> str | None:
    if value is None:
        return None
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
