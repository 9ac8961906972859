"""`guardq eval`."""

import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import track

from guardq.call import new_id
from guardq.policy import MAX_TIMEOUT_MS, Policy
from guardq.request import Request
from guardq.verdict import TEXT_GUARDS, Guard
from guardq_worker.cli import options
from guardq_worker.cli.connect import choose_fleet, fleet_client
from guardq_worker.cli.scan import GUARD_FAILED, UNREADABLE
from guardq_worker.errors import SetupError, UsageError
from guardq_worker.settings import Settings, load_settings

if TYPE_CHECKING:
    from guardq_worker.tools.evaluation.rows import Row
    from guardq_worker.tools.evaluation.trial import Outcome

_OVER_A_LIMIT = 1
_MOST_FAILURES_IN_A_ROW = 24


def evaluate(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="JSON Lines or CSV with text and label (1 attack, 0 ordinary), or - for standard input.",
        ),
    ],
    guard: Annotated[
        Guard | None,
        typer.Option("--guard", metavar="G", help="By default each row's guard or surface, or else channel."),
    ] = None,
    model: options.Model = None,
    redis: options.Redis = None,
    budget: Annotated[
        str,
        typer.Option("--budget", metavar="SHARE", help="Ordinary text that may be blocked: 2% or 0.02."),
    ] = "1%",
    threshold: Annotated[
        float | None,
        typer.Option(
            "--threshold", metavar="T", help="Block or cut at this score, in place of the guard's default."
        ),
    ] = None,
    mistakes: Annotated[
        int, typer.Option("--mistakes", metavar="N", min=0, help="List the N worst of each kind.")
    ] = 5,
    plot: Annotated[Path | None, typer.Option("--plot", metavar="PATH", help="Save the plot as SVG.")] = None,
    as_json: options.Json = False,
    timeout_ms: Annotated[
        int, typer.Option("--timeout-ms", metavar="N", min=1, max=MAX_TIMEOUT_MS, help="For each row.")
    ] = 120_000,
    redact: Annotated[
        bool, typer.Option("--redact", help="Cut attacks out, and report what goes and what is kept.")
    ] = False,
    max_false_alarms: Annotated[
        str | None,
        typer.Option(
            "--max-false-alarms", metavar="SHARE", help="Exit with 1 if more ordinary text is blocked."
        ),
    ] = None,
    max_misses: Annotated[
        str | None,
        typer.Option("--max-misses", metavar="SHARE", help="Exit with 1 if more attacks are not blocked."),
    ] = None,
    policy: Annotated[
        Path | None, typer.Option("--policy", metavar="PATH", help="The policy file to measure.")
    ] = None,
    against_policy: Annotated[
        Path | None,
        typer.Option(
            "--against-policy", metavar="PATH", help="List the rows that this file judges otherwise."
        ),
    ] = None,
    against_model: Annotated[
        str | None,
        typer.Option(
            "--against-model", metavar="M", help="List the rows that this detector judges otherwise."
        ),
    ] = None,
    workers: options.Workers = None,
    namespace: options.Namespace = None,
    config: options.Config = None,
) -> None:
    """Measure a detector on labelled text, and find the threshold that meets a false-alarm budget.

    The rows go through the queues, as live traffic does. A file of an agent's recorded runs,
    with `attack` and `events`, is replayed through flow and web.

    Exit status: 0 every row was judged, 1 over a limit, 2 wrong usage or unreadable input, 3 a guard failed.
    """
    from guardq_worker.cli.evaluate_report import complain, report, save_plot
    from guardq_worker.cli.evaluate_runs import evaluate_runs
    from guardq_worker.tools.evaluation import gate
    from guardq_worker.tools.evaluation.rows import Row, Unreadable, read_rows
    from guardq_worker.tools.evaluation.runs import holds_runs
    from guardq_worker.tools.evaluation.summary import summarize

    share = _share(budget, "--budget")
    most_false_alarms = None if max_false_alarms is None else _share(max_false_alarms, "--max-false-alarms")
    most_misses = None if max_misses is None else _share(max_misses, "--max-misses")
    if redis and policy:
        raise UsageError("Give --policy or --redis, not both: a running fleet's workers have their own file.")
    load = partial(load_settings, config, redis_url=redis, workers=workers, namespace=namespace)
    settings = choose_fleet(load(model=model, policy_file=policy), redis_flag=redis, model_flag=model)
    settings = _on_its_own(settings) if policy else settings
    baseline = None
    if against_policy or against_model:
        baseline = _on_its_own(load(model=against_model or model, policy_file=against_policy or policy))
    if any(map(holds_runs, files)):
        if plot or redact or baseline:
            raise UsageError("Recorded runs take no --plot, --redact, --against-policy or --against-model.")
        raise typer.Exit(
            evaluate_runs(
                files,
                settings,
                guard=guard,
                threshold=threshold,
                timeout_ms=timeout_ms,
                mistakes=mistakes,
                most_false_alarms=most_false_alarms,
                most_misses=most_misses,
                as_json=as_json,
            )
        )
    found = [entry for name in files for entry in read_rows(name, guard, with_planted=redact)]
    rows = [entry for entry in found if isinstance(entry, Row)]
    unreadable = [entry for entry in found if isinstance(entry, Unreadable)]
    complain([f"cannot read {entry.place}: {entry.cause}." for entry in unreadable])
    _check_usage(rows, threshold, plot, redact=redact)
    gate.check_rows(rows, most_false_alarms, most_misses)
    policies = _policies(settings, threshold, redact=redact)
    if baseline:
        _policies(baseline, threshold, redact=redact)  # a broken file should not cost a run

    outcomes = _run(settings, rows, threshold, timeout_ms, redact=redact)
    before = _run(baseline, rows, threshold, timeout_ms, redact=redact) if baseline else []
    summaries = [
        summarize(
            each,
            [outcome for outcome in outcomes if outcome.row.guard is each],
            policy=policies[each],
            budget=share,
            mistakes=mistakes,
            second_opinion=not settings.redis_url and "+openrouter" in settings.model_for(each),
        )
        for each in _guards(rows)
    ]
    failed = [outcome for outcome in (*outcomes, *before) if outcome.verdict.failed]
    limits = gate.limits(summaries, most_false_alarms, most_misses)
    differences = gate.differences(before, outcomes) if baseline else None
    report(summaries, unreadable, failed, limits, differences, as_json=as_json)
    if plot:
        save_plot(summaries, plot)
    over = _OVER_A_LIMIT if not all(limit.met for limit in limits) else 0
    raise typer.Exit(GUARD_FAILED if failed else UNREADABLE if unreadable else over)


