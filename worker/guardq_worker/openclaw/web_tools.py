"""The addresses that a call to a tool other than the shell names."""

import re
from collections.abc import Iterator

from guardq_worker.openclaw.calls import ToolCall

WEB_TOOLS = ("web_fetch", "browser")

_URL = re.compile(r"(?<![a-z0-9+.-])(?:https?|wss?)://[^\s\"'`<>]++", re.IGNORECASE)
_URL_KEYS = ("url", "targetUrl")
_PAGE_TEXT_KEYS = (
    "text",
    "textGone",
    "value",
    "values",
    "promptText",
)  # typed into a page, or looked for in it


def named_urls(call: ToolCall) -> Iterator[tuple[str, str]]:
    """Each address, and the string that holds it."""
    call.text("url")  # refuses one that is not a string
    waiting: list[tuple[str, object]] = [("", dict(call.params))]
    while waiting:  # the browser tool nests its actions
        key, value = waiting.pop()
        if isinstance(value, dict):
            # A wait's `url` is a pattern to look out for.
            waits = (
                call.tool == "browser" and value.get("kind") == "wait" and value.get("action", "act") == "act"
            )
            waiting += [item for item in reversed(value.items()) if not (waits and item[0] == "url")]
        elif isinstance(value, list):
            waiting += [(key, each) for each in reversed(value)]
        elif not isinstance(value, str) or (call.tool == "browser" and key in _PAGE_TEXT_KEYS):
            continue
        elif key == "fn":
            yield from ((url, value) for url in _URL.findall(value))
        elif (key in _URL_KEYS and value not in ("", "about:blank")) or _URL.match(value.strip()):
            yield value, value
