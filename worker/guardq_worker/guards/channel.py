"""The `channel` guard: inbound chat messages, with the text that they quote."""

from guardq.request import Request
from guardq_worker.guards.base import Reading, Texts
from guardq_worker.openclaw.payloads import as_object, bad_request
from guardq_worker.openclaw.shown import messages_in, split_off
from guardq_worker.openclaw.tool_results import result_texts

_FIELDS = ("content", "body", "replyToBody", "prompt", "text", "message")


def read_channel(request: Request) -> Reading:
    if isinstance(request.payload, str):
        return Texts((request.payload,))
    payload = as_object(request.payload, "A payload that is not text")
    messages = messages_in(payload, _FIELDS)
    if not messages:
        raise bad_request(f"The event has none of the fields that hold a message: {', '.join(_FIELDS)}.")
    texts, others = split_off(payload, messages)
    return Texts((*texts, *result_texts(others, as_source=False)))