def _share(written: str, flag: str) -> float:
    number = written.strip().removesuffix("%")
    try:
        share = float(number) / (100 if "%" in written else 1)
    except ValueError:
        share = -1
    # A bare 1 or 2 could mean a share or a percentage.
    if not 0 <= share < 1:
        raise UsageError(f"{flag} is a share below 100%, written like 2% or 0.02.")
    return share


def _on_its_own(settings: Settings) -> Settings:
    return settings.model_copy(update={"redis_url": None})


def _policies(settings: Settings, threshold: float | None, *, redact: bool) -> dict[Guard, Policy]:
    """What will hold for each guard. A running fleet's policy file is not known here."""
    from guardq_worker.policy.fleet_policy import FleetPolicy
    from guardq_worker.policy.watcher import PolicyWatcher
    from guardq_worker.tools.evaluation.trial import policy_for

    fleet = FleetPolicy() if settings.redis_url else PolicyWatcher(settings).current
    return {
        guard: fleet.apply(
            Request(
                id=new_id(), guard=guard, payload="", policy=policy_for(guard, threshold, None, redact=redact)
            )
        ).policy
        for guard in TEXT_GUARDS
    }


def _guards(rows: Sequence["Row"]) -> list[Guard]:
    used = {row.guard for row in rows}
    return [guard for guard in Guard if guard in used]


def _check_usage(rows: Sequence["Row"], threshold: float | None, plot: Path | None, *, redact: bool) -> None:
    if not rows:
        raise UsageError("There are no rows to evaluate.")
    if set(_guards(rows)) - set(TEXT_GUARDS):
        raise UsageError(f"--guard takes a text guard: {', '.join(TEXT_GUARDS)}.")
    if threshold is not None and not 0 <= threshold <= 1:
        raise UsageError("--threshold is a score from 0 to 1.")
    if threshold is not None and not redact and Guard.CONTENT in _guards(rows):
        raise UsageError("The content guard always blocks at 0.5, so it takes no --threshold.")
    if plot and (plot.suffix.lower() != ".svg" or not plot.parent.is_dir()):
        raise UsageError("--plot needs a name that ends in .svg, in a folder that exists.")


def _run(
    settings: Settings, rows: Sequence["Row"], threshold: float | None, timeout_ms: int, *, redact: bool
) -> list["Outcome"]:
    from guardq_worker.tools.evaluation.trial import run_trial

    console = Console(stderr=True)
    outcomes: list[Outcome] = []
    failures = 0
    with fleet_client(settings, _guards(rows)) as client:
        trial = run_trial(client, rows, threshold, timeout_ms, redact=redact)
        for outcome in track(
            trial, "Judging", len(rows), console=console, transient=True, disable=not console.is_terminal
        ):
            outcomes.append(outcome)
            failures = failures + 1 if outcome.verdict.failed else 0
            if failures >= _MOST_FAILURES_IN_A_ROW:
                verdict = outcome.verdict
                raise SetupError(
                    f"Stopped after {failures} failures in a row. {verdict.reason}: {verdict.detail}"
                )
            if not console.is_terminal and len(outcomes) % max(100, len(rows) // 10) == 0:
                print(f"guardq: judged {len(outcomes):,} of {len(rows):,} rows.", file=sys.stderr)
    return outcomes
