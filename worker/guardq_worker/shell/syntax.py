"""Cuts a script into simple commands, and the outline that `grammar` parses."""

import re

from guardq_worker.shell.grammar import SLOT, shape_of
from guardq_worker.shell.script import Budget, TooComplex, Unparsable
from guardq_worker.shell.tree import Redirect, Simple, Text, Tree, Word
from guardq_worker.shell.words import PLAIN_WORD, WordReader

# Tree-sitter's recovery from errors is slow on long input.
_MAX_OUTLINE_TOKENS = 4_000

_WORD_END = r"(?=[ \t\n;&|()<>]|\Z)"
_BLANKS = re.compile(r"(?:[ \t]|\\\n)*+(?:#[^\n]*+)?")
_PLAIN_WORDS = re.compile(rf"(?:[ \t]*+(?!#){PLAIN_WORD})++")
_OPERATOR = re.compile(r";;&|;;|;&|&&|\|\||\|&|[;|]|&(?!>)")
_KEYWORD = re.compile(
    r"(?:if|then|elif|else|fi|while|until|do|done|for|select|case|esac|function|[{}!]|\[\["
    r"|coproc(?:[ \t]++\w++(?=[ \t]++[{(]))?"
    r"|time(?:[ \t]+-p)?(?![ \t]+-))" + _WORD_END
)
_REDIRECT = re.compile(r"(\d++|\{\w++\})?(<<<|<<-|<<|<>|<&|>&|>>|>\||&>>|&>|[<>](?!\())")
_FUNCTION_BRACKETS = re.compile(r"\([ \t]*\)")
_IN = re.compile("in" + _WORD_END)
_ESAC = re.compile("esac" + _WORD_END)
_TEST_END = re.compile(r"\]\]" + _WORD_END)
_TEST_OPERATOR = re.compile(r"[|&()\n]|[<>](?!\()")
_LINE = re.compile(r"([^\n]*+)\n?")
_CONTINUED_LINE = re.compile(r"((?:[^\\\n]++|\\.?)*+)\n?", re.DOTALL)
_CLOSERS = frozenset({"fi", "done", "esac", "}", ")"})
_COMMAND_ENDS = _CLOSERS | {SLOT, ">" + SLOT}


def parse(source: str, budget: Budget) -> Tree:
    return _ScriptReader(source, budget).tree()


class _ScriptReader(WordReader):
    def tree(self, *, nested: bool = False) -> Tree:
        self.descend()
        tree = _Outliner(self).read(nested=nested)
        self.depth -= 1
        return tree


