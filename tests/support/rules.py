"""Asks a rule guard directly, as the worker would. Commands are only ever strings here."""

import asyncio
import json

from guardq.policy import Policy
from guardq.request import Host, Request, RuleFile
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.base import Pending, Ruling
from guardq_worker.guards.rules.command import read_command
from guardq_worker.guards.rules.file import read_file
from guardq_worker.guards.rules.network import read_network

HOST = Host(cwd="/home/ann/app", home="/home/ann", protected=("/opt/claw/guardq", "/opt/claw/openclaw.json"))


async def public_resolver(_name):
    return ["140.82.112.3"]


def call(tool, **params):
    return {"toolName": tool, "params": params}


def with_rules(rules, agent_rules=None, **fields):
    files = [
        RuleFile(path=path, for_agent=for_agent, text=text if isinstance(text, str) else json.dumps(text))
        for path, for_agent, text in (
            ("/etc/rules.json", False, rules),
            ("/etc/agent.json", True, agent_rules),
        )
        if text is not None
    ]
    return HOST.model_copy(update={"rule_files": tuple(files), **fields})


def ask(guard, payload, *, host=HOST, agent_id=None, resolver=public_resolver, **policy):
    request = Request(
        id="a" * 32, guard=guard, payload=payload, host=host, agent_id=agent_id, policy=Policy(**policy)
    )
    readers = {"command": read_command, "file": read_file, "network": lambda r: read_network(r, resolver)}
    try:
        reading = readers[guard](request)
    except CannotJudge as error:
        return Ruling(error.reason, str(error))
    return asyncio.run(reading.finish()) if isinstance(reading, Pending) else reading


def rule_of(ruling):
    """The category of the first rule that blocked, or else the reason."""
    if not ruling.detail.startswith("Rule "):
        return ruling.reason.value
    category = ruling.detail.split()[1].rstrip(":")
    if category == "unreadable":
        return "unparsable" if ruling.breaches[0].rule == "unparsable" else "unknown"
    return category


def ids(guard, payload, **options):
    """The ids of the rules that a call breaks."""
    ruling = ask(guard, payload, **options)
    return {breach.rule for breach in ruling.breaches} or {ruling.reason.value} - {"clean"}


def outcome(guard, command, **options):
    return rule_of(ask(guard, call("exec", command=command), **options))


def cases(path):
    """Pairs of an outcome and a command, from lines under `[outcome]` headings. ⏎ stands for a new line."""
    expected = None
    for line in filter(None, path.read_text(encoding="utf-8").splitlines()):
        if line.startswith("[") and line.endswith("]") and " " not in line:
            expected = line[1:-1]
        else:
            yield expected, line.replace("⏎", "\n")
