"""`guardq bench`."""

import json
import os
import platform
import sys
from enum import StrEnum
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

from guardq_worker.cli import options
from guardq_worker.errors import UsageError
from guardq_worker.text.terminal import printable

_MOST_STOLEN = 0.03


class Row(StrEnum):
    BURST = "burst"
    LONG = "long"
    PAGE = "page"
    CACHED = "cached"
    COMMANDS = "commands"
    WORKERS = "workers"
    SEEN = "seen"
    OPENROUTER = "openrouter"
    MEMORY = "memory"
    GROWTH = "growth"
    RULES = "rules"
    NEIGHBOUR = "neighbour"
    DISTANT = "distant"
    THROUGHPUT = "throughput"
    POLICY = "policy"
    REDACT = "redact"
    LEAKS = "leaks"
    MCP = "mcp"
    DETECTORS = "detectors"
    POLY_MEMORY = "poly-memory"


# The others download poly.
_USUAL_ROWS = [row for row in Row if row not in (Row.DETECTORS, Row.POLY_MEMORY)]


def bench(
    rows: Annotated[
        list[Row] | None,
        typer.Argument(
            metavar="[ROW]...", help=f"What to measure: {', '.join(Row)}. By default, all but the last two."
        ),
    ] = None,
    model: Annotated[
        str,
        typer.Option(
            "--model", metavar="M", help="The local detector for burst, long, workers and memory, and stock."
        ),
    ] = "",
    page_model: Annotated[
        str, typer.Option("--page-model", metavar="M", help="The local detector for the other rows.")
    ] = "mini",
    page: Annotated[
        Path | None,
        typer.Option("--page", metavar="PATH", help="A saved web page, in place of a generated one."),
    ] = None,
    threads: Annotated[
        int, typer.Option(metavar="N", min=1, help="CPU threads for each model, on both sides.")
    ] = 1,
    rounds: Annotated[
        int, typer.Option(metavar="N", min=1, help="Turns for each side; the median counts.")
    ] = 3,
    scale: Annotated[
        float, typer.Option(metavar="X", min=0.01, max=10, help="Multiplies the work. The targets assume 1.")
    ] = 1,
    as_json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Measure the fleet beside its baselines, on this machine.

    It starts its own server and workers, and calls no paid service. On deberta, all rows take minutes.
    """
    from guardq.verdict import Guard
    from guardq_worker.logs import configure_logs
    from guardq_worker.pipeline.loading import parse_choice
    from guardq_worker.settings import load_settings
    from guardq_worker.tools.bench.rig import Rig
    from guardq_worker.tools.bench.rows import MEASURES
    from guardq_worker.tools.bench.texts import Texts

    settings = load_settings(config, model=model or None)
    model = settings.model_for(Guard.CHANNEL)
    if any(parse_choice(name).remote for name in (model, page_model)):
        raise UsageError("bench takes local models, such as --model mini. Its openrouter row needs no key.")
    configure_logs(settings.log_format, settings.log_level)
    texts = Texts()
    html = _read_page(page) if page else texts.page(scale)
    rig = Rig(model, page_model, html, settings, threads, rounds, scale, texts)
    setup = {
        "model": model,
        "page_model": page_model,
        "page": page.name if page else "generated",
        "threads": threads,
        "rounds": rounds,
        "scale": scale,
        "cores": os.cpu_count(),
        "machine": f"{platform.system()} {platform.machine()}",
        "onnxruntime": version("onnxruntime"),
    }
    if not as_json:
        print(printable(", ".join(f"{name} {value}" for name, value in setup.items())), flush=True)
    for row in dict.fromkeys(rows or _USUAL_ROWS):
        if row in (Row.MEMORY, Row.POLY_MEMORY) and sys.platform != "linux":
            print(f"Skipping {row}: only Linux reports it.", file=sys.stderr)
            continue
        print(f"Measuring {row}...", file=sys.stderr, flush=True)
        before = _ticks()
        for comparison in MEASURES[row](rig):
            found = {"row": row, **comparison.summary(), "setup": setup}
            print(json.dumps(found) if as_json else _described(found), flush=True)
        stolen, ticks = (now - then for now, then in zip(_ticks(), before, strict=True))
        if stolen > _MOST_STOLEN * ticks:
            print(
                f"The host took {stolen / ticks:.0%} of this machine's time: repeat {row}.", file=sys.stderr
            )


def _ticks() -> tuple[int, int]:
    """CPU time that a virtual machine's host has withheld, and all CPU time. Only Linux says."""
    try:
        counts = [int(count) for count in Path("/proc/stat").read_text().split()[1:9]]
    except OSError:
        return 0, 0
    return counts[7], sum(counts)


def _read_page(path: Path) -> str:
    from guardq.limits import MAX_PAGE_BYTES, PAGE_TOO_LARGE
    from guardq_worker.text.decoding import decode_html
    from guardq_worker.text.markup import page_texts

    try:
        with path.open("rb") as file:
            data = file.read(MAX_PAGE_BYTES + 1)
        if len(data) > MAX_PAGE_BYTES:
            raise UsageError(f"Cannot use {path}. {PAGE_TOO_LARGE}")
        html = decode_html(data)
    except (OSError, ValueError) as error:
        raise UsageError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if not page_texts(html)[0].strip():
        raise UsageError(f"Cannot use {path}: it has no text to scan.")
    return html


def _described(found: dict[str, Any]) -> str:
    unit = {"speed": "x the speed", "cost": "x the cost", "count": ""}[found["kind"]]
    # Rounding must not make a near miss look like the target.
    figure = f"{found['figure']:.3f}" if found["met"] is False else _number(found["figure"])
    line = f"\n{found['work']}: {figure}{unit}"
    if len(found["rounds"]) > 1:
        line += f" ({_number(min(found['rounds']))} to {_number(max(found['rounds']))})"
    if found["met"] is not None:
        target = f"at least {found['at_least']:g}" if found["at_least"] else f"at most {found['at_most']:g}"
        line += f"; target {target}: {'met' if found['met'] else 'MISSED'}"
    return "\n".join([line, _side(found["ours"]), _side(found["baseline"])])


def _side(side: dict[str, Any]) -> str:
    if "per_second" not in side:
        return f"  {side['label']:12}{_number(side['value']):>8} {side['unit']}"
    waits = "".join(f"   {name} {_number(side[f'{name}_ms']):>6} ms" for name in ("p50", "p95", "p99"))
    return f"  {side['label']:12}{_number(side['per_second']):>8} verdicts/s{waits}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
