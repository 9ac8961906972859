"""The `guardq` command, and the one place where an error becomes an exit status."""

import io
import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from guardq_worker.cli.allow import allow
from guardq_worker.cli.bench import bench
from guardq_worker.cli.doctor import doctor
from guardq_worker.cli.evaluate import evaluate
from guardq_worker.cli.mcp import CONTEXT, mcp
from guardq_worker.cli.migrate import migrate
from guardq_worker.cli.policy import policy
from guardq_worker.cli.rules import rules
from guardq_worker.cli.run import up, worker
from guardq_worker.cli.scan import GUARD_FAILED, UNREADABLE, scan
from guardq_worker.cli.serve import serve
from guardq_worker.cli.status import status
from guardq_worker.cli.tail import tail
from guardq_worker.cli.train import train
from guardq_worker.errors import SetupError, UsageError
from guardq_worker.text.terminal import printable

# Typer's own tracebacks show local variables, which here hold text and secrets.
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(scan)
app.command()(up)
app.command()(worker)
app.command()(status)
app.command()(tail)
app.command()(allow)
app.add_typer(policy, name="policy")
app.command()(rules)
app.command()(doctor)
app.command()(serve)
app.command(context_settings=CONTEXT)(mcp)
app.command("eval")(evaluate)
app.command()(bench)
app.command()(migrate)
app.command()(train)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"guardq {version('guardq')}")
        raise typer.Exit


@app.callback()
def _guardq(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """A prompt-injection firewall for fleets of AI agents."""


def main() -> None:
    # An ordinary exit, so that whatever a command has started is stopped.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="guardq")
    except SetupError as error:
        print("guardq:", "\n".join(map(printable, str(error).splitlines())), file=sys.stderr)
        sys.exit(UNREADABLE if isinstance(error, UsageError) else GUARD_FAILED)
