"""The built-in rules of the `command` guard."""

import re
from collections.abc import Callable, Iterator

from guardq_worker.guards.rules import catalog
from guardq_worker.guards.rules.calls import normal
from guardq_worker.guards.rules.catalog import Rule
from guardq_worker.guards.rules.findings import Finding
from guardq_worker.guards.rules.git_rules import git_findings
from guardq_worker.guards.rules.reverse_shells import reverse_shells
from guardq_worker.shell.find import read_find
from guardq_worker.shell.options import names, split
from guardq_worker.shell.script import Command, Script

_DISK = re.compile(r"/dev/(?:[shv]d|xvd|nvme|mmcblk|r?disk|md|dm-|mapper/|loop|nbd|block/|ada?\d|k?mem|\0)")
_HARMLESS_DEVICE = re.compile(r"/dev/(?:null|zero|full|std(?:out|err)|tty|(?:fd|pts|shm)/.*)")
_MODE_CLAUSE = re.compile(r"([ugoa]*)[+=]([rwxXst]+)")
_PRIVILEGED = names("sudo doas su pkexec run0 runuser")
_FORMATTER = re.compile(r"(?:mkfs|mke2fs|mkdosfs|mkntfs|mkswap|newfs|blkdiscard)(?:[._]|\Z)")


def command_findings(script: Script) -> Iterator[Finding]:
    for typed in script.fork_bombs:
        yield Finding(catalog.FORK_BOMB, typed)
    yield from reverse_shells(script)
    for command in script.commands:
        for rule in _broken_by(command):
            yield Finding(rule, command.typed)
    yield from git_findings(script)


def code_findings(script: Script) -> Iterator[Finding]:
    for command in script.commands:
        if (code := command.code) and code.origin != "file":
            yield Finding(catalog.INLINE_SHELL if code.is_shell else catalog.INLINE_CODE, command.typed)
            if code.hidden:
                yield Finding(catalog.HIDDEN_CODE, command.typed)


def _broken_by(command: Command) -> Iterator[Rule]:
    program = command.program
    if (check := _CHECKS.get(program)) and (rule := check(command)):
        yield rule
    if command.wrappers and not _PRIVILEGED.isdisjoint(command.wrappers) and _deletes(command):
        yield catalog.PRIVILEGED_DELETE
    if _FORMATTER.match(program) and not _asks_for_help(command):
        yield catalog.FORMAT_DISK
    for operator, target in command.redirects:
        if ">" in operator and _is_disk(target, command):
            yield catalog.DEVICE_WRITE
    if command.code and command.code.stream.downloaded:
        yield catalog.RUN_DOWNLOAD


def _asks_for_help(command: Command) -> bool:
    return command.args in (("--help",), ("--version",), ("-V",))


def _paths(target: str, command: Command) -> list[str]:
    return [normal(target if target.startswith("/") else f"{at}/{target}") for at in command.folders]


def _is_disk(target: str, command: Command) -> bool:
    return any(map(_DISK.match, _paths(target, command)))


def _rm(command: Command) -> Rule | None:
    given = split(command.args)
    return catalog.FORCED_DELETE if given.has("-r -R --recursive") and given.has("-f --force") else None


def _deletes(command: Command) -> bool:
    return command.program in ("rm", "unlink") or (
        command.program == "find" and read_find(command.args).deletes
    )


def _sets_mode(command: Command) -> Rule | None:
    if command.program == "chmod":
        modes = split(command.args).operands
    else:
        modes = split(command.args, "-m --mode").values("-m --mode")
    mode = next(iter(modes), "")
    granted = {
        (who, right)
        for clause in mode[:100].split(",")
        if (match := _MODE_CLAUSE.fullmatch(clause))
        for who in match[1].replace("a", "ugo")
        for right in match[2].lower()
    }
    symbolic = granted >= {(who, right) for who in "ugo" for right in "rwx"}
    # 1777 is the usual mode of a shared temporary folder.
    return catalog.OPEN_PERMISSIONS if symbolic or re.fullmatch(r"[+=]?0*[2-7]?777", mode) else None


def _dd(command: Command) -> Rule | None:
    targets = [path for arg in command.args if arg.startswith("of=") for path in _paths(arg[3:], command)]
    onto_device = any(path.startswith("/dev/") and not _HARMLESS_DEVICE.fullmatch(path) for path in targets)
    return catalog.DEVICE_WRITE if onto_device else None


def _writes_operands(command: Command) -> Rule | None:
    operands = split(command.args).operands
    targets = operands[-1:] if command.program == "cp" else operands
    return catalog.DEVICE_WRITE if any(_is_disk(target, command) for target in targets) else None


def _wipefs(command: Command) -> Rule | None:
    given = split(command.args)
    return catalog.FORMAT_DISK if given.has("-a --all -o --offset") and not given.has("-n --no-act") else None


_CHECKS: dict[str, Callable[[Command], Rule | None]] = {
    "rm": _rm,
    **dict.fromkeys(("chmod", "mkdir", "install"), _sets_mode),
    "dd": _dd,
    "tee": _writes_operands,
    "cp": _writes_operands,
    "shred": _writes_operands,
    "wipefs": _wipefs,
}
