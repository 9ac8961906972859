"""Reads one shell word: its quotes, escapes, variables and substitutions."""

import re
from abc import ABC, abstractmethod
from typing import Self

from guardq_worker.shell.script import MAX_NESTING, Budget, TooComplex, Unparsable
from guardq_worker.shell.tree import Array, Computed, Part, Substitution, Text, Tree, Variable, Word

ASSIGNMENT = re.compile(r"([A-Za-z_]\w*+)(\[[^\]]*+\])?(\+?)=", re.ASCII)
PLAIN_WORD = r"""[^ \t\n|&;()<>'"\\$`{~*?\[]++(?=[ \t\n|&;)]|\Z)"""

_PLAIN = re.compile(PLAIN_WORD)
_PLAIN_QUOTED = re.compile(r"""(?:'([^']*+)'|"([^"\\$`]*+)")(?=[ \t\n|&;)]|\Z)""")
_BARE = re.compile(r"""[^ \t\n|&;()<>'"\\$`]+""")
_ENCLOSED = {
    '"': re.compile(r'[^"\\$`]+'),
    "}": re.compile(r"""[^}'"\\$`<>]+"""),
    ")": re.compile(r"""[^()'"\\$`<>]+"""),
    "": re.compile(r"[^\\$`]+"),
}
_GAP = re.compile(r"(?:[ \t\n]|\\\n|#[^\n]*+)*+")
_NAME = re.compile(r"[A-Za-z_]\w*|[0-9@*#?$!-]", re.ASCII)
_BRACED_NAME = re.compile(r"\{([A-Za-z_]\w*+|\d++|[@*])(\}|:?[-=])", re.ASCII)
_REQUIRED_NAME = re.compile(r"""\{([A-Za-z_]\w*+|\d):?\?[^{}'"\\$`<>]*+\}""", re.ASCII)
_EDITED_NAME = re.compile(
    r"""\{([A-Za-z_]\w*+)(?:\[([@*]|\d{1,4})\]|([#%/,^][^{}'"\\$`<>]{0,64}+))\}""", re.ASCII
)
_BACKTICKS = re.compile(r"`((?:[^`\\]++|\\.)*+)`", re.DOTALL)
_ANSI_C = re.compile(r"'((?:[^'\\]++|\\.)*+)'", re.DOTALL)
_ESCAPE = re.compile(r"\\(?:([0-7]{1,3})|(x[\da-fA-F]{1,2}|u[\da-fA-F]{1,4}|U[\da-fA-F]{1,8})|(.))", re.ASCII)
_ESCAPED = dict(zip("abeEfnrtv\\'\"?", "\a\b\x1b\x1b\f\n\r\t\v\\'\"?", strict=True))
_PARENTHESIS = re.compile(r"[()]")


def unescape(text: str) -> str:
    """Decodes the backslash escapes of `$'…'` and printf."""

    def decode(escape: re.Match[str]) -> str:
        octal, hexadecimal, letter = escape.groups()
        if letter:
            return _ESCAPED.get(letter, escape[0])
        return chr(int(octal, 8) & 0xFF if octal else min(int(hexadecimal[1:], 16), 0x10FFFF))

    return _ESCAPE.sub(decode, text)


