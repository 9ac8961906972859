"""`guardq policy check` and `guardq policy show`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from guardq import Guard, Request
from guardq.call import bounded_name, new_id
from guardq_worker.cli import options
from guardq_worker.errors import UsageError
from guardq_worker.monitoring.display import print_table, say
from guardq_worker.policy.document import Document, read_bytes
from guardq_worker.policy.fleet_policy import FleetPolicy, governed
from guardq_worker.policy.loading import load_policy
from guardq_worker.policy.reading import read_exceptions
from guardq_worker.settings import Settings, load_settings
from guardq_worker.tools.plugin_settings import default_of

policy = typer.Typer(no_args_is_help=True, help="Check the fleet's policy file, or see what it says.")

_File = Annotated[Path | None, typer.Argument(help="The policy file, in place of GUARDQ_POLICY_FILE.")]


def policy_path(settings: Settings) -> Path:
    if settings.policy_file is None:
        raise UsageError("No policy file is named. Set GUARDQ_POLICY_FILE to the one that the workers read.")
    return settings.policy_file


def _load(config: Path | None, file: Path | None) -> tuple[Document, FleetPolicy]:
    settings = load_settings(config, policy_file=file)
    path = policy_path(settings)
    document = Document(path, read_bytes(path))
    return document, load_policy(document, phrases=settings.allowed_phrases)


@policy.command()
def check(file: _File = None, config: options.Config = None) -> None:
    """Validate a policy file, as a worker would.

    Exit status: 0, or 2 with the line and the cause.
    """
    document, loaded = _load(config, file)
    counts = {
        "sections": len(loaded.sections),
        "allowed phrases": len(loaded.allowed_phrases),
        "exceptions": len(read_exceptions(document)),
    }
    say(
        f"{document.path} is valid. " + ", ".join(f"{name}: {n:,}" for name, n in counts.items()).capitalize()
    )


@policy.command()
def show(
    file: _File = None,
    guards: Annotated[
        list[Guard] | None, typer.Option("--guard", help="A guard. Repeat it for more. By default, all.")
    ] = None,
    agent: options.Agent = None,
    gateway: options.Gateway = "",
    sender: options.Sender = None,
    owner: options.Owner = False,
    as_json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Print what holds for a guard, agent and sender, and where each value came from."""
    document, loaded = _load(config, file)
    if sender is not None and not all(sender.partition(":")):
        raise UsageError("A sender is channel:id, such as telegram:111.")
    who: dict[str, Any] = {
        "gateway": gateway,
        "agent_id": agent,
        "sender": sender and bounded_name(sender),
        "owner": owner,
    }
    try:
        requests = [Request(id=new_id(), guard=guard, payload="", **who) for guard in guards or Guard]
    except ValidationError:
        raise UsageError("That name is longer than any agent's or gateway's can be.") from None
    rows = [row for request in requests for row in _values(document, loaded, request)]
    if as_json:
        print(json.dumps(rows))
        return
    cells = (
        (row["guard"], row["key"], json.dumps(row["value"], ensure_ascii=False), row["from"]) for row in rows
    )
    print_table(("GUARD", "KEY", "VALUE", "FROM"), cells, left=4)


def _values(document: Document, loaded: FleetPolicy, request: Request) -> Iterator[dict[str, Any]]:
    guard, in_force = request.guard, loaded.apply(request).policy
    sources = {
        key: (name, set_by)
        for name, section in loaded.sections_for(request)
        for key, set_by in governed(section).items()
    }

    def row(key: str, value: object, source: str) -> dict[str, Any]:
        return {"guard": guard, "key": key, "value": value, "from": source}

    for key in guard.row.keys:
        if key.name in sources:
            table, set_by = sources[key.name]
            value = in_force.warn_at(guard) if key.name == "warn_threshold" else getattr(in_force, key.name)
            yield row(key.name, value, f"[{'.'.join(table)}], line {document.line_of((*table, set_by))}")
        elif key.scope != "plugin":
            yield row(key.name, default_of(key), "the default, unless the gateway sends its own")
    if guard.key("redact") and loaded.allowed_phrases:
        yield row("allowed_phrases", len(loaded.allowed_phrases), "how many the file and the settings list")
    if count := sum(exception.guard is guard for exception in read_exceptions(document)):
        yield row("exceptions", count, "how many stand under [[exceptions]]")
