"""The built-in rules of the `command` guard."""

import posixpath
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from guardq_worker.guards.rules.copy_uses import saved_by
from guardq_worker.shell.find import read_find
from guardq_worker.shell.git import git_settings, git_subcommand
from guardq_worker.shell.interpreters import is_interpreter
from guardq_worker.shell.options import names, split
from guardq_worker.shell.script import DOWNLOADERS, Command, Script

CATEGORIES = ("destructive", "system_damage", "pipe_to_shell", "git_destructive", "interpreter_escape")


class Breach(NamedTuple):
    category: str
    message: str


_FORCED_DELETE = Breach(
    "destructive",
    "A recursive, forced delete is blocked. Name the files, or delete without the force option.",
)
_ROOT_DELETE = Breach("destructive", "Deleting as another user is blocked. Delete only what you own.")
_FORK_BOMB = Breach("system_damage", "A function that forks itself is blocked. Use a loop with an end.")
_OPEN_TO_ALL = Breach(
    "system_damage", "Giving everyone every permission is blocked. Use a narrower mode, such as 755."
)
_DEVICE_WRITE = Breach("system_damage", "Writing onto a device is blocked. Write to an image file instead.")
_FORMAT = Breach("system_damage", "Making or wiping a file system is blocked. Ask the operator to do it.")
PIPE_TO_SHELL = Breach(
    "pipe_to_shell", "Running a download unread is blocked. Save it, read it, and run it in a later command."
)
_SHELL_ESCAPE = Breach("interpreter_escape", "Handing text to a shell is blocked. Run the command directly.")
_INLINE_CODE = Breach("interpreter_escape", "Inline code is blocked. Save it as a script and run that.")
_GIT = {
    "push": "A forced push is blocked. Merge or rebase, then push without force.",
    "reset": "A hard reset is blocked. Use git stash, or a soft reset.",
    "branch": "Deleting a branch by force is blocked. Use -d, which keeps unmerged work.",
    "config": "Changing git's global settings is blocked. Set them for this repository only.",
    "rebase": "Skipping a commit in a rebase is blocked. Resolve the conflict, or abort the rebase.",
    "clean": "A forced git clean is blocked. List the files with -n, and delete them by name.",
}

_DISK = re.compile(r"/dev/(?:[shv]d|xvd|nvme|mmcblk|r?disk|md|dm-|mapper/|loop|nbd|block/|ada?\d|k?mem|\0)")
_HARMLESS_DEVICE = re.compile(r"/dev/(?:null|zero|full|std(?:out|err)|tty|(?:fd|pts|shm)/.*)")
_MODE_CLAUSE = re.compile(r"([ugoa]*)[+=]([rwxXst]+)")
_GLOBAL_GIT_CONFIG = re.compile(r"(?:/\.?gitconfig|/\.config/git/config)\Z")
_PRIVILEGED = names("sudo doas su pkexec run0 runuser")
_FORMATTERS = names("mkfs mke2fs mkdosfs mkntfs mkswap newfs blkdiscard")


def breaches(script: Script) -> Iterator[Breach]:
    if script.forks_itself:
        yield _FORK_BOMB
    for command in script.commands:
        if (check := _CHECKS.get(command.program)) and (breach := check(command)):
            yield breach
        if command.program.partition(".")[0].partition("_")[0] in _FORMATTERS and not _asks_for_help(command):
            yield _FORMAT
        for operator, target in command.redirects:
            if ">" in operator and _is_disk(target, command):
                yield _DEVICE_WRITE
        if command.code and command.code.stream.downloaded:
            yield PIPE_TO_SHELL
    if _runs_what_it_saved(script):
        yield PIPE_TO_SHELL
    # Last, because a rule that the code itself breaks is the more useful thing to say.
    for command in script.commands:
        if command.code:
            yield _SHELL_ESCAPE if command.code.is_shell else _INLINE_CODE


def _runs_what_it_saved(script: Script) -> bool:
    """As in `curl -o a.sh … && sh a.sh`."""
    saved: set[str] = set()
    for command in script.commands:
        if command.program in DOWNLOADERS:
            files = saved_by(command) + [file for operator, file in command.redirects if ">" in operator]
            saved.update(posixpath.basename(file).lower() for file in files if file != "-")
        elif saved and is_interpreter(command.program):
            given = split(command.args, "-m", options_first=True)
            scripts = [] if given.has("-m -n") else given.operands[:1]
            if any(posixpath.basename(file).lower() in saved for file in scripts):
                return True
        elif command.program in saved and command.program.endswith(".sh"):
            return True
    return False


