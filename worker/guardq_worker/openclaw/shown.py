"""All that a payload could show the model. A field is left out only if it is known to say nothing."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from guardq_worker.openclaw import stock
from guardq_worker.openclaw.calls import DISPATCHER
from guardq_worker.openclaw.payloads import Leaf, bad_request, walk

_CALL_KEYS = ("params", "derivedPaths", "toolKind", "toolInputKind")
_TEXT_KEYS = ("text", "content", "body")
# A result through `tool_call` carries the tool's manual, which is full of orders, and does not show it.
_MANUAL = {("result", "details", "tool", key) for key in ("description", "input", "output")}


def shown(payload: object) -> Iterator[Leaf]:
    unshown = _MANUAL if _is_dispatched_result(payload) else ()
    for leaf in walk(payload):
        path, text, is_key = leaf
        if is_key:
            if text not in stock.KEYS:
                yield leaf
        elif not path or not (stock.is_stock_value(text) or _names_something(leaf) or path in unshown):
            yield leaf


def _names_something(leaf: Leaf) -> bool:
    return (
        stock.is_tool_name(leaf.text) if leaf.path == ("toolName",) else stock.is_id(leaf.path[-1], leaf.text)
    )


def _is_dispatched_result(payload: object) -> bool:
    result = (
        payload.get("result") if isinstance(payload, dict) and payload.get("toolName") == DISPATCHER else None
    )
    details = result.get("details") if isinstance(result, dict) else None
    return isinstance(details, dict) and "result" in details


def has_result(payload: Mapping[str, object]) -> bool:
    if "result" in payload and payload["result"] is None and payload.get("text", payload.get("html")) is None:
        raise bad_request("`result` must be text, a list or an object.")
    return payload.get("result") is not None


def is_only_a_call(payload: Mapping[str, object], tool: str) -> bool:
    """Whether the payload shows nothing but a call of this tool."""
    beside = {key: value for key, value in payload.items() if key not in _CALL_KEYS}
    return stock.is_tool_name(tool) and not any(shown(beside))


def messages_in(holder: Mapping[str, object], keys: Iterable[str]) -> list[list[str]]:
    """The text of each of these fields that is present: a string, or those of a list of blocks."""
    return [_blocks(holder[key], key) for key in keys if holder.get(key) is not None]


def _blocks(message: object, name: str) -> list[str]:
    if isinstance(message, str):
        return [message]
    blocks = message if isinstance(message, list) else [message]
    if not all(isinstance(block, str | list | dict) for block in blocks):
        raise bad_request(f"`{name}` must be a string or a list of text blocks.")
    return [
        text
        for path, text, is_key in walk(blocks)
        if not is_key and all(isinstance(step, int) or step in _TEXT_KEYS for step in path)
    ]


def split_off(payload: object, messages: Sequence[list[str]]) -> tuple[list[str], list[str]]:
    """Each message as one text, so that no attack hides between two blocks, and all else that is shown."""
    taken = {text for blocks in messages for text in blocks}
    others = [leaf.text for leaf in shown(payload) if leaf.text not in taken]
    return list(dict.fromkeys(map("\n".join, messages))), others
