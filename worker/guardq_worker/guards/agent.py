"""The `agent` and `content` guards: what one agent sends to another, and what comes back."""

from guardq.request import Request
from guardq.verdict import Reason
from guardq_worker.guards.base import Reading, Ruling
from guardq_worker.guards.cloudflare import without_challenge
from guardq_worker.openclaw.calls import AGENT_TOOLS, tool_call
from guardq_worker.openclaw.payloads import as_object, bad_request
from guardq_worker.openclaw.shown import has_result, is_only_a_call, messages_in, split_off
from guardq_worker.openclaw.tool_results import result_texts

_MESSAGE_FIELDS = ("message", "content", "body", "task")


def read_agent(request: Request) -> Reading:
    if isinstance(request.payload, str):
        return without_challenge([request.payload])
    payload = as_object(request.payload, "A payload that is not text")
    messages = messages_in(payload, ("text", "content"))
    if has_result(payload):
        texts, others = split_off(payload, messages)
        return without_challenge([*texts, *result_texts(others)])
    if "toolName" in payload or "params" in payload:
        call = tool_call(payload)
        if call.tool is None or call.tool in AGENT_TOOLS:
            messages += messages_in(call.params, _MESSAGE_FIELDS)
        elif is_only_a_call(payload, call.tool):
            return Ruling(Reason.SKIPPED, "This tool sends nothing to another agent.")
    elif not messages:
        raise bad_request("The payload has no `text`, `params` or `result`.")
    texts, others = split_off(payload, messages)
    return without_challenge([*texts, *result_texts(others, as_source=False)])
