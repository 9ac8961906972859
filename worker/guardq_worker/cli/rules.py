"""`guardq rules`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from guardq import Guard, Request
from guardq.call import bounded_name, new_id
from guardq.host import describe_host
from guardq.policy import Policy
from guardq.verdict import RULE_GUARDS
from guardq_worker.cli import options
from guardq_worker.errors import CannotJudge, UsageError
from guardq_worker.monitoring.display import print_table
from guardq_worker.settings import load_settings


class Preset(StrEnum):
    CODING = "coding"


def rules(
    guards: Annotated[
        list[Guard] | None,
        typer.Option("--guard", metavar="G", help="command, file or network. By default, all three."),
    ] = None,
    preset: Annotated[Preset | None, typer.Option("--preset", help="The gateway's preset.")] = None,
    allow_rules: Annotated[
        list[str] | None,
        typer.Option(
            "--allow-rule", "--allow-rules", metavar="ID", help="An id in allowRules. Repeat it for more."
        ),
    ] = None,
    rule_file: Annotated[
        Path | None,
        typer.Option(
            "--rule-file", "--config-path", metavar="PATH", help="The configPath of the one --guard."
        ),
    ] = None,
    agent: options.Agent = None,
    gateway: options.Gateway = "",
    sender: options.Sender = None,
    owner: options.Owner = False,
    everything: Annotated[
        bool, typer.Option("--all", help="List the rules that are off too, and why.")
    ] = False,
    as_json: options.Json = False,
    config: options.Config = None,
) -> None:
    """List the rules in force, with their ids.

    The flags stand for what a gateway sends. The file in GUARDQ_POLICY_FILE wins over them, as on a worker.
    """
    from guardq_worker.guards.rules.listing import list_rules
    from guardq_worker.policy.document import Document, read_bytes
    from guardq_worker.policy.fleet_policy import FleetPolicy
    from guardq_worker.policy.loading import load_policy

    if not set(guards or ()) <= set(RULE_GUARDS):
        raise UsageError("Only command, file and network have rules.")
    if rule_file and guards not in ([Guard.COMMAND], [Guard.FILE]):
        raise UsageError("A rule file belongs to one guard. Add --guard command or --guard file.")
    if rule_file and not rule_file.exists():
        raise UsageError(f"There is no rule file at {rule_file}.")
    path = load_settings(config).policy_file
    fleet = load_policy(Document(path, read_bytes(path))) if path else FleetPolicy()
    policy = Policy(
        preset="coding" if preset else None,
        allow_rules=tuple(name.strip() for names in allow_rules or () for name in names.split(",")),
        config_path=str(rule_file) if rule_file else None,
    )
    named = {"gateway": gateway, "agent_id": agent, "sender": sender}
    who: dict[str, Any] = {key: bounded_name(name) for key, name in named.items() if name}
    listed = []
    for guard in dict.fromkeys(guards or (Guard.COMMAND, Guard.FILE, Guard.NETWORK)):
        host = describe_host(guard, policy, None, None)
        request = Request(id=new_id(), guard=guard, payload="", policy=policy, host=host, owner=owner, **who)
        try:
            listed += [row for row in list_rules(fleet.apply(request)) if everything or not row.off]
        except CannotJudge as error:
            raise UsageError(str(error)) from None
    if as_json:
        print(json.dumps([row._asdict() for row in listed]))
        return
    head = ["GUARD", "ID", "CATEGORY", *["OFF BY"] * everything, "BLOCKS"]
    cells = (
        [
            row.guard,
            row.id,
            row.category,
            *[row.off] * everything,
            " ".join(row.patterns) or row.message.partition(". ")[0],
        ]
        for row in listed
    )
    print_table(head, cells, left=len(head))
