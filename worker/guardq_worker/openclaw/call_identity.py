"""What makes two payloads the same call."""

from guardq.guards import SHELL_TOOLS
from guardq_worker.openclaw.calls import tool_call

_ENVELOPE = frozenset({"toolName", "params", "toolCallId", "runId"})
# A model words these anew each time, and they do not change what a command does.
_INCIDENTAL = frozenset({"title", "timeoutSeconds", "yieldMs"})


def call_identity(payload: object) -> object:
    if not isinstance(payload, dict) or "toolName" not in payload:
        return payload
    call = tool_call(payload)
    incidental = _INCIDENTAL if call.tool in SHELL_TOOLS else ()
    params = {key: value for key, value in call.params.items() if key not in incidental}
    return [call.tool, params, {key: value for key, value in payload.items() if key not in _ENVELOPE}]
