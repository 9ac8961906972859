"""A call's parameters, for readers that must not overlook one that they do not know."""

import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from guardq_worker.openclaw.calls import DISPATCHER, ToolCall, tool_call, tool_name
from guardq_worker.openclaw.payloads import walk

_BESIDE = " beside"  # no tool's parameter has a space in its name
_EVENT_KEYS = frozenset({"toolName", "params", "derivedPaths", "result", "context", "ctx"})


def whole_call(payload: Mapping[str, Any]) -> ToolCall:
    """The call, with whatever stands beside its parameters and might be taken for them."""
    call = tool_call(payload)
    if call.params and len(call.path) == 1:
        return call
    beside = []
    if not call.params:
        beside = [
            value
            for key, value in payload.items()
            if key not in _EVENT_KEYS
            and (isinstance(value, dict | list) or key in ("command", "path", "url"))
        ]
    name = payload["toolName"]
    holder: Any = payload.get("params")
    while tool_name(name) == DISPATCHER:  # `tool_call` has checked each step of this way
        beside += [value for key, value in holder.items() if key not in ("id", "args")]
        name, holder = holder["id"], holder.get("args")
        holder = json.loads(holder) if isinstance(holder, str) else holder
    return (
        call._replace(params={**call.params, _BESIDE: [beside, call.params.get(_BESIDE)]}) if beside else call
    )


def other_strings(call: ToolCall, known: Collection[str]) -> Iterator[str]:
    """Every string under a parameter that is not one of these."""
    for key, value in call.params.items():
        if key in known:
            continue
        for text in (
            [value] if isinstance(value, str) else (leaf.text for leaf in walk(value) if not leaf.is_key)
        ):
            if text.strip():
                yield text
