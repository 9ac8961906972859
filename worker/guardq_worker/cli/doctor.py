"""`guardq doctor`."""

import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from guardq.verdict import Guard
from guardq_worker.cli import options
from guardq_worker.cli.scan import GUARD_FAILED
from guardq_worker.monitoring.display import say
from guardq_worker.settings import load_settings
from guardq_worker.tools.doctor.finding import Finding

_STYLES = {"ok": "green", "skip": "dim", "warn": "yellow", "fail": "bold red"}


def doctor(
    openclaw_json: Annotated[
        Path | None,
        typer.Argument(metavar="[OPENCLAW_JSON]", help="A gateway's settings, to check as that gateway."),
    ] = None,
    guard: Annotated[
        list[Guard] | None,
        typer.Option("--guard", help="A guard that must have a worker. By default, channel, agent and web."),
    ] = None,
    model: options.Model = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")] = False,
    redis: options.Redis = None,
    namespace: options.Namespace = None,
    config: options.Config = None,
) -> None:
    """Check Redis, its ACL, each guard, the model cache and the OpenRouter key, and say what to mend.

    Exit status: 0, or 3 if a check failed. A warning is not a failure.
    """
    from guardq_worker.tools.doctor.checkup import examine

    settings = load_settings(config, redis_url=redis, model=model, namespace=namespace)
    levels: Counter[str] = Counter()
    for finding in examine(settings, openclaw_json, guard or ()):
        levels[finding.level] += 1
        if as_json:
            print(json.dumps(asdict(finding)), flush=True)
        else:
            _print(finding)
    if not as_json:
        say()
        say(", ".join(f"{levels[level]} {level}" for level in _STYLES) + ".")
    if levels["fail"]:
        raise typer.Exit(GUARD_FAILED)


def _print(finding: Finding) -> None:
    say(f"{finding.level:5} {finding.check:11} {finding.message}", _STYLES[finding.level])
    if finding.fix:
        say(f"{'':18}Fix: {finding.fix}")
