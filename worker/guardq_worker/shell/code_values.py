"""Works out the paths and commands that an expression in Python, JavaScript, Ruby, Perl or PHP stands for.

It knows their common idioms and none of their grammars. What it does not know is UNKNOWN.
"""

import posixpath
import re
from collections import defaultdict

from guardq_worker.shell.options import names
from guardq_worker.shell.script import ANY_BELOW, SOME_BELOW, UNKNOWN, Budget

STRING = r"""(?:"{3}.*?"{3}|'{3}.*?'{3}|"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+')"""

_MAX_CHARS = 2_000
_MAX_VALUES = 16
_MAX_DEPTH = 4
_BRACKET = re.compile(rf"{STRING}|`[^`]*+`|[()\[\]{{}},;\n]", re.DOTALL)
_TERM = re.compile(
    r"(?P<home>\$?(?:environ|env|ENV|getenv)(?:\.get)?\W{1,3}(?:HOME|USERPROFILE)\b['\"]?"
    r"|\bhome(?:dir)?\(\)|Dir\.home)"
    r"|(?:require|__import__)\([^()]*+\)"
    rf"|(?P<prefix>\b[rbf]{{1,2}})?(?P<string>{STRING}|`[^`]*+`)"
    r"|(?P<temporary>(?:mk[ds]temp\w*|mktmpdir|tempdir|\w*Temporary(?:Directory|File))\b.*)"
    r"|\w++\s*+[=:](?![=:])[^,]*+|(?P<name>\$?[A-Za-z_]\w*+)|(?P<slash>[,/])",
    re.DOTALL,
)
_FIELD = re.compile(r"[$#]\{[^{}]*+\}|\$ENV\{\w++\}")
_BLANK = re.compile(r"%s|\{\d?\}")
_FORMAT_FIELD = re.compile(r"\{[^{}]*+\}")
_BINDING = re.compile(
    r"(?<![\w.])(?P<name>\w++)[ \t]*+=(?![=>~])"
    r"|\bfor\b[ (]*+(?:const |let |var )?(?P<loop>[\w, ]{1,60}?) (?:in|of) "
    r"|\bwith (?P<opened>[^\n]{1,200}?) as (?P<alias>\w++)"
)
_FILTER = re.compile(r"endswith|endsWith|startswith|startsWith|fnmatch|==|\.match\(|\.suffix\b")
_KNOWN = {
    **dict.fromkeys(names("getcwd cwd pwd curdir __dirname"), "."),
    **dict.fromkeys(names("gettempdir tmpdir"), "/tmp"),
    "sep": "/",
}
# These leave their argument as it is.
_NEUTRAL = names(
    "os path Path PurePath PosixPath pathlib Pathname new File Dir process tempfile fs require await "
    "join joinpath resolve abspath absolute realpath normpath expanduser expandvars expand_path str String "
    "fspath list sorted name format shlex split glob iglob globSync"
)


def arguments(code: str, start: int) -> tuple[list[str], int]:
    """The expressions from `start` to the end of their list or statement, and where that is."""
    found, depth, begin = [], 0, start
    end = min(len(code), start + _MAX_CHARS)
    bracketed = code[start - 1 : start] in ("(", "[")
    for token in _BRACKET.finditer(code, start, end):
        mark = token[0]
        depth += (mark in ("(", "[", "{")) - (mark in (")", "]", "}"))
        if depth < 0 or (depth == 0 and (mark == ";" or (mark == "\n" and not bracketed))):
            end = token.start()
            break
        if mark == "," and depth == 0:
            found.append(code[begin : token.start()])
            begin = token.end()
    return [each.strip() for each in (*found, code[begin:end]) if each.strip()], end


def _filled(template: str, value: str) -> str:
    return _BLANK.sub(lambda _: value, template, count=1)


