"""`guardq train`: tune or retrain mini or poly."""

import dataclasses
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from guardq_worker.cli import options
from guardq_worker.detectors.mini.bases import own_detector
from guardq_worker.errors import UsageError
from guardq_worker.settings import load_settings
from guardq_worker.text.terminal import printable

if TYPE_CHECKING:
    from guardq_worker.tools.training.calibrate import Figure


def train(
    rows: Annotated[
        list[Path],
        typer.Argument(
            help='JSON Lines files, or folders of them. A row is {"text": "...", "label": 1, '
            '"surface": "chat"}: label 1 is an attack, 0 is harmless, and the surface is chat or data.'
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write; use it with --model FOLDER.")],
    model: Annotated[
        Literal["mini", "poly"] | None,
        typer.Option(help="The detector to train. By default mini, or the one in the --resume folder."),
    ] = None,
    only: Annotated[
        Literal["english", "multilingual"] | None,
        typer.Option(help="Train just this one of poly's two encoders, and keep the other as it is."),
    ] = None,
    retrain: Annotated[
        bool,
        typer.Option("--retrain", help="Start from the plain base, unless resuming, and calibrate anew."),
    ] = False,
    resume: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Go on from an earlier run or its last checkpoint.")
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(min=1, help="Batches of 32 windows. By default 40 to 600, or 2,500 to retrain."),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(help="The peak learning rate. By default 0.0002, or up to 0.001 to retrain."),
    ] = None,
    leave_out: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A source, family or language to measure and not train on. Takes * and repeats.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32, help="Seeds the drawing of rows.")] = 1,
    config: options.Config = None,
    as_json: options.Json = False,
) -> None:
    """Tune mini or poly on your own labelled rows, or retrain it. Needs PyTorch."""
    from rich.console import Console
    from rich.progress import Progress, TaskID

    from guardq_worker.tools.training import recipe

    if rate is not None and not 0 < rate <= 0.1:
        raise UsageError("--rate must be above 0 and at most 0.1.")
    cache_dir = load_settings(config).cache_dir
    detector = model or (own_detector(str(resume.absolute())) if resume else None) or "mini"
    if only and detector != "poly":
        raise UsageError("--only chooses between poly's encoders, so it needs --model poly.")
    encoder = only and {"english": "mini", "multilingual": "poly"}[only]
    plan = recipe.Plan(
        rows, out, cache_dir, retrain, resume, steps, rate, leave_out or (), seed, detector, encoder
    )
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:
        tasks: dict[str, TaskID] = {}

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done, total=total)
            if not console.is_terminal and done * 10 // total > (done - 1) * 10 // total:
                console.print(f"{stage}: {done} of {total}")

        report = recipe.train(plan, show)
    if as_json:
        print(json.dumps(dataclasses.asdict(report)))
        return
    _print_figures("A tenth of the rows, held out", report.held_out)
    _print_figures("Sources, families and languages left out", report.left_out)
    print(f"Trained on {report.trained_rows:,} rows in {report.steps:,} steps.")
    print(f"Use it with --model {printable(str(out))}")


def _print_figures(title: str, figures: "list[Figure]") -> None:
    if not figures:
        return
    print(f"{title}:\n{'surface':<9}{'label':<10}{'rows':>5}{'flagged':>9}{'blocked':>9}  source")
    for figure in figures:
        label = "attack" if figure.label else "harmless"
        shares = f"{figure.flagged / figure.rows:>9.0%}{figure.blocked / figure.rows:>9.0%}"
        print(f"{figure.surface:<9}{label:<10}{figure.rows:>5}{shares}  {printable(figure.source)}")
    print()
