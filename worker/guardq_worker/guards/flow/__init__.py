"""The `flow` guard: holds a call that carries what only outside text gave."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from guardq.conversations import is_call
from guardq.request import Request
from guardq.verdict import Reason
from guardq_worker.guards.base import NeedsMemory, Reading, Ruling
from guardq_worker.guards.flow.carried import carried_by
from guardq_worker.guards.flow.hashing import Hasher
from guardq_worker.guards.flow.judging import MAX_ARGUMENTS, MAX_DESTINATIONS, Inquiry, argument_name
from guardq_worker.guards.flow.remembering import hashed_marks, kept_of
from guardq_worker.guards.memory import MemoryStore, Role, Visit
from guardq_worker.openclaw.calls import tool_name
from guardq_worker.openclaw.payloads import as_object, bad_request

_REMEMBERED = Ruling(Reason.CLEAN, "The text was noted.")
_APPROVED = Ruling(Reason.CLEAN, "The call's destinations are trusted for the rest of the conversation.")


def read_flow(request: Request) -> Reading:
    if not request.memory:
        raise bad_request(
            "`flow` must know the conversation: give a session id (`session_id` or `sessionId`), "
            "from which the adapter derives `memory`."
        )
    hasher = Hasher(request.memory.key)
    visit = partial(Visit, hasher.address, request.memory.texts)
    payload = request.payload
    payload = {"text": payload} if isinstance(payload, str) else as_object(payload, "The payload")
    if is_call(payload):
        return _read_call(request, payload, hasher, visit)
    kept = kept_of(payload, hasher, owner=request.owner)
    text_id = hasher.value(f"request {request.id}")
    noting = visit(kept.source, kept.marks, text_id=text_id, words=kept.words, by_owner=kept.by_owner)
    return NeedsMemory(partial(_note, noting, _REMEMBERED))


def _read_call(
    request: Request, payload: Mapping[str, Any], hasher: Hasher, visit: partial[Visit]
) -> Reading:
    tool_name(payload["toolName"])
    if not isinstance(approved := payload.get("approved", False), bool):
        raise bad_request("`approved` is true or false.")
    call = carried_by(payload, request.policy.read_only_tools)
    inquiry = Inquiry(call, request.policy)
    destinations = [each for each, _ in call.destinations]
    if approved:
        marks = [(Role.APPROVED, hasher.value(argument_name(each.text))) for each in inquiry.arguments]
        marks += hashed_marks(hasher, Role.APPROVED, destinations, MAX_DESTINATIONS)
        return NeedsMemory(partial(_note, visit(call.tool.label, marks), _APPROVED))
    marks = hashed_marks(hasher, Role.USED, destinations + call.mentioned, MAX_DESTINATIONS)
    marks += [(Role.USED, hasher.value(argument_name(path))) for path in call.paths[:MAX_ARGUMENTS]]
    asking = visit(
        call.tool.label,
        marks,
        wanted=[hasher.value(name) for name in inquiry.wanted],
        wants_words=bool(inquiry.arguments),
    )
    return NeedsMemory(lambda store: inquiry.ruling(store.visit(asking), hasher))


def _note(visit: Visit, ruling: Ruling, store: MemoryStore) -> Ruling:
    store.visit(visit)
    return ruling
