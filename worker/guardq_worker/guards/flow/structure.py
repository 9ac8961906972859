"""The structure in a string that is wholly JSON, a Python repr or dumped YAML.

Whatever such a reader would pass over (a comment, a repeated key, words between values) makes the whole
string plain text, since a model reads those too.
"""

import re
from typing import Any, NamedTuple

import yaml

from guardq.limits import MAX_DEPTH

_TOKEN = re.compile(
    r"""\s*+(?:
        "(?P<double>(?:[^"\\\n]++|\\.)*+)" | '(?P<single>(?:[^'\\\n]++|\\.)*+)'
      | (?P<open>[\[{(] | [A-Za-z_][\w.]{0,60}+\()
      | (?P<close>[\]})])
      | (?P<colon>[:=]) | (?P<comma>,)
      | <[A-Za-z_.]{1,60}+:\ (?P<member>'\w{0,40}+'|\d++)>
      | (?P<bare>[-+]?\d[\d.eE+-]*+ | [A-Za-z_]\w{0,40}+ | datetime\.timezone\.utc)
    )""",
    re.VERBOSE,
)
_YAML_START = re.compile(r"(?:---\n)?(?:- |[a-z_][\w-]*+:\s)")
_YAML_KEY = re.compile(r"\S+(?: \S+){0,2}")
_TOP_KEY = re.compile(r"[a-z_][\w-]*")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class Parsed(NamedTuple):
    value: dict[str, Any] | list[Any]
    is_yaml: bool = False  # which plain text can resemble


class _NotStructured(Exception):
    pass


def parse(text: str) -> Parsed | None:
    text = text.strip()
    try:
        if text[:1] in ("{", "[") or re.match(r"[A-Z]\w{0,60}\(", text):
            return Parsed(_literal(text))
        if _YAML_START.match(text):
            return Parsed(_yaml(text), is_yaml=True)
    except (_NotStructured, yaml.YAMLError, UnicodeError):
        pass
    return None


def _literal(text: str) -> Any:
    """Strings keep their escapes, which are undone with every other disguise."""
    # For each open bracket: its items, the key that waits for a value, and whether a value has just ended.
    levels: list[list[tuple[str | None, Any]]] = [[]]
    keys: list[str | None] = [None]
    after_value, at = False, 0
    while at < len(text):
        if not (token := _TOKEN.match(text, at)) or len(levels) > MAX_DEPTH:
            raise _NotStructured
        at, kind = token.end(), token.lastgroup or ""
        if kind == "comma":
            after_value = False
        elif kind == "colon":
            if not after_value or levels[-1][-1][0] is not None or not isinstance(levels[-1][-1][1], str):
                raise _NotStructured
            keys[-1], after_value = levels[-1].pop()[1], False
        elif kind == "close":
            if len(levels) == 1 or keys.pop() is not None:
                raise _NotStructured
            inner = _collection(levels.pop())
            levels[-1].append((keys[-1], inner))
            keys[-1], after_value = None, True
        elif after_value and not (kind == "open" and len(levels) == 1):  # JSON Lines
            raise _NotStructured
        elif kind == "open":
            levels.append([])
            keys.append(None)
            after_value = False
        else:
            levels[-1].append((keys[-1], token[kind]))
            keys[-1], after_value = None, True
    if len(levels) > 1 or keys[0] is not None or any(key or isinstance(v, str) for key, v in levels[0]):
        raise _NotStructured
    return levels[0][0][1] if len(levels[0]) == 1 else _collection(levels[0])


def _collection(items: list[tuple[str | None, Any]]) -> Any:
    if all(key is None for key, _ in items):
        return [value for _, value in items]
    record = {str(index) if key is None else key: value for index, (key, value) in enumerate(items)}
    if len(record) < len(items):
        raise _NotStructured
    return record


def _yaml(text: str) -> Any:
    levels: list[list[Any]] = [[]]
    read_to = 0
    for event in yaml.parse(text, _LOADER):
        assert event.start_mark
        assert event.end_mark
        between = text[read_to : event.start_mark.index]
        if "#" in between or "%" in between or "\n\n" in between.replace("\r", ""):
            raise _NotStructured
        read_to = event.end_mark.index
        if getattr(event, "tag", None) or len(getattr(event, "anchor", None) or "") > 6:
            raise _NotStructured
        if isinstance(event, yaml.CollectionStartEvent):
            levels.append([])
            if len(levels) > MAX_DEPTH:
                raise _NotStructured
        elif isinstance(event, yaml.CollectionEndEvent):
            items = levels.pop()
            levels[-1].append(_mapping(items) if isinstance(event, yaml.MappingEndEvent) else items)
        elif isinstance(event, yaml.ScalarEvent):
            if event.style in ("|", ">") and "#" in text[event.start_mark.index : read_to].partition("\n")[0]:
                raise _NotStructured
            levels[-1].append(event.value)
        elif isinstance(event, yaml.AliasEvent):
            levels[-1].append("")  # it was read where it first stood
    if len(levels[0]) != 1 or isinstance(value := levels[0][0], str):
        raise _NotStructured
    if isinstance(value, dict) and (
        not all(map(_TOP_KEY.fullmatch, value)) or [type(item) for item in value.values()] == [str]
    ):
        raise _NotStructured
    return value


def _mapping(items: list[Any]) -> dict[str, Any]:
    keys = items[::2]
    if not all(isinstance(key, str) and _YAML_KEY.fullmatch(key) for key in keys) or len(set(keys)) < len(
        keys
    ):
        raise _NotStructured
    return dict(zip(keys, items[1::2], strict=True))
