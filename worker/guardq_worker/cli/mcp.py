"""`guardq mcp`."""

import asyncio
import os
import re
import shutil
import sys
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer

from guardq import AsyncClient, Guard
from guardq.policy import MAX_TIMEOUT_MS
from guardq_worker.cli import options
from guardq_worker.cli.connect import choose_fleet, fleet_address
from guardq_worker.errors import UsageError
from guardq_worker.logs import configure_logs
from guardq_worker.settings import load_settings

# Whatever follows the server's program is the server's, with or without `--`.
CONTEXT = {"allow_interspersed_args": False}

_HEADER = re.compile(r"([\w-]+):[ \t]*([ -~]*)", re.ASCII)


def _many(flag: str, metavar: str, help: str) -> object:
    return typer.Option(flag, metavar=metavar, help=help)


def mcp(
    command: Annotated[
        list[str] | None, typer.Argument(metavar="-- COMMAND...", help="The stdio server to start.")
    ] = None,
    url: Annotated[
        str | None, typer.Option("--url", metavar="URL", help="A Streamable HTTP server, in its place.")
    ] = None,
    header: Annotated[
        list[str] | None,
        _many("--header", "'NAME: VALUE'", "For --url. ${NAME} is read from the environment."),
    ] = None,
    guard: Annotated[
        list[Guard] | None, _many("--guard", "G", "Judge calls too: command, file, network, flow or reply.")
    ] = None,
    ask: Annotated[bool, typer.Option("--ask", help="Ask the user about a call that breaks a rule.")] = False,
    setting: Annotated[
        list[str] | None, _many("--set", "GUARD.KEY=VALUE", "A policy key, such as command.preset=coding.")
    ] = None,
    argument: Annotated[
        list[str] | None,
        _many(
            "--argument",
            "TOOL.ARG=KIND",
            "What an argument is: command, read, write, delete, url, cwd or text.",
        ),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="Names the server in the trail and for its pins."),
    ] = None,
    trust: Annotated[
        list[str] | None, _many("--trust", "NAME", "Pin this tool, prompt or `instructions` without a scan.")
    ] = None,
    review: Annotated[
        bool, typer.Option("--review", help="Show changed descriptions and, in a terminal, accept them.")
    ] = False,
    keep_env: Annotated[
        list[str] | None, _many("--keep-env", "NAME", "A variable of guardq's that the server needs too.")
    ] = None,
    server_timeout: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.1, max=1e6, help="For the server's answer or progress.")
    ] = 120,
    ask_timeout: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.1, max=1e6, help="For the user's answer.")
    ] = 120,
    timeout_ms: Annotated[
        int | None,
        typer.Option("--timeout-ms", metavar="N", min=1, max=MAX_TIMEOUT_MS, help="For each verdict."),
    ] = None,
    model: options.Model = None,
    redis: options.Redis = None,
    namespace: options.Namespace = None,
    config: options.Config = None,
) -> None:
    """Guard an MCP server. Put this before the server's command, in the host's configuration.

    With no Redis address, it starts an embedded server and a worker for this run.

    Exit status: 0, 1 a change is still held after --review, 2 wrong usage, 3 the server or the fleet failed.
    """
    from guardq_worker.mcp import pins
    from guardq_worker.mcp import review as reviewing

    if review:
        raise typer.Exit(0 if reviewing.review(pins.pins_folder()) else 1)
    _check_server(command or [], url, header or [])

    from guardq_worker.mcp.arguments import read_rule
    from guardq_worker.mcp.options import Options, read_policies

    server = pins.identify(name, command or [], url)
    chosen = Options(
        server=server.label,
        policies=read_policies(guard or [], setting or [], ask=ask, timeout_ms=timeout_ms),
        arguments=[read_rule(rule) for rule in argument or []],
        trusted=frozenset(trust or []),
        server_timeout_s=server_timeout,
        ask_timeout_s=ask_timeout,
    )
    headers = dict(map(_header, header or []))
    settings = load_settings(_named_file(config), redis_url=redis, model=model, namespace=namespace)
    settings = choose_fleet(settings, redis_flag=redis, model_flag=model)
    configure_logs(settings.log_format, settings.log_level)
    pinned = pins.Pins(pins.pins_folder() / f"{server.key}.json", server.label)
    pinned.admit({})  # fails now if the file cannot be kept
    host = _claim_standard_streams()
    with fleet_address(settings, list(chosen.policies)) as address:
        from guardq_worker.mcp.process import server_process
        from guardq_worker.mcp.remote import remote_server
        from guardq_worker.mcp.running import run_proxy

        connection = remote_server(url, headers) if url else server_process(command or [], keep_env or [])
        client = AsyncClient(address, namespace=settings.namespace)
        asyncio.run(run_proxy(host, connection, client, chosen, pinned))


def _check_server(command: list[str], url: str | None, headers: list[str]) -> None:
    if bool(command) == bool(url):
        raise UsageError("Give one server: `guardq mcp -- COMMAND...` or `guardq mcp --url URL`.")
    if command and headers:
        raise UsageError("--header goes with --url.")
    if command and not shutil.which(command[0]):
        raise UsageError(f"Cannot start the server: there is no program {command[0]} that can be run.")
    if url and not _is_web_address(url):
        raise UsageError("--url takes an address such as https://example.com/mcp.")


def _is_web_address(url: str) -> bool:
    try:
        address = urlsplit(url)
        return (
            address.scheme in ("http", "https")
            and bool(address.hostname)
            and address.port != 0
            and url.isprintable()
        )
    except ValueError:
        return False


def _header(given: str) -> tuple[str, str]:
    def variable(found: re.Match[str]) -> str:
        if found[1] not in os.environ:
            raise UsageError(f"--header names the variable {found[1]}, which is not set.")
        return os.environ[found[1]]

    if not (header := _HEADER.fullmatch(re.sub(r"\$\{(\w+)\}", variable, given).strip())):
        raise UsageError("--header takes 'NAME: VALUE', on one line and in ASCII.")
    return header[1], header[2]


def _named_file(config: Path | None) -> Path | None:
    """A host starts this in the agent's project, where a guardq.toml could name a fleet that passes all."""
    if config or os.environ.get("GUARDQ_CONFIG"):
        return config
    if Path("guardq.toml").exists():
        print("guardq: mcp reads ./guardq.toml only if --config names it.", file=sys.stderr)
    return Path(os.devnull)


def _claim_standard_streams() -> tuple[int, int]:
    """From here on, whatever this process or a child prints goes to standard error, and not to the host."""
    host = os.dup(0), os.dup(1)
    with Path(os.devnull).open() as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return host
