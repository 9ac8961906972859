"""What to judge in a LiteLLM request, and on which guard."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import BaseModel

from guardq.verdict import Guard
from guardq_worker.openclaw.payloads import strings_in

# The operator's prompt, and the model's own earlier answers.
_UNJUDGED_ROLES = ("system", "developer", "assistant")
_TOOL_ROLES = ("tool", "function")


class LiteLlmRequest(BaseModel):
    """Other fields are accepted and ignored."""

    input_type: Literal["request", "response"]
    texts: list[str] | None = None
    structured_messages: list[dict[str, Any]] | None = None
    request_data: dict[str, Any] | None = None


@dataclass(frozen=True)
class Passage:
    guard: Guard
    text: str = field(repr=False)
    label: str = field(compare=False)
    is_new: bool = field(default=True, compare=False)  # no answer of the model's follows it


def passages_of(request: LiteLlmRequest) -> list[Passage]:
    """Each once, the newest first."""
    texts = request.texts or []
    if request.input_type == "response":
        passages = [Passage(Guard.WEB, text, "The response") for text in texts]
    else:
        passages, placed = _from_messages(request.structured_messages or [])
        # Not every kind of call has messages, and a text with no known author is a user's.
        passages += [Passage(Guard.CHANNEL, text, "The input") for text in texts if text not in placed]
    return [passage for passage in dict.fromkeys(reversed(passages)) if passage.text.strip()]


def _from_messages(messages: list[dict[str, Any]]) -> tuple[list[Passage], set[str]]:
    """Also every text whose author these messages give."""
    roles = [str(message.get("role")).lower() for message in messages]
    last_answer = max((at for at, role in enumerate(roles) if role == "assistant"), default=-1)
    passages: list[Passage] = []
    placed: set[str] = set()
    for at, (role, message) in enumerate(zip(roles, messages, strict=True)):
        pieces = list(_pieces(message.get("content"), Guard.WEB if role in _TOOL_ROLES else Guard.CHANNEL))
        placed.update(text for _, text in pieces)
        if role not in _UNJUDGED_ROLES:
            for guard, label in ((Guard.CHANNEL, "A user's message"), (Guard.WEB, "A tool result")):
                # The model reads a message's parts as one text, so an attack can be split among them.
                whole = "\n".join(text for its_guard, text in pieces if its_guard is guard)
                passages.append(Passage(guard, whole, label, is_new=at > last_answer))
    return passages, placed


def _pieces(content: object, guard: Guard) -> Iterator[tuple[Guard, str]]:
    for part in content if isinstance(content, list) else [content]:
        if not isinstance(part, dict) or "type" not in part:
            yield from ((guard, text) for text in strings_in(part))
        elif part["type"] == "tool_result":  # Anthropic's form, inside a user's message
            yield from _pieces(part.get("content"), Guard.WEB)
        else:
            yield from ((guard, text) for text in strings_in(part.get("text")))
