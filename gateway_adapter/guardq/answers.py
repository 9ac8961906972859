"""The owner's answer to a verdict with `ask`, as an entry of the adapters' audit stream."""

from typing import get_args

from guardq.audit import Answer, audit_json
from guardq.exchange import add_to_trail
from guardq.keys import Keys
from guardq.link import Command
from guardq.request import Request
from guardq.verdict import Verdict

RECORD_WITHIN_S = 3.0


def answer_command(
    keys: Keys, verdict: Verdict, answer: Answer, gateway: str, agent_id: str | None
) -> Command:
    if answer not in get_args(Answer):
        raise ValueError(f"Unknown answer {answer!r}. The answers are {', '.join(get_args(Answer))}.")
    request = Request(id=verdict.id, guard=verdict.guard, payload=None, gateway=gateway, agent_id=agent_id)
    return add_to_trail(keys, audit_json(request, verdict, answer=answer))
