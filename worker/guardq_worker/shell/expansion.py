"""Turns words into arguments, as far as their values can be known."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod

from guardq_worker.shell.braces import expand_braces
from guardq_worker.shell.edits import edited
from guardq_worker.shell.script import DOWNLOADED, INHERITED, SECRET, UNKNOWN, Budget, Stream, Substituted
from guardq_worker.shell.secrets import is_secret_name
from guardq_worker.shell.tree import Array, Computed, Part, Substitution, Text, Variable, Word

# Comes before each element in an array's value, so that `+=` needs no case of its own.
ELEMENT = UNKNOWN + "\x1f"

_TILDE = re.compile(r"((?:\w+=)?)~([\w.+-]*)(?=/|\Z)")
# As in `${TOKEN:0:8}`. `${TOKEN:+set}` shows nothing of it.
_SHOWN_NAME = re.compile(r"\{(\w++)(?!:?\+)")
_INDIRECT = re.compile(r"\{!\w+")  # `${!name}` may be any variable
# Variables that name a well-known file or folder, wherever that is.
_INHERITED = dict.fromkeys(("TMPDIR", "TMP", "TEMP"), "/tmp") | {
    name: f"{UNKNOWN}/{path}"
    for name, path in {
        "GUARDQ_POLICY_FILE": "$GUARDQ_POLICY_FILE",
        "OPENCLAW_CONFIG_PATH": "$OPENCLAW_CONFIG_PATH/.openclaw/openclaw.json",
        "OPENCLAW_STATE_DIR": ".openclaw",
        "XDG_CONFIG_HOME": ".config",
        "XDG_STATE_HOME": ".local/state",
        "AWS_SHARED_CREDENTIALS_FILE": ".aws/credentials",
        "GOOGLE_APPLICATION_CREDENTIALS": "application_default_credentials.json",
        "KUBECONFIG": ".kube/config",
        "DOCKER_CONFIG": ".docker",
        "PGPASSFILE": ".pgpass",
    }.items()
}
_MAX_COMBINATIONS = 64
_PIPE_FILE = "/dev/fd/63"


@dataclass
class Scope:
    """The state of one shell. Branches and loops leave a variable with several possible values."""

    folders: tuple[str, ...]
    variables: dict[str, tuple[str, ...]] = field(default_factory=dict)
    positional: tuple[str, ...] = (UNKNOWN,)
    # After `cd a && …` or `cd a || …`: the folders if that failed, and if it worked.
    before_cd: tuple[str, ...] = ()
    after_cd: tuple[str, ...] = ()
    stops_on_error: bool = False

    def copy(self) -> "Scope":
        return Scope(
            self.folders,
            dict(self.variables),
            self.positional,
            self.before_cd,
            self.after_cd,
            self.stops_on_error,
        )

    def assign(self, name: str, values: Iterable[str], *, certain: bool) -> None:
        kept = () if certain else self.variables.get(name, ())
        self.variables[name] = tuple(dict.fromkeys([*kept, *values]))

    def combinations(self, words: Iterable[Word]) -> list[dict[str, str]]:
        """Ways to give these words' variables one value each. Every value is in at least one."""
        used = [variable for word in words if not isinstance(word, str) for variable in _variables(word)]
        if not used:
            return [{}]
        choices = {}
        for variable in used:
            name = variable.name
            if name == "PWD":
                choices[name] = self.folders
            elif name in self.variables:
                choices[name] = self.variables[name]
            elif variable.default is not None and is_secret_name(name):
                choices[name] = (SECRET, "")
        if prod(map(len, choices.values())) <= _MAX_COMBINATIONS:
            return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
        turns = range(max(map(len, choices.values())))
        return [{name: values[turn % len(values)] for name, values in choices.items()} for turn in turns]


def _variables(parts: tuple[Part, ...]) -> Iterator[Variable]:
    for part in parts:
        if isinstance(part, Variable):
            yield part
            yield from _variables(part.default or ())
        elif isinstance(part, Array):
            yield from (each for word in part.words if not isinstance(word, str) for each in _variables(word))


def _inherited(name: str) -> str:
    if not name.isidentifier():
        return UNKNOWN
    return _INHERITED.get(name) or (SECRET if is_secret_name(name) else INHERITED)


