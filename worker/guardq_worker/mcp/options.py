"""What the user asked of one proxy."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError
from pydantic.alias_generators import to_snake

from guardq import Guard, Policy
from guardq.guards import RULE_GUARDS
from guardq_worker.errors import UsageError
from guardq_worker.mcp.arguments import ArgumentRule

CALL_GUARDS = (*RULE_GUARDS, Guard.FLOW, Guard.REPLY)

# No verdict always blocks here, and the proxy chooses which tools the guards are shown.
_FIXED_KEYS = ("fail_open", "mode", "guarded_tools", "prefetch")


@dataclass(frozen=True)
class Options:
    server: str  # its name in the trail, as the agent
    policies: Mapping[Guard, Mapping[str, Any]]  # of each guard that is on
    arguments: Sequence[ArgumentRule] = ()
    trusted: frozenset[str] = field(default_factory=frozenset)
    server_timeout_s: float = 120
    ask_timeout_s: float = 120


def read_policies(
    guards: Iterable[Guard], settings: Iterable[str], *, ask: bool = False, timeout_ms: int | None = None
) -> dict[Guard, dict[str, Any]]:
    """`settings` are as `--set` takes them."""
    policies: dict[Guard, dict[str, Any]] = {Guard.WEB: {"redact": True}}
    for guard in guards:
        if guard not in (*CALL_GUARDS, Guard.WEB):
            raise UsageError(f"--guard takes {', '.join(CALL_GUARDS)}. The web guard is always on.")
        policies.setdefault(guard, {"on_block": "ask"} if ask and guard.key("on_block") else {})
    for policy in policies.values() if timeout_ms else ():
        policy["timeout_ms"] = timeout_ms
    for setting in settings:
        name, equals, text = setting.partition("=")
        section, dot, key = name.partition(".")
        if not (equals and dot):
            raise UsageError(f"--set takes GUARD.KEY=VALUE, such as command.preset=coding, not {name}.")
        if section not in policies:
            raise UsageError(f"--set {name}: that guard is not on. Those that are: {', '.join(policies)}.")
        guard, key = Guard(section), to_snake(key)
        known = [it.name for it in guard.row.keys if it.scope != "plugin" and it.name not in _FIXED_KEYS]
        if key not in known:
            raise UsageError(f"--set {name}: the keys of {guard} are {', '.join(known)}.")
        policies[guard][key] = _value(name, key, text)
    return policies


def _value(name: str, key: str, text: str) -> Any:
    """JSON, a bare word, or a list with commas: the first that the key takes."""
    readings: list[Any] = [text, [item.strip() for item in text.split(",")]]
    try:
        readings = [json.loads(text), *([] if text.startswith(("[", "{")) else readings)]
    except ValueError:
        if text.startswith(("[", "{")):
            raise UsageError(f"--set {name}: the value is not valid JSON.") from None
    causes = []
    for reading in readings:
        try:
            return getattr(Policy(**{key: reading}), key)
        except ValidationError as error:
            causes.append(error.errors()[0]["msg"])
    raise UsageError(f"--set {name}: {causes[0]}.")
