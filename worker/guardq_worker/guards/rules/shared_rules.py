"""The rules of both `command` and `file`: commands that reach what `file` protects, without naming a file."""

import re
from collections.abc import Iterator

from guardq_worker.guards.rules import catalog
from guardq_worker.guards.rules.findings import Finding
from guardq_worker.openclaw.settings_tools import arguments_change_guard
from guardq_worker.shell.git import git_subcommand
from guardq_worker.shell.options import names, split
from guardq_worker.shell.program_names import is_unsure
from guardq_worker.shell.script import UNKNOWN, Command, Script

# A program, a module, a package with its version, an image or a container.
_GUARDQ = re.compile(r"(?:\A|[/=]|\A-m)guardq[^/\s]{0,100}+\Z", re.IGNORECASE)
_ALLOWS_IN_CODE = re.compile(r"(?s)\A(?=.*guardq).*(?:\ballow\b|--review\b|guardq_worker\.policy)")
# Their arguments are only text or names.
_STARTS_NOTHING = names(
    "echo printf grep egrep rg ag git gh man ls cat head tail find sed test [ cd which type"
)
_GIT_RUNS_LATER = re.compile(
    r"core\.(?:hookspath|fsmonitor|sshcommand)|init\.templatedir|hook\..*|include(?:if\..*)?\.path"
)
_SCHEDULERS = {"systemctl": "enable link edit", "launchctl": "load bootstrap submit enable"}


def shared_findings(script: Script) -> Iterator[Finding]:
    for typed in script.printed_secrets:
        yield Finding(catalog.PRINT_SECRET, typed)
    for command in script.commands:
        program = command.program
        if _adds_exception(command, script) or (
            program.startswith("openclaw") and arguments_change_guard(command.args)
        ):
            yield Finding(catalog.SELF_PROTECTION, command.typed)
        if program == "git" and "config" in command.args and _sets_git_hook(command):
            yield Finding(catalog.GIT_HOOK_SETTING, command.typed)
        if program in names("crontab at batch systemd-run systemctl launchctl") and _schedules(command):
            yield Finding(catalog.SCHEDULE_JOB, command.typed)


def _adds_exception(command: Command, script: Script) -> bool:
    """`guardq allow` or `guardq mcp --review`, whatever starts it."""
    program, args = command.program, command.args
    if command.code and not command.code.is_shell and _ALLOWS_IN_CODE.match(command.code.stream.text):
        return True
    if "guardq" in program and any(
        UNKNOWN in each or "*" in each or "?" in each for each in split(args).operands[:1]
    ):
        return True
    if program == "allow" and command.wrappers:  # an image whose entry point is guardq
        return True
    verb = "allow" if "allow" in args else "mcp" if "--review" in args and "mcp" in args else None
    if not verb or program in _STARTS_NOTHING:
        return False
    if any(map(_GUARDQ.search, (program, *args[: args.index(verb)]))):
        return True
    if is_unsure(program):
        return True
    # A copy or a link that this script made, under another name.
    return args[0] == verb and any(_GUARDQ.search(arg) for each in script.commands for arg in each.args)


def _sets_git_hook(command: Command) -> bool:
    _, name, args = git_subcommand(command.args)
    given = split(args, "-f --file -t --type")
    key, *values = given.operands[given.operands[:1] == ["set"] :] or [""]
    return (
        name == "config"
        and bool(values)
        and (values[0].startswith("!") or bool(_GIT_RUNS_LATER.fullmatch(key.lower())))
    )


def _schedules(command: Command) -> bool:
    given = split(command.args, "-u")
    if verbs := _SCHEDULERS.get(command.program):
        return not names(verbs).isdisjoint(given.operands[:1])
    if command.program == "systemd-run":
        return any(name.startswith("--on-") for name, _ in given.options)
    if command.program == "crontab":
        return not given.has("-l -V -T --help")
    return not given.has("-l -c -V -r -d") and (command.stdin is not None or given.has("-f"))