@dataclass
class Expander:
    scope: Scope
    values: dict[str, str]
    run: Callable[[Substitution], Stream]
    budget: Budget

    def fields(self, word: Word) -> list[str]:
        """The arguments that one word becomes."""
        if isinstance(word, str):
            return [word]
        if len(word) == 1 and isinstance(only := word[0], Text) and only.quoted:
            self.budget.spend(chars=len(only.text))
            return [only.text]
        return [
            text for parts in expand_braces(word, self.budget) for text in self._expand(parts, split=True)
        ]

    def text(self, word: Word) -> str:
        """The word unsplit, as in an assignment or a here-document."""
        return word if isinstance(word, str) else next(iter(self._expand(word, split=False)), "")

    def _expand(self, parts: tuple[Part, ...], *, split: bool) -> list[str]:
        fields: list[list[str]] = [[]]
        stream = None
        for part in self._with_home(parts):
            if isinstance(part, Computed):
                self._expand(part.parts, split=False)
                fields[-1].append(SECRET if self._shows_secret(part) else UNKNOWN)
                continue
            if isinstance(part, Array):
                elements = (each for word in part.words for each in self.fields(word))
                # `[key]=value` puts an element anywhere.
                fields[-1] += [ELEMENT + (UNKNOWN if each[:1] == "[" else each) for each in elements]
                continue
            if isinstance(part, Text):
                value = part.text
            elif isinstance(part, Variable):
                if "@" in (part.name, part.subscript) and part.quoted and split:
                    if not (listed := self._elements(part)):
                        continue
                    first, *others = listed
                    self.budget.spend(len(others))
                    fields[-1].append(first)
                    fields += [[other] for other in others]
                    continue
                value = self._value(part)
            else:
                stream = self.run(part)
                value = stream.text.rstrip("\n") if part.opener == "$" else _PIPE_FILE
                value = DOWNLOADED if value == UNKNOWN and stream.downloaded else value
            self.budget.spend(chars=len(value))
            if part.quoted:
                fields[-1].append(value)
                continue
            first, *others = self._split(value) if split and not isinstance(part, Text) else [value]
            fields[-1] += [first] if first else []
            fields += [[other] if other else [] for other in others]
        texts = ["".join(pieces) for pieces in fields if pieces]
        return [_marked(text, stream) for text in texts] if stream else texts

    def _shows_secret(self, computed: Computed) -> bool:
        first = computed.parts[0] if computed.parts else None
        if isinstance(first, Text) and _INDIRECT.fullmatch(first.text):
            return True
        if not isinstance(first, Text) or not (shown := _SHOWN_NAME.match(first.text)):
            return False
        return any(SECRET in value for value in self.scope.variables.get(shown[1], [_inherited(shown[1])]))

    def _with_home(self, parts: tuple[Part, ...]) -> tuple[Part, ...]:
        first = parts[0] if parts else None
        if not isinstance(first, Text) or first.quoted or not (tilde := _TILDE.match(first.text)):
            return parts
        prefix, user = tilde.groups()
        home = self.scope.variables.get("HOME", (UNKNOWN,))[-1]
        if user == "+":
            home = self.scope.folders[0]
        elif user and not home.endswith("/" + user):
            home = "/" + UNKNOWN
        return (Text(prefix + home, True), Text(first.text[tilde.end() :], False), *parts[1:])

    def _value(self, variable: Variable) -> str:
        default = None if variable.default is None else self.text(variable.default)
        positional = self.scope.positional
        if variable.name in ("@", "*") or variable.subscript in ("@", "*"):
            value = " ".join(self._elements(variable))
        elif variable.name in tuple("123456789") and positional != (UNKNOWN,):
            value = "".join(positional[int(variable.name) - 1 :][:1])
        else:
            value = self.values.get(variable.name, _inherited(variable.name) if default is None else "")
            if variable.subscript or ELEMENT in value:
                elements = self._elements(variable)
                value = "".join(elements[int(variable.subscript or 0) :][:1]) or UNKNOWN
        return edited(value, variable.edit, self.budget) if variable.edit else value or default or ""

    def _elements(self, variable: Variable) -> Sequence[str]:
        if variable.name in ("@", "*"):
            return self.scope.positional
        value = self.values.get(variable.name, UNKNOWN)
        self.budget.spend(chars=len(value))
        return value.removeprefix(ELEMENT).split(ELEMENT) if value else []

    def _split(self, value: str) -> list[str]:
        separators = "".join(self.scope.variables.get("IFS", ()))[:32].replace(UNKNOWN, "")
        pieces = re.split(f"[ \t\n{re.escape(separators)}]+", value)
        self.budget.spend(len(pieces))
        return pieces


def _marked(text: str, stream: Stream) -> Substituted:
    word = Substituted(text)
    word.stream = stream
    return word
