"""The `channel` guard: inbound chat messages, with the text that they quote."""

from guardq.request import Request
from guardq_worker.guards.base import Reading, Texts
from guardq_worker.openclaw.payloads import as_object, bad_request, field_texts

_FIELDS = ("content", "body", "replyToBody", "prompt", "text", "message")


def read_channel(request: Request) -> Reading:
    if isinstance(request.payload, str):
        return Texts((request.payload,))
    texts = field_texts(as_object(request.payload, "A payload that is not text"), _FIELDS)
    if not texts:
        raise bad_request(f"The event has none of the fields that hold a message: {', '.join(_FIELDS)}.")
    return Texts(tuple(dict.fromkeys(texts)))