class _Outliner:
    def __init__(self, reader: WordReader) -> None:
        self._reader = reader
        self._outline = [""]
        self._slots: list[Simple] = []
        self._awaiting_body: list[Redirect] = []

    def read(self, *, nested: bool) -> Tree:
        reader, outline = self._reader, self._outline
        subshells = 0
        while char := self._peek():
            reader.budget.spend()
            if char == "\n":
                self._newline()
                if outline[-1] in _COMMAND_ENDS:
                    outline.append(";")
            elif operator := reader.take(_OPERATOR):
                self._operator(operator[0])
            elif char == "(" and (arithmetic := reader.arithmetic()):
                self._fill(SLOT, Simple([":", (arithmetic,)]))
            elif char in "()":
                reader.at += 1
                subshells += 1 if char == "(" else -1
                if subshells < 0:
                    break
                outline.append(char)
            elif keyword := reader.take(_KEYWORD):
                self._keyword(keyword[0])
            else:
                self._simple_command()
        if nested != (subshells < 0) or (nested and self._awaiting_body):
            raise Unparsable("its brackets do not pair up")
        if len(outline) > _MAX_OUTLINE_TOKENS:
            raise TooComplex
        reader.budget.spend(len(outline))
        return Tree(shape_of(" ".join(outline)), self._slots)

    def _peek(self) -> str:
        reader = self._reader
        char = reader.source[reader.at : reader.at + 1]
        if char and char in " \t\\#":
            reader.take(_BLANKS)
            return reader.source[reader.at : reader.at + 1]
        return char

    def _skip(self, char: str) -> bool:
        found = self._peek() == char
        self._reader.at += found
        return found

    def _skip_lines(self) -> None:
        while self._peek() == "\n":
            self._newline()

    def _fill(self, token: str, simple: Simple) -> None:
        simple.before = self._outline[-1]
        self._outline.append(token)
        self._slots.append(simple)

    def _word(self) -> Word:
        self._peek()
        if not (word := self._reader.word()):
            raise Unparsable("a word is missing after a keyword or a redirect")
        return word

    def _operator(self, operator: str) -> None:
        if self._slots and self._outline[-1] in _COMMAND_ENDS:
            self._slots[-1].after = operator
        if operator in (";;", ";&", ";;&"):
            self._outline.append(";;")
            self._case_patterns()
        else:
            self._outline.append(operator)

    def _keyword(self, keyword: str) -> None:
        if keyword in ("for", "select"):
            self._loop_head()
        elif keyword == "case":
            self._fill(f"case {SLOT} in", Simple([":", self._word()]))
            self._skip_lines()
            if not self._reader.take(_IN):
                raise Unparsable("a case has no `in`")
            self._case_patterns()
        elif keyword == "function":
            self._fill(f"{SLOT}()", Simple([self._word()]))
            self._peek()
            self._reader.take(_FUNCTION_BRACKETS)
        elif keyword == "[[":
            words: list[Word] = ["test"]
            while self._peek() and not self._reader.take(_TEST_END):
                self._reader.budget.spend()
                if not self._reader.take(_TEST_OPERATOR):
                    words.append(self._word())
            self._fill(SLOT, Simple(words))
        elif not keyword.startswith(("!", "time", "coproc")):  # these change nothing about what runs
            if keyword in ("then", "do", "else", "elif", *_CLOSERS) and self._outline[-1] in _COMMAND_ENDS:
                self._outline.append(";")
            self._outline.append(keyword)

    def _loop_head(self) -> None:
        self._peek()
        if arithmetic := self._reader.arithmetic():
            words: list[Word] = ["", (arithmetic,)]
        else:
            words = [self._word()]
            self._skip_lines()
            if self._reader.take(_IN):
                while self._peek() and (word := self._reader.word()):
                    words.append(word)
        self._skip(";")
        self._fill(f"for {SLOT} ;", Simple(words))

    def _case_patterns(self) -> None:
        self._skip_lines()
        if self._reader.take(_ESAC):
            self._outline.append("esac")
            return
        self._skip("(")
        words = [":", self._word()]
        while self._skip("|"):
            words.append(self._word())
        if not self._skip(")"):
            raise Unparsable("a case pattern is never closed")
        self._fill(f"{SLOT})", Simple(words))

    def _simple_command(self) -> None:
        reader = self._reader
        simple, start = Simple(), reader.at
        while True:
            if plain := reader.take(_PLAIN_WORDS):  # most of any command, read at one go
                words = plain[0].replace("\t", " ").split(" ")
                reader.budget.spend(len(words))
                simple.words += filter(None, words)
            if self._peek() in ("", "\n", "|", ";"):
                break
            if operator := reader.take(_REDIRECT):
                redirect = Redirect(operator[2], self._word(), operator[1])
                simple.redirects.append(redirect)
                if redirect.operator in ("<<", "<<-"):
                    self._awaiting_body.append(redirect)
            elif word := reader.word():
                simple.words.append(word)
            else:
                break
        simple.text = reader.source[start : reader.at].rstrip()
        if len(simple.words) == 1 and reader.take(_FUNCTION_BRACKETS):
            self._fill(f"{SLOT}()", simple)
        elif not simple.words and self._outline[-1] in _CLOSERS:
            self._fill(">" + SLOT, simple)
        elif not simple.words and self._outline[-1] == SLOT:  # after [[ ]] or (( ))
            self._slots[-1].redirects += simple.redirects
        else:
            self._fill(SLOT, simple)

    def _newline(self) -> None:
        self._reader.budget.spend()
        self._reader.at += 1
        for redirect in self._awaiting_body:
            redirect.target = self._here_document(redirect)
        self._awaiting_body.clear()

    def _here_document(self, redirect: Redirect) -> Word:
        reader = self._reader
        parts = (Text(redirect.target, False),) if isinstance(redirect.target, str) else redirect.target
        texts = [part for part in parts if isinstance(part, Text)]
        if len(texts) < len(parts):
            raise Unparsable("a here-document's delimiter is not plain text")
        delimiter = "".join(part.text for part in texts)
        literal = any(part.quoted for part in texts)
        lines = []
        while reader.at < len(reader.source) and (
            match := reader.take(_LINE if literal else _CONTINUED_LINE)
        ):
            reader.budget.spend()
            line = match[1].replace("\\\n", "")
            if (line.lstrip("\t") if redirect.operator == "<<-" else line) == delimiter:
                break
            lines.append(line + "\n")
        body = "".join(lines)
        return body if literal else reader.reader_of(body).enclosed("", quoted=True)
