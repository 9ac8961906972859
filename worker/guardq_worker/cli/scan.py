"""`guardq scan`."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn

from guardq import Client, Guard, Reason, Request, Verdict
from guardq.call import new_id
from guardq.limits import limit_exceeded
from guardq.policy import MAX_TIMEOUT_MS
from guardq.verdict import RULE_GUARDS, TEXT_GUARDS, Action
from guardq_worker.cli import inputs, options
from guardq_worker.cli.connect import choose_fleet, fleet_client
from guardq_worker.cli.inputs import STDIN, Item, Unreadable
from guardq_worker.cli.report import Cleaned, JsonLines, Table
from guardq_worker.errors import UsageError
from guardq_worker.settings import load_settings
from guardq_worker.text.terminal import printable

BLOCKED, UNREADABLE, GUARD_FAILED = 1, 2, 3

_IN_FLIGHT = 8


def scan(
    text: Annotated[
        list[str] | None, typer.Argument(metavar="TEXT...", help="Texts, or - for standard input.")
    ] = None,
    file: Annotated[
        list[str] | None,
        typer.Option(
            "--file", metavar="PATH...", help="Text files or saved pages. Arguments are then paths too."
        ),
    ] = None,
    jsonl: Annotated[
        list[str] | None,
        typer.Option("--jsonl", metavar="PATH", help='Lines of {"text": ...} or {"event": <hook payload>}.'),
    ] = None,
    url: Annotated[
        list[str] | None, typer.Option("--url", metavar="URL", help="A page for a worker to fetch.")
    ] = None,
    guard: Annotated[
        Guard | None,
        typer.Option(
            "--guard", help="By default: web for pages, channel for text, and for an event those that fit it."
        ),
    ] = None,
    model: options.Model = None,
    redis: options.Redis = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one verdict a line, in input order.")
    ] = False,
    timeout_ms: Annotated[
        int | None,
        typer.Option(
            "--timeout-ms", metavar="N", min=1, max=MAX_TIMEOUT_MS, help="The deadline for each input."
        ),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option("--allow-host", metavar="HOST", help="A private host that --url may fetch from."),
    ] = None,
    redact: Annotated[
        bool,
        typer.Option(
            "--redact", help="Print each input with its attacks cut out. A terminal shows the cuts."
        ),
    ] = False,
    redact_threshold: Annotated[
        float | None,
        typer.Option("--redact-threshold", metavar="T", help="With --redact, cut at this score."),
    ] = None,
    workers: options.Workers = None,
    namespace: options.Namespace = None,
    config: options.Config = None,
) -> None:
    """Print a verdict for each input.

    With no Redis address, it starts an embedded server and a worker for this run.

    Exit status: 0 nothing blocked, 1 something blocked, 2 wrong usage or unreadable input, 3 a guard failed.
    """
    settings = load_settings(config, redis_url=redis, model=model, workers=workers, namespace=namespace)
    settings = choose_fleet(settings, redis_flag=redis, model_flag=model)
    redaction = _redaction(guard, redact, redact_threshold)
    found = list(_gather(text or [], file or [], jsonl or [], url or [], guard, redact))
    items = [entry for entry in found if isinstance(entry, Item)]
    status = 0
    if not found:
        print("guardq: the input has no lines, so nothing was scanned.", file=sys.stderr)
    for entry in found:
        if isinstance(entry, Unreadable):
            print(printable(f"guardq: cannot read {entry.label}: {entry.cause}."), file=sys.stderr)
            status = UNREADABLE

    is_one_file = len(found) == 1 and bool(file or text == [STDIN])
    report = JsonLines() if as_json else Cleaned(ends_lines=not is_one_file) if redact else Table()
    with ExitStack() as stack:
        guards = [each for item in items if not _too_large(item) for each in (item.guard, *item.also)]
        client = stack.enter_context(fleet_client(settings, guards)) if guards else None
        check = partial(_check, client, timeout_ms, not settings.redis_url, allow_host or [], redaction)
        progress = stack.enter_context(_progress())
        bar = progress.add_task("", total=len(items))
        for item, verdict in zip(items, _in_order(check, items), strict=True):
            report.add(item, verdict)
            progress.advance(bar)
            status = max(status, GUARD_FAILED if verdict.failed else BLOCKED if verdict.blocked else 0)
    raise typer.Exit(status)


def _redaction(guard: Guard | None, redact: bool, threshold: float | None) -> dict[str, Any]:
    """The policy keys for the text guards."""
    if redact and guard in RULE_GUARDS:
        raise UsageError(f"--redact goes with a text guard: {', '.join(TEXT_GUARDS)}.")
    if threshold is None:
        return {"redact": True} if redact else {}
    if not redact or not 0 <= threshold <= 1:
        raise UsageError("--redact-threshold is a score from 0 to 1, and goes with --redact.")
    return {"redact": True, "redact_threshold": threshold}


def _gather(
    arguments: list[str],
    files: list[str],
    jsonls: list[str],
    urls: list[str],
    guard: Guard | None,
    redact: bool,
) -> Iterator[Item | Unreadable]:
    if not (arguments or files or jsonls or urls):
        raise UsageError("Nothing to scan. Give TEXT, --file, --jsonl, --url, or - for standard input.")
    if urls and guard not in (None, Guard.WEB, Guard.NETWORK):
        raise UsageError("--url goes with the web guard or the network guard.")
    if files:  # `--file *.txt` puts all but the first among the arguments
        files, arguments = files + arguments, []
    from_file = partial(inputs.from_file, guard=guard, keep_line_ends=redact)
    for argument in arguments:
        yield from_file(STDIN) if argument == STDIN else inputs.from_text(argument, guard)
    for name in jsonls:
        yield from inputs.from_jsonl(name, guard)
    yield from map(from_file, files)
    yield from (inputs.from_url(address, guard) for address in urls)


def _too_large(item: Item) -> str | None:
    return item.too_large or limit_exceeded(item.payload)


def _check(
    client: Client | None,
    timeout_ms: int | None,
    own_fleet: bool,
    hosts: list[str],
    redaction: dict[str, Any],
    item: Item,
) -> Verdict:
    if detail := _too_large(item):
        return Request(id=new_id(), guard=item.guard, payload=None).unscored(Reason.TOO_LARGE, detail)
    assert client
    # Nobody else waits on this run's own worker, so only a fetch needs a deadline there.
    payload = item.payload
    fetches = isinstance(payload, dict) and ("url" in payload or payload.get("toolName") == "web_fetch")
    if timeout_ms is None and own_fleet and not fetches:
        timeout_ms = MAX_TIMEOUT_MS
    keys = redaction if item.guard in TEXT_GUARDS else {}
    verdicts = [
        client.check(guard, payload, timeout_ms=timeout_ms, allowed_hosts=hosts, **keys)
        for guard in (item.guard, *item.also)
    ]
    return max(verdicts, key=lambda verdict: (list(Action).index(verdict.action), not verdict.failed))


def _in_order(check: Callable[[Item], Verdict], items: Sequence[Item]) -> Iterator[Verdict]:
    def fill(future: Future[Verdict], item: Item) -> None:
        try:
            future.set_result(check(item))
        except Exception as error:
            future.set_exception(error)

    waiting: deque[Future[Verdict]] = deque()
    for item in items:
        waiting.append(Future())
        # Daemon threads, where an executor would make Ctrl-C wait for each deadline.
        threading.Thread(target=fill, args=(waiting[-1], item), daemon=True).start()
        if len(waiting) >= _IN_FLIGHT:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _progress() -> Progress:
    console = Console(stderr=True)
    columns = (SpinnerColumn(), "Scanning", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    return Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),
    )