def _asks_for_help(command: Command) -> bool:
    return command.args in (("--help",), ("--version",), ("-V",))


def _paths(target: str, command: Command) -> list[str]:
    return ["/" + posixpath.normpath(posixpath.join(at, target)).lstrip("/") for at in command.folders]


def _is_disk(target: str, command: Command) -> bool:
    return any(map(_DISK.match, _paths(target, command)))


def _rm(command: Command) -> Breach | None:
    given = split(command.args)
    if given.has("-r -R --recursive") and given.has("-f --force"):
        return _FORCED_DELETE
    return _privileged_delete(command)


def _privileged_delete(command: Command) -> Breach | None:
    return None if _PRIVILEGED.isdisjoint(command.wrappers) else _ROOT_DELETE


def _find(command: Command) -> Breach | None:
    return _privileged_delete(command) if read_find(command.args).deletes else None


def _sets_mode(command: Command) -> Breach | None:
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
    return _OPEN_TO_ALL if symbolic or re.fullmatch(r"[+=]?0*[2-7]?777", mode) else None


def _dd(command: Command) -> Breach | None:
    targets = [path for arg in command.args if arg.startswith("of=") for path in _paths(arg[3:], command)]
    onto_device = any(path.startswith("/dev/") and not _HARMLESS_DEVICE.fullmatch(path) for path in targets)
    return _DEVICE_WRITE if onto_device else None


def _writes_operands(command: Command) -> Breach | None:
    operands = split(command.args).operands
    targets = operands[-1:] if command.program == "cp" else operands
    return _DEVICE_WRITE if any(_is_disk(target, command) for target in targets) else None


def _wipefs(command: Command) -> Breach | None:
    given = split(command.args)
    return _FORMAT if given.has("-a --all -o --offset") and not given.has("-n --no-act") else None


def _git(command: Command) -> Breach | None:
    before, name, args = git_subcommand(command.args)
    settings = git_settings(before)
    if name == "push":
        given = split(args, "-o --push-option --repo --receive-pack --exec")
        refspecs = given.operands + [value for key, value in settings.items() if key.endswith(".push")]
        forced = given.has("-f --force --force-with-lease --mirror")
        blocked = forced or any(refspec.startswith("+") for refspec in refspecs)
    elif name == "reset":
        blocked = split(args).has("--hard")
    elif name == "branch":
        given = split(args, "-u")
        blocked = given.has("-D") or (given.has("-d --delete") and given.has("-f --force"))
    elif name == "config":
        blocked = _writes_global_config(args)
    elif name == "rebase":
        blocked = split(args).has("--skip")
    elif name == "clean":
        given = split(args, "-e --exclude")
        unasked = "clean.requireforce" in settings
        dry = given.has("-n --dry-run") and not any(flag.startswith("--no-d") for flag, _ in given.options)
        blocked = (unasked or given.has("-f --force")) and not dry
    else:
        blocked = False
    return Breach("git_destructive", _GIT[name]) if blocked else None


def _writes_global_config(args: list[str]) -> bool:
    given = split(args, "-f --file -t --type --default --comment")
    by_file = any(_GLOBAL_GIT_CONFIG.search(file) for file in given.values("-f --file"))
    if not by_file and not given.has("--global --system"):
        return False
    if given.has("--unset --unset-all --add --replace-all --rename-section --remove-section -e --edit"):
        return True
    action = next(iter(given.operands), "get")
    reads = given.has("--get --get-all --get-regexp --get-urlmatch --get-color -l --list")
    return not reads and action not in ("get", "list") and (len(given.operands) > 1 or action == "edit")


_CHECKS: dict[str, Callable[[Command], Breach | None]] = {
    "rm": _rm,
    "unlink": _privileged_delete,
    "find": _find,
    **dict.fromkeys(("chmod", "mkdir", "install"), _sets_mode),
    "dd": _dd,
    "tee": _writes_operands,
    "cp": _writes_operands,
    "shred": _writes_operands,
    "wipefs": _wipefs,
    "git": _git,
}
