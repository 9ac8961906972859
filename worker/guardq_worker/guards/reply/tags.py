"""The addresses that an HTML tag loads with no click."""

import html
import re
from collections.abc import Iterator

from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge

# As a browser reads them, which takes much that Markdown's own grammar would not.
_ATTRIBUTE = r"""([^\s/>][^\s/>=]*+)(?:\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|([^\s>]*+)))?"""
_TAG = re.compile(rf"<([a-zA-Z][^\s/>]*+)((?:[\s/]++|{_ATTRIBUTE})*+)>?")
_ATTRIBUTES = re.compile(_ATTRIBUTE)
_SOURCES = frozenset({"src", "lowsrc", "dynsrc", "poster", "background", "data", "codebase", "manifest"})
_LOADING_HREF = frozenset({"link", "image", "use", "script", "base", "feimage"})
_PICTURES = frozenset({"img", "image", "source", "video", "audio", "input"})
_CSS_ESCAPE = re.compile(r"\\(?:([0-9a-fA-F]{1,6})\s?|(.))")
_URL = re.compile(r"""(?:(?:https?|wss?):|(?<=["'(=])\s?[/\\]{2})[^\s"'()<>]++""", re.IGNORECASE)
_CLOSING = {name: re.compile(rf"</{name}\s*+>|\Z", re.IGNORECASE) for name in ("style", "script")}
OPAQUE = "//"  # stands for a document that is written into the tag, and could load anything
_REREADINGS = 20


class TagReader:
    """Any `<` may begin a tag for some renderer, so tags overlap. The work is counted to keep it linear."""

    def __init__(self, text: str) -> None:
        self._chars_left = _REREADINGS * len(text) + 500_000

    def at(self, text: str, start: int) -> tuple[int, list[str]]:
        """Where the tag that begins here ends, and what it loads."""
        if not (tag := _TAG.match(text, start)):
            return start, []
        name, end = tag[1].lower(), tag.end()
        urls = list(_loaded(name, tag[2])) if "=" in tag[2] else []
        if name in _CLOSING and (closing := _CLOSING[name].search(text, end)):
            body = text[end : closing.start()]
            if closing[0] or "url(" in body or "@import" in body:  # else prose that names the tag
                urls += _URL.findall(_css(body) if name == "style" else body)
            self._chars_left -= len(body)
            end = closing.end() if closing[0] or (urls and not tag[2]) else end
        self._chars_left -= len(tag[0])
        if self._chars_left < 0:
            raise CannotJudge(Reason.TOO_LARGE, "The text has too many unclosed HTML tags to check.")
        return end, urls


def _loaded(tag: str, attributes: str) -> Iterator[str]:
    for name, *spellings in _ATTRIBUTES.findall(attributes):
        name, value = name.lower(), html.unescape("".join(spellings))
        if name in _SOURCES or (name in ("href", "xlink:href") and tag in _LOADING_HREF):
            is_document = tag not in _PICTURES and value.lstrip()[:11].lower().startswith(
                ("data:", "javascript:")
            )
            yield OPAQUE if is_document else value
        elif name in ("srcset", "imagesrcset"):
            yield from re.split(r"[\s,]+", value)
        elif name == "style":
            yield from _URL.findall(_css(value))
        elif name == "srcdoc":
            yield from _URL.findall(html.unescape(value))
        elif name.startswith("on") or (
            tag == "meta" and name == "content" and "refresh" in attributes.lower()
        ):
            yield from _URL.findall(value)


def _css(text: str) -> str:
    return _CSS_ESCAPE.sub(lambda match: match[2] or chr(min(int(match[1], 16), 0x10FFFF)), text)