class WordReader(ABC):
    def __init__(self, source: str, budget: Budget, depth: int = 0) -> None:
        budget.spend(chars=len(source))
        self.source = source
        self.at = 0
        self.budget = budget
        self.depth = depth

    @abstractmethod
    def tree(self, *, nested: bool = False) -> Tree:
        """Reads commands up to the end, or past the `)` that closes a nested list of them."""

    def reader_of(self, source: str) -> Self:
        return type(self)(source, self.budget, self.depth + 1)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.source, self.at):
            self.at = match.end()
        return match

    def word(self) -> Word:
        """The word that starts here, which is empty if none does."""
        self.budget.spend()
        if plain := self.take(_PLAIN):
            return plain[0]
        if quoted := self.take(_PLAIN_QUOTED):
            return (Text(quoted[1] or quoted[2] or "", True),)
        start = self.at
        parts: list[Part] = []
        while self.at < len(self.source):
            if text := self.take(_BARE):
                parts.append(Text(text[0], False))
            elif self.source[self.at] == "(" and self.at > start:
                if ASSIGNMENT.fullmatch(self.source, start, self.at):
                    parts.append(self._array())
                elif self.source[self.at - 1] in "?*+@!":  # an extended glob
                    self.at += 1
                    parts.append(Computed(self.enclosed(")", quoted=False)))
                else:
                    break
            elif special := self._special(quoted=False):
                parts += special
            else:
                break
        return tuple(parts)

    def enclosed(self, closer: str, *, quoted: bool) -> tuple[Part, ...]:
        """The parts up to `closer`. With none, the rest of the source, as in a here-document."""
        self.descend()
        parts: list[Part] = []
        while True:
            if text := self.take(_ENCLOSED[closer]):
                parts.append(Text(text[0], quoted))
            char = self.source[self.at : self.at + 1]
            if char == closer:
                self.at += len(closer)
                self.depth -= 1
                return tuple(parts)
            if not char:
                raise Unparsable("a quote or a bracket is never closed")
            if special := self._special(quoted=quoted):
                parts += special
            else:
                self.at += 1
                parts += self.enclosed(")", quoted=quoted) if char == "(" else [Text(char, quoted)]

    def arithmetic(self) -> Computed | None:
        """Reads `((…))`, unless the parentheses turn out to be two subshells."""
        if not self.source.startswith("((", self.at):
            return None
        depth = 0
        for bracket in _PARENTHESIS.finditer(self.source, self.at + 1):
            self.budget.spend()
            depth += 1 if bracket[0] == "(" else -1
            if depth == 0:
                self.budget.spend(chars=bracket.end() - self.at)
                if not self.source.startswith(")", bracket.end()):
                    return None
                inside = self.source[self.at + 2 : bracket.start()]
                if any(inside.count(quote) % 2 for quote in "'\"") or "\\" in inside:
                    raise Unparsable("an arithmetic expression holds a stray quote")
                self.at = bracket.end() + 1
                return Computed(self.reader_of(inside).enclosed("", quoted=True))
        raise Unparsable("a quote or a bracket is never closed")

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise TooComplex

    def _special(self, *, quoted: bool) -> list[Part]:
        self.budget.spend()
        char, following = self.source[self.at], self.source[self.at + 1 : self.at + 2]
        if char == "\\":
            self.at += 1 + len(following)
            if following == "\n":
                return [Text("", quoted)]
            kept = not following or (quoted and following not in '$`"\\')
            return [Text(char + following if kept else following, True)]
        if char == '"':
            self.at += 1
            return [*self.enclosed('"', quoted=True)] or [Text("", True)]
        if char == "$":
            self.at += 1
            return [self._dollar(following, quoted=quoted)]
        if char == "`":
            if not (inside := self.take(_BACKTICKS)):
                raise Unparsable("a backtick is never closed")
            source = re.sub(r"\\([$`\\])", r"\1", inside[1])
            return [Substitution(self.reader_of(source).tree(), quoted, "$")]
        if char == "'" and not quoted:
            end = self.source.find("'", self.at + 1)
            if end < 0:
                raise Unparsable("a quote is never closed")
            text, self.at = self.source[self.at + 1 : end], end + 1
            return [Text(text, True)]
        if char in "<>" and following == "(" and not quoted:
            self.at += 2
            return [Substitution(self.tree(nested=True), True, char)]
        return []

    def _dollar(self, following: str, *, quoted: bool) -> Part:
        if following == "(":
            if arithmetic := self.arithmetic():
                return arithmetic
            self.at += 1
            return Substitution(self.tree(nested=True), quoted, "$")
        if self.source.startswith(("{ ", "{\t", "{\n", "{|", "\\\n"), self.at):
            raise Unparsable("shells differ on what one of its $ signs means")
        if following == "{":
            if edited := self.take(_EDITED_NAME):
                return Variable(edited[1], quoted, subscript=edited[2] or "", edit=edited[3] or "")
            if required := self.take(_REQUIRED_NAME):
                return Variable(required[1], quoted)
            if not (braced := self.take(_BRACED_NAME)):
                return Computed(self.enclosed("}", quoted=quoted))
            default = None if braced[2] == "}" else self.enclosed("}", quoted=quoted)
            return Variable(braced[1], quoted, default)
        if following == "'" and not quoted:
            if not (inside := self.take(_ANSI_C)):
                raise Unparsable("a quote is never closed")
            self.budget.spend(inside[1].count("\\"))
            return Text(unescape(inside[1]).partition("\0")[0], True)
        if name := self.take(_NAME):
            return Variable(name[0], quoted)
        return Text("" if following == '"' and not quoted else "$", True)

    def _array(self) -> Array:
        self.descend()
        self.at += 1
        words: list[Word] = []
        while self.take(_GAP) and (word := self.word()):
            words.append(word)
        if not self.source.startswith(")", self.at):
            raise Unparsable("an array is never closed")
        self.at += 1
        self.depth -= 1
        return Array(tuple(words))
