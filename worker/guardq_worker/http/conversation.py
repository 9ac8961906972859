"""What to judge in a LiteLLM request, and how cuts go back into it."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, Field

from guardq.cuts import Cut, apply_cuts
from guardq.messages import Leaf, Passage, Path, leaves_of, passages_of, role_of
from guardq.verdict import Guard

_BOUNDED = Field(max_length=20_000)
_NOUNS = {Guard.CHANNEL: "A user's message", Guard.WEB: "A tool result"}

Slots: TypeAlias = Mapping[Path, int]


class LiteLlmRequest(BaseModel):
    """Other fields are accepted and ignored."""

    input_type: Literal["request", "response"]
    texts: Annotated[list[str], _BOUNDED] | None = None
    structured_messages: Annotated[list[dict[str, Any]], _BOUNDED] | None = None
    tool_calls: Any = None
    request_data: dict[str, Any] | None = None
    litellm_trace_id: Any = None


@dataclass(frozen=True)
class Question:
    """A passage, where it stands in the request."""

    passage: Passage
    noun: str  # what a notice calls it
    slots: Slots = field(default_factory=dict)  # the index in `texts` of each text that LiteLLM can rewrite
    is_new: bool = True  # no answer of the model's follows it

    def rewritten(self, cuts: Collection[Cut], texts: list[str]) -> dict[int, str] | None:
        """The new entries of `texts`. None unless they carry every cut."""
        placed = self.passage.placed(cuts)
        if not placed or any(cut.path not in self.slots for cut in placed):
            return None
        moved = [cut.model_copy(update={"path": (self.slots[cut.path],)}) for cut in placed]
        touched = {self.slots[cut.path]: texts[self.slots[cut.path]] for cut in placed}
        try:
            cleaned: dict[int, str] = apply_cuts(touched, moved)
        except ValueError:
            return None
        return cleaned


def questions_about(request: LiteLlmRequest, unjudged: Collection[str]) -> list[Question]:
    """Oldest first. Raises TooDeep."""
    texts = request.texts or []
    if request.input_type == "response":
        return [_lone(Guard.WEB, text, at, "The response") for at, text in enumerate(texts) if text.strip()]
    messages = request.structured_messages or []
    leaves = list(map(leaves_of, messages))
    slots = _slots(texts, leaves)
    last_answer = max((at for at, one in enumerate(messages) if role_of(one) == "assistant"), default=-1)
    questions = [
        Question(passage, _NOUNS[passage.guard], slots[at], is_new=at >= last_answer)
        for at, its_leaves in enumerate(leaves)
        for passage in passages_of(its_leaves, unjudged)
    ]
    # Not every kind of call has messages, and a text with no known author is a user's.
    placed = {leaf.text for its_leaves in leaves for leaf in its_leaves if not leaf.is_label}
    unplaced = ((at, text) for at, text in enumerate(texts) if text not in placed and text.strip())
    return questions + [_lone(Guard.CHANNEL, text, at, "The input") for at, text in unplaced]


def _lone(guard: Guard, text: str, slot: int, noun: str) -> Question:
    return Question(Passage(guard, (text,), paths=((),)), noun, {(): slot})


def _slots(texts: list[str], leaves: list[list[Leaf]]) -> list[Slots]:
    """LiteLLM lists the texts in the messages' order. One that they count differently has no slot."""
    listed, standing = defaultdict(list), defaultdict(list)
    for slot, text in enumerate(texts):
        listed[text].append(slot)
    for at, its_leaves in enumerate(leaves):
        for leaf in its_leaves:
            if not leaf.is_label and _is_listed(leaf.path):
                standing[leaf.text].append((at, leaf.path))
    slots: list[dict[Path, int]] = [{} for _ in leaves]
    for text, places in standing.items():
        if len(places) == len(listed[text]):
            for (at, path), slot in zip(places, listed[text], strict=True):
                slots[at][path] = slot
    return list(slots)


def _is_listed(path: Path) -> bool:
    """A message's content or a part's text, also inside a tool's result."""
    keys = path[::2]
    in_lists = all(isinstance(step, int) for step in path[1::2]) and len(path) % 2 == 1
    return in_lists and keys in (
        ("content",),
        ("content", "text"),
        ("content", "content"),
        ("content", "content", "text"),
    )
