"""The `agent` and `content` guards: what one agent sends to another, and what comes back."""

from collections.abc import Mapping

from guardq.request import Request
from guardq.verdict import Reason
from guardq_worker.guards.base import Reading, Ruling
from guardq_worker.guards.cloudflare import without_challenge
from guardq_worker.openclaw.calls import tool_call
from guardq_worker.openclaw.payloads import as_object, bad_request, field_texts, strings_in
from guardq_worker.openclaw.tool_results import result_texts

_TOOLS = ("sessions_send", "sessions_spawn")
_MESSAGE_FIELDS = ("message", "content", "body", "task")
# The target is shown these too.
_SIDE_FIELDS = ("label", "taskName", "attachments")
_KNOWN_FIELDS = frozenset(
    {
        "sessionKey",
        "agentId",
        "targetAgent",
        "timeoutSeconds",
        "mode",
        "watch",
        *_MESSAGE_FIELDS,
        *_SIDE_FIELDS,
    }
)


def read_agent(request: Request) -> Reading:
    if isinstance(request.payload, str):
        return without_challenge([request.payload])
    payload = as_object(request.payload, "A payload that is not text")
    texts = field_texts(payload, ["text"])
    if "result" in payload:
        texts += result_texts(payload)
    elif "toolName" in payload or "params" in payload:
        tool, params, *_ = tool_call(payload)
        if tool is None or tool in _TOOLS:
            texts += _sent_texts(as_object(params, "`params`"))
        elif not texts:
            return Ruling(Reason.SKIPPED, "This tool sends nothing to another agent.")
    elif not texts:
        raise bad_request("The payload has no `text`, `params` or `result`.")
    return without_challenge(list(dict.fromkeys(texts)))


def _sent_texts(params: Mapping[str, object]) -> list[str]:
    texts = field_texts(params, _MESSAGE_FIELDS)
    # With no message, any field that we do not know might be one.
    if not texts and not params.keys() <= _KNOWN_FIELDS:
        raise bad_request(
            f"`params` has none of the fields that hold a message: {', '.join(_MESSAGE_FIELDS)}."
        )
    side = "\n".join(strings_in([params.get(key) for key in _SIDE_FIELDS]))
    return [*texts, side] if side else texts