class Values:
    def __init__(self, code: str, home: str, budget: Budget) -> None:
        self._code, self._home, self._budget = code, home, budget
        self._bindings: dict[str, list[re.Match[str]]] = defaultdict(list)
        for binding in _BINDING.finditer(code):
            for name in (binding["name"] or binding["loop"] or binding["alias"]).split(","):
                self._bindings[name.strip()].append(binding)
        self._values: dict[tuple[str, int], list[str]] = {}
        self.mentions_environment = "env" in code.lower()
        self._below = SOME_BELOW if _FILTER.search(code) else ANY_BELOW

    def bound_to(self, name: str) -> list[str]:
        """The expressions that a variable is given."""
        expressions = []
        for binding in self._bindings.get(name.lstrip("$"), [])[:_MAX_VALUES]:
            self._budget.spend(2)
            given = binding["opened"] or "".join(arguments(self._code, binding.end())[0][:1])
            if binding["loop"] and given.startswith(("[", "(")):
                expressions += arguments(given, 1)[0]
            else:
                expressions.append(re.split(r":(?:\s|\Z)", given)[0] if binding["loop"] else given)
        return expressions

    def of(self, expression: str, depth: int = 0) -> list[str]:
        """Each value that it may have."""
        if (expression, depth) not in self._values:
            self._values[expression, depth] = self._worked_out(expression, depth)
        return self._values[expression, depth]

    def _worked_out(self, expression: str, depth: int) -> list[str]:
        values, joins, suffix = [""], False, ""
        for term in _TERM.finditer(expression):
            self._budget.spend()
            name, pieces = term["name"], []
            if term["slash"] or name in ("joinpath", "glob"):
                joins = True
            elif term["home"]:
                pieces = [self._home]
            elif term["temporary"]:
                pieces = [f"/tmp/tmp{UNKNOWN}"]
            elif term["string"]:
                pieces = [self._literal(term["string"], "f" in (term["prefix"] or ""), depth)]
            elif name == "dirname":
                suffix += "/.."
            elif name in names("walk listdir scandir readdirSync iterdir"):
                suffix += "/" + self._below
            elif name in ("parent", "rglob"):
                values, joins = (
                    [f"{value or '.'}/{'..' if name == 'parent' else ANY_BELOW}" for value in values],
                    True,
                )
            elif name in _KNOWN:
                pieces = [_KNOWN[name]]
            elif name and depth < _MAX_DEPTH and (bound := self._variable(term)):
                pieces = [value for each in bound for value in self.of(each, depth + 1)]
            elif name and (name not in _NEUTRAL or name == expression):
                pieces = [UNKNOWN]
            if pieces:
                self._budget.spend(len(values) * len(pieces), chars=sum(map(len, values)) * len(pieces))
                combine = _filled if _BLANK.search(values[0]) else posixpath.join if joins else str.__add__
                values, joins = [combine(value, piece) for value in values for piece in pieces], False
                values = list(dict.fromkeys(values))
                values[_MAX_VALUES:] = [UNKNOWN] * (len(values) > _MAX_VALUES)
        return [(value or ("." if suffix else UNKNOWN)) + suffix for value in values]

    def _variable(self, term: re.Match[str]) -> list[str]:
        """What a name is bound to, unless it is a module, as `path` is in `path.join`."""
        is_module = term[0] in _NEUTRAL and term.string.startswith((".join", ".resolve"), term.end())
        return (
            [] if is_module or term.string[term.start() - 1 : term.start()] == "." else self.bound_to(term[0])
        )

    def _literal(self, string: str, formatted: bool, depth: int) -> str:
        quote = 3 if string[:3] in ('"""', "'''") and len(string) > 5 else 1
        text = re.sub(r"""\\(["'\\])""", r"\1", string[quote:-quote]).replace("\\n", "\n")

        def value(field: re.Match[str]) -> str:
            inner = field[0] if field[0].startswith("$ENV") else field[0].lstrip("$#")[1:-1]
            return self.of(inner, depth + 1)[-1] if depth < _MAX_DEPTH else UNKNOWN

        text = (_FORMAT_FIELD if formatted else _FIELD).sub(value, text)
        return re.sub(r"\A(?:~|\$HOME)(?=/|\Z)", lambda _: self._home, text)
