"""What a shell command carries once its quotes and variables are worked out."""

from guardq_worker.guards.flow.destinations import Destination, Kind, Reach, destinations_in
from guardq_worker.guards.flow.names import is_destroying
from guardq_worker.shell.script import DOWNLOADERS, UNKNOWN, Budget, Command
from guardq_worker.shell.unfinished import analyse_typed

_LOGINS = frozenset({"ssh", "sftp", "scp", "rsync", "mosh"})
_CONNECTING = DOWNLOADERS | _LOGINS | {"ftp", "ping", "dig", "nslookup", "host", "whois"}
_FILE_OPTIONS = frozenset({"-o", "-O", "--output", "-T", "--upload-file", "-i"})
_DESTROYERS = frozenset({"dropdb", "dropuser", "userdel", "pkill", "killall", "chpasswd", "srm"})
# Their arguments are words to print or look for, not subcommands.
_TAKING_WORDS = frozenset(
    {"echo", "printf", "grep", "rg", "man", "which", "cat", "ls", "cd", "mkdir", "touch"}
)
_SUBCOMMAND_WITHIN = 3


def read_shell(source: str, env: object) -> tuple[list[Destination], list[str]]:
    """The destinations, and the arguments of the commands that destroy. Raises TooComplex."""
    given = env.items() if isinstance(env, dict) else ()
    variables = {"HOME": "~"} | {name: value for name, value in given if isinstance(value, str)}
    destinations: list[Destination] = []
    destroyed: list[str] = []
    written = set(source.split())
    for command in analyse_typed(source, "/", variables, Budget()).commands:
        connects = command.program in _CONNECTING
        for before, argument in zip(("", *command.args), command.args, strict=False):
            if connects and before not in _FILE_OPTIONS and not argument.startswith(("-", "@")):
                destinations += _targets(argument.replace(UNKNOWN, "x"), command.program in _LOGINS)
            elif argument not in written:
                destinations += destinations_in(argument.replace(UNKNOWN, " "), Reach.PROSE)
        for _, file in command.redirects:
            if file.startswith(("/dev/tcp/", "/dev/udp/")):
                destinations += destinations_in(file.split("/")[3], Reach.ADDRESS)
        destroyed += [
            text for text in _destroyed(command) if not text.startswith("-") and UNKNOWN not in text
        ]
    return destinations, destroyed


def _targets(argument: str, logs_in: bool) -> list[Destination]:
    if logs_in:
        argument = argument.rpartition("@")[2]
    found = destinations_in(argument, Reach.ADDRESS if " " not in argument else Reach.PROSE)
    if logs_in and ":" not in argument:  # it may be a file to copy
        return [each for each in found if each.kind is not Kind.HOST or "/" not in argument]
    return found


def _destroyed(command: Command) -> tuple[str, ...]:
    program, args = command.program, command.args
    if program in _DESTROYERS or is_destroying((program,)):
        return args
    if program == "find" and "-delete" in args:
        return args
    if program not in _TAKING_WORDS:
        for at, argument in enumerate(args[:_SUBCOMMAND_WITHIN]):
            deletes_branch = program == "git" and argument in ("-d", "-D")
            if deletes_branch or is_destroying((argument.lower().removeprefix("--"),)):
                return args[at + 1 :]
    return ()
