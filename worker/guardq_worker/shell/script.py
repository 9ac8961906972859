"""What the shell analysis hands to the guards, and how it refuses."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge

# Stands in a word for text that only running the command would reveal. No real argument can hold it.
UNKNOWN = "\0"
# Unknown text of which something is known all the same. Each mark travels with the text through
# variables, pipes and substitutions.
INHERITED = UNKNOWN + "\x01"  # a variable that the call does not set
SECRET = INHERITED + "\x02"  # a password, a token or a key
ENVIRONMENT = SECRET + "\x03"  # every variable
ANY_BELOW = UNKNOWN + "\x04"  # each path below a folder, at any depth
SOME_BELOW = ANY_BELOW + "\x05"  # those that a search picks out
SHELL_SETUP = UNKNOWN + "\x06"  # what a tool such as ssh-agent prints for `eval`
DOWNLOADED = UNKNOWN + "\x07"
_MARK = re.compile(r"(?<=\x00)[\x01-\x07]+")

MAX_NESTING = 40
_MAX_STEPS = 60_000
_CHARS_PER_STEP = 200

DOWNLOADERS = frozenset(
    {"curl", "wget", "fetch", "http", "https", "xh", "xhs", "curlie", "aria2c", "lynx", "w3m"}
    | {"nc", "ncat", "netcat", "socat", "telnet"}
)


def unmarked(text: str) -> str:
    return _MARK.sub("", text) if UNKNOWN in text else text


def is_unknown(text: str) -> bool:
    """Whether nothing at all is known of it."""
    return UNKNOWN in text and not unmarked(text).strip(UNKNOWN + " \n")


class Unparsable(CannotJudge):
    def __init__(self, cause: str) -> None:
        super().__init__(Reason.RULE, f"The command cannot be parsed: {cause}. Correct it.")


class TooComplex(CannotJudge):
    def __init__(self) -> None:
        super().__init__(Reason.TOO_LARGE, "The command is too long or too deeply nested to check.")


class Budget:
    """Bounds the work on one request by counting it, so that a verdict does not depend on the load."""

    def __init__(self) -> None:
        self._steps = _MAX_STEPS

    def spend(self, steps: int = 1, chars: int = 0) -> None:
        self._steps -= steps + chars // _CHARS_PER_STEP
        if self._steps < 0:
            raise TooComplex


class Stream(NamedTuple):
    """What flows through a pipe, a here-document or a substitution."""

    text: str = UNKNOWN
    programs: frozenset[str] = frozenset()  # all that had a hand in it, at any distance
    stored: bool = False  # it is a file's content, unchanged

    @property
    def downloaded(self) -> bool:
        return not DOWNLOADERS.isdisjoint(self.programs)


class Substituted(str):
    """An argument that a substitution made."""

    stream: Stream


def origin_of(argument: str) -> Stream | None:
    return argument.stream if isinstance(argument, Substituted) else None


class Code(NamedTuple):
    """The program that an interpreter is given, unless that is a file which was there before the call."""

    is_shell: bool
    origin: Literal["argument", "stream", "file"]
    stream: Stream
    args: tuple[str, ...] = ()  # $1 and onward
    path: str = ""  # of the file
    hidden: bool = False  # it is encoded, or in a language that is not read


class Command(NamedTuple):
    """One program that would run, with its arguments as it would get them."""

    program: str  # lower case and without its folder; empty for redirects alone
    args: tuple[str, ...]
    folders: tuple[str, ...]  # every working folder that it might have
    redirects: tuple[tuple[str, str], ...] = ()  # operator and file
    stdin: Stream | None = None
    wrappers: tuple[str, ...] = ()  # the programs that start it, such as sudo
    code: Code | None = None
    # The whole source, then each command on the way to this one, as they were typed.
    typed: tuple[str, ...] = ()


class Wrapped(NamedTuple):
    own_args: Sequence[str]
    commands: Sequence[Sequence[str]] = ()
    scripts: Sequence[str] = ()  # text that the wrapper hands to a shell
    folder: str | None = None
    typed: str = ""  # text for a terminal, which may not be running a shell
    passes_stdin: bool = True


def args_before(args: Sequence[str], command: Sequence[str]) -> Sequence[str]:
    """A wrapper's own arguments, given the command that ends them."""
    return args[: len(args) - len(command)]


@dataclass
class Script:
    commands: list[Command] = field(default_factory=list)
    assignments: list[tuple[str, str]] = field(default_factory=list)
    # Each of these holds a command's `typed`.
    fork_bombs: list[tuple[str, ...]] = field(default_factory=list)
    printed_secrets: list[tuple[str, ...]] = field(default_factory=list)
    unknown_programs: list[Command] = field(default_factory=list)
    faults: list[tuple[str, str]] = field(default_factory=list)  # a source that does not parse, and why

    def extend(self, other: "Script") -> None:
        for name, entries in vars(self).items():
            entries += getattr(other, name)
