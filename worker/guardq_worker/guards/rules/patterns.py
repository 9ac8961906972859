"""Users' patterns: JavaScript regular expressions, and a time limit for matching any pattern."""

import re
from collections.abc import Iterator
from time import process_time, thread_time

import regex

from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge

MAX_PATTERN_CHARS = 4_000
# The engine unrolls `{n}` when it compiles, so nested counts can exhaust memory.
_MAX_UNROLLED = 20_000
_MATCH_SECONDS = 0.25
_COMPILE_SECONDS = 2.0

_SPACES = r"\t-\r \xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000\ufeff"
_ANYTHING = r"[\x00-\U0010ffff]"
_ESCAPE = r"\\(?:k<[\w$]+>|c[A-Za-z]|x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|\d{1,3}|.)"
_TOKEN = re.compile(
    rf"{_ESCAPE}|\[(?:[^\]\\]|\\.)*+\]|\(\?(?:<[=!]|<[\w$]+>|[=!]|[ims]*(?:-[ims]+)?:)|\(\?|\{{\d+(?:,\d*)?\}}|.",
    re.DOTALL | re.ASCII,
)
_CLASS_TOKEN = re.compile(rf"{_ESCAPE}|.", re.DOTALL | re.ASCII)
_GROUP_NAME = re.compile(r"\(\?<([\w$]+)>")
_SETS = frozenset({r"\d", r"\D", r"\w", r"\W", r"\s", r"\S"})
_FAULTS = {"[": "a [ is never closed", "\\": "it ends in a backslash", "(?": "JavaScript has no such group"}


class Allowance:
    """Processor time for compiling the patterns of one rule file or one policy key."""

    def __init__(self) -> None:
        self._deadline = thread_time() + _COMPILE_SECONDS

    def check(self) -> None:
        """Raises ValueError with the cause once it is used up."""
        if thread_time() > self._deadline:
            raise ValueError("there are too many patterns to compile")


class Matcher:
    """Matches the patterns of one request within one allowance of processor time."""

    def __init__(self) -> None:
        self._seconds_left = _MATCH_SECONDS

    def search(self, pattern: regex.Pattern[str], text: str, name: str) -> bool:
        began = process_time()
        try:
            found = pattern.search(text, timeout=max(self._seconds_left, 1e-6)) is not None
        except (TimeoutError, MemoryError):
            raise CannotJudge(Reason.TIMEOUT, f"{name} took too long to match. Simplify it.") from None
        self._seconds_left -= process_time() - began
        return found


def compile_javascript(
    source: str, *, ignore_case: bool = False, dot_all: bool = False
) -> regex.Pattern[str]:
    """As `new RegExp(source)` reads it. Raises ValueError with the cause."""
    if len(source) > MAX_PATTERN_CHARS:
        raise ValueError(f"it is longer than {MAX_PATTERN_CHARS:,} characters")
    tokens = _TOKEN.findall(source)
    _check_size(tokens)
    try:
        translated = "".join(_translate(tokens, dot_all))
        return regex.compile(translated, regex.VERSION0 | (regex.IGNORECASE if ignore_case else 0))
    except regex.error as error:
        raise ValueError(fault_of(error)) from None
    except (RecursionError, OverflowError):
        raise ValueError("it is nested too deeply") from None


def fault_of(error: regex.error) -> str:
    """Without its position, which is in a translation that the user never saw."""
    return str(error).partition(" at position")[0]


def _check_size(tokens: list[str]) -> None:
    sizes, last = [0], 0
    for token in tokens:
        if token[0] == "(":
            sizes.append(0)
            continue
        if token[0] == "{" and len(token) > 1:
            added = last * int(token[1:-1].partition(",")[0])
        elif token == "+":
            added = last
        else:
            added = last = sizes.pop() + 1 if token == ")" and len(sizes) > 1 else 1
        sizes[-1] += added
        if sizes[-1] > _MAX_UNROLLED:
            raise ValueError("it repeats too much")


def _translate(tokens: list[str], dot_all: bool) -> Iterator[str]:
    groups = [token for token in tokens if token == "(" or _GROUP_NAME.fullmatch(token)]
    references = {f"\\{number}": number for number in range(1, len(groups) + 1)}
    references |= {f"\\k{group[2:]}": number for number, group in enumerate(groups, 1) if group != "("}
    for token in tokens:
        if token in _FAULTS:
            raise ValueError(_FAULTS[token])
        if token in references:  # one to a group that has not matched is empty, and does not fail
            yield rf"(?({references[token]})\g<{references[token]}>|)"
        elif token in (r"\b", r"\B"):
            yield f"(?a:{token})"
        elif token in _SETS:
            yield _class([token])
        elif token[0] == "\\":
            yield regex.escape(_literal(token))
        elif token[0] == "[":
            yield _class(_CLASS_TOKEN.findall(token[1:-1]))
        elif token == ".":
            yield _ANYTHING if dot_all else r"[^\n\r\u2028\u2029]"
        elif _GROUP_NAME.fullmatch(token):
            yield "("
        else:
            yield {"$": r"\Z", "{": r"\{", "}": r"\}"}.get(token, token)


_SET_RANGES = {
    r"\d": "0-9",
    r"\D": r"\x00-/:-\U0010ffff",
    r"\w": "0-9A-Z_a-z",
    # Less the four letters that match ASCII ones when case is ignored.
    r"\W": r"\x00-/:-@\[-\^`\{-\u012f\u0132-\u017e\u0180-\u2129\u212b-\U0010ffff",
    r"\s": _SPACES,
    r"\S": r"\x00-\x08\x0e-\x1f!-\x9f\xa1-\u167f\u1681-\u1fff\u200b-\u2027\u202a-\u202e\u2030-\u205e"
    r"\u2060-\u2fff\u3001-\ufefe\uff00-\U0010ffff",
}


def _class(tokens: list[str]) -> str:
    negated = tokens[:1] == ["^"]
    tokens = tokens[negated:]
    if not tokens:
        return _ANYTHING if negated else "(?:(?!))"
    members: list[str] = []
    for index, token in enumerate(tokens):
        beside = tokens[max(index - 1, 0) : index + 2]
        if token == "-" and len(beside) == 3 and _SETS.isdisjoint(beside) and members[-2:-1] != ["-"]:
            members.append("-")
        else:
            members.append(_SET_RANGES.get(token) or "".join(f"\\U{ord(c):08x}" for c in _literal(token)))
    return f"[{'^' * negated}{''.join(members)}]"


def _literal(token: str) -> str:
    """The text that one character or escape stands for."""
    if len(token) == 1:
        return token
    body = token[1:]
    if octal := re.match("[0-3][0-7]{0,2}|[4-7][0-7]?", body):
        return chr(int(octal[0], 8)) + body[octal.end() :]
    if len(body) > 1 and body[0] in "xuc":
        return chr(ord(body[1]) % 32 if body[0] == "c" else int(body[1:], 16))
    return {"b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}.get(body, body)
