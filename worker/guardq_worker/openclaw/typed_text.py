"""What a call to the `process` tool types into a terminal."""

import re
from collections.abc import Mapping
from typing import Any

from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge

_KEYS = {
    **dict.fromkeys(("enter", "return", "kpenter", "c-m", "c-j", "^m", "^j"), "\n"),
    **dict.fromkeys(("bspace", "backspace", "c-h", "^h"), "\b"),
    "space": " ",
    "tab": "\t",
}
_OTHER_KEY = re.compile(
    r"(?:[cms]-)+\S+|\^.|f\d\d?|up|down|left|right|home|end|esc(?:ape)?|p(?:age|g)(?:up|down|dn)|delete|insert"
)
_ESCAPE_SEQUENCE = re.compile(r"\x1b(?:\[[0-9;]*+[@-~]|O.)")
# Most of these end or clear the line, so what follows starts a new command.
_CONTROL = re.compile(r"[\x00-\x07\x0b-\x1f]")
_BACKSPACE = re.compile(r"[\b\x7f]")


def typed_text(params: Mapping[str, Any]) -> str:
    """In the order in which OpenClaw sends the parts."""
    text = "".join(_strings(params, "data") + _strings(params, "text") + _strings(params, "literal"))
    try:
        codes = [int(byte, 16) for byte in _strings(params, "hex")]
        text += bytes(codes).decode(errors="replace")
    except ValueError:
        raise CannotJudge(Reason.BAD_REQUEST, "The tool call's `hex` is not a list of bytes.") from None
    for key in _strings(params, "keys"):
        name = key.strip().lower()
        text += _KEYS.get(name) or ("\n" if _OTHER_KEY.fullmatch(name) else key)
    text = _CONTROL.sub("\n", _ESCAPE_SEQUENCE.sub("", text))
    first, *after_backspaces = _BACKSPACE.split(text)
    kept = list(first)
    for piece in after_backspaces:
        if kept and kept[-1] != "\n":
            kept.pop()
        kept += piece
    return "".join(kept)


def _strings(params: Mapping[str, Any], key: str) -> list[str]:
    value = params.get(key)
    values = value if isinstance(value, list) else [] if value is None else [value]
    if not all(isinstance(each, str) for each in values):
        raise CannotJudge(Reason.BAD_REQUEST, f"The tool call's `{key}` is not text.")
    return values
