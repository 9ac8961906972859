"""`guardq eval`."""

import json
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import track

from guardq.policy import MAX_TIMEOUT_MS
from guardq.verdict import TEXT_GUARDS, Guard
from guardq_worker.cli import options
from guardq_worker.cli.connect import choose_fleet, fleet_client
from guardq_worker.cli.scan import GUARD_FAILED, UNREADABLE
from guardq_worker.errors import SetupError, UsageError
from guardq_worker.settings import Settings, load_settings
from guardq_worker.text.terminal import printable

if TYPE_CHECKING:
    from guardq_worker.tools.evaluation.rows import Row, Unreadable
    from guardq_worker.tools.evaluation.summary import Summary
    from guardq_worker.tools.evaluation.trial import Outcome

_MOST_COMPLAINTS = 20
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
            "--threshold", metavar="T", help="Block at this score, in place of the guard's default."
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
    workers: options.Workers = None,
    namespace: options.Namespace = None,
    config: options.Config = None,
) -> None:
    """Measure a detector on labelled text, and find the threshold that meets a false-alarm budget.

    The rows go through the queues, as live traffic does.

    Exit status: 0 every row was judged, 2 wrong usage or unreadable input, 3 a guard failed.
    """
    from guardq_worker.tools.evaluation.rows import Row, Unreadable, read_rows
    from guardq_worker.tools.evaluation.summary import summarize

    share = _share(budget)
    settings = load_settings(config, redis_url=redis, model=model, workers=workers, namespace=namespace)
    settings = choose_fleet(settings, redis_flag=redis, model_flag=model)
    found = [entry for name in files for entry in read_rows(name, guard)]
    rows = [entry for entry in found if isinstance(entry, Row)]
    unreadable = [entry for entry in found if isinstance(entry, Unreadable)]
    _complain([f"cannot read {entry.place}: {entry.cause}." for entry in unreadable])
    _check_usage(rows, threshold, plot)

    outcomes = _run(settings, rows, threshold, timeout_ms)
    summaries = [
        summarize(
            each,
            [outcome for outcome in outcomes if outcome.row.guard is each],
            threshold=threshold,
            budget=share,
            mistakes=mistakes,
            second_opinion=not settings.redis_url and "+openrouter" in settings.model_for(each),
        )
        for each in _guards(rows)
    ]
    failed = [outcome for outcome in outcomes if outcome.verdict.failed]
    _report(summaries, unreadable, failed, as_json=as_json)
    if plot:
        _save_plot(summaries, plot)
    raise typer.Exit(GUARD_FAILED if failed else UNREADABLE if unreadable else 0)


def _share(budget: str) -> float:
    number = budget.strip().removesuffix("%")
    try:
        share = float(number) / (100 if "%" in budget else 1)
    except ValueError:
        share = -1
    # A bare 1 or 2 could mean a share or a percentage.
    if not 0 <= share < 1:
        raise UsageError("--budget is a share below 100%, written like 2% or 0.02.")
    return share


def _guards(rows: Sequence["Row"]) -> list[Guard]:
    used = {row.guard for row in rows}
    return [guard for guard in Guard if guard in used]


def _check_usage(rows: Sequence["Row"], threshold: float | None, plot: Path | None) -> None:
    if not rows:
        raise UsageError("There are no rows to evaluate.")
    if set(_guards(rows)) - set(TEXT_GUARDS):
        raise UsageError(f"--guard takes a text guard: {', '.join(TEXT_GUARDS)}.")
    if threshold is not None and not 0 <= threshold <= 1:
        raise UsageError("--threshold is a score from 0 to 1.")
    if threshold is not None and Guard.CONTENT in _guards(rows):
        raise UsageError("The content guard always blocks at 0.5, so it takes no --threshold.")
    if plot and (plot.suffix.lower() != ".svg" or not plot.parent.is_dir()):
        raise UsageError("--plot needs a name that ends in .svg, in a folder that exists.")


def _run(
    settings: Settings, rows: Sequence["Row"], threshold: float | None, timeout_ms: int
) -> list["Outcome"]:
    from guardq_worker.tools.evaluation.trial import run_trial

    console = Console(stderr=True)
    outcomes: list[Outcome] = []
    failures = 0
    with fleet_client(settings, _guards(rows)) as client:
        trial = run_trial(client, rows, threshold, timeout_ms)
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


def _complain(complaints: Sequence[str]) -> None:
    for complaint in complaints[:_MOST_COMPLAINTS]:
        print(printable(f"guardq: {complaint}"), file=sys.stderr)
    if len(complaints) > _MOST_COMPLAINTS:
        print(f"guardq: and {len(complaints) - _MOST_COMPLAINTS:,} more; --json lists them.", file=sys.stderr)


def _report(
    summaries: Sequence["Summary"],
    unreadable: Sequence["Unreadable"],
    failed: Sequence["Outcome"],
    *,
    as_json: bool,
) -> None:
    from guardq_worker.tools.evaluation.display import show

    _complain([f"{each.row.place} was not judged: {each.verdict.detail}" for each in failed])
    if as_json:
        report = {
            "guards": [asdict(summary) for summary in summaries],
            "unreadable": [asdict(entry) for entry in unreadable],
            "failed": [{"place": each.row.place, "reason": each.verdict.reason} for each in failed],
        }
        print(json.dumps(report))
        return
    for summary in summaries:
        show(summary, Console(highlight=False))
    left_out = Counter(["unreadable"] * len(unreadable) + [each.verdict.reason for each in failed])
    if left_out:
        print(f"Left out of these figures: {', '.join(f'{n:,} {why}' for why, n in left_out.items())}.")


def _save_plot(summaries: Sequence["Summary"], path: Path) -> None:
    from guardq_worker.tools.evaluation.plots import svg_plot

    drawable = [summary for summary in summaries if summary.curve]
    if not drawable:
        raise UsageError("No plot was saved: it needs both attacks and ordinary text on one guard.")
    try:
        path.write_text(svg_plot(drawable), encoding="utf-8")
    except OSError as error:
        raise UsageError(f"Cannot write {path}: {error.strerror}.") from None
