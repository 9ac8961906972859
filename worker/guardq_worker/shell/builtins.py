"""The built-in commands that change what later words mean."""

import posixpath

from guardq_worker.shell.expansion import Scope
from guardq_worker.shell.options import names, split
from guardq_worker.shell.script import UNKNOWN, Command

DECLARATIONS = names("export declare typeset local readonly")

_MAX_FOLDERS = 8
_MAX_PATH_CHARS = 4096
_MAX_LINES = 100


def moved(folders: tuple[str, ...], target: str) -> tuple[str, ...]:
    """The working folders after a change to `target`."""
    paths = (posixpath.join("/" if target.startswith(UNKNOWN) else folder, target) for folder in folders)
    return tuple(dict.fromkeys(path if len(path) < _MAX_PATH_CHARS else "/" + UNKNOWN for path in paths))


def _either(folders: tuple[str, ...], others: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(folders + others))[:_MAX_FOLDERS]


def pass_failed_cd(scope: Scope) -> None:
    """For a command that runs even if the last `cd` failed, as `rm` does in `cd a && make; rm *`."""
    scope.after_cd, scope.folders = scope.folders, _either(scope.folders, scope.before_cd)
    scope.before_cd = ()


def apply_builtin(command: Command, scope: Scope, *, checked: bool) -> None:
    """`checked` says that what follows runs only if this succeeds."""
    program, args = command.program, command.args
    if program in ("cd", "pushd", "popd"):
        target = next(iter(split(args).operands), scope.variables.get("HOME", (UNKNOWN,))[-1])
        if program == "popd" or target == "-":
            folders = scope.variables.get("OLDPWD", (*scope.folders, "/" + UNKNOWN))
        else:
            folders = moved(scope.folders, target)
        scope.variables["OLDPWD"] = scope.folders
        scope.before_cd, scope.after_cd = scope.before_cd + scope.folders if checked else (), ()
        scope.folders = _either(folders, () if checked or scope.stops_on_error else scope.folders)
    elif program in ("exit", "return") and scope.after_cd:
        scope.folders = scope.after_cd
    elif program in ("read", "mapfile", "readarray", "getopts", "unset"):
        targets = split(args, "-d -n -N -p -t -u" if program == "read" else "").operands
        lines = command.stdin.text.splitlines() if command.stdin and len(targets) == 1 else []
        if program != "read" or "-a" in args:  # an array, of words that may be cut anywhere
            lines = [*lines, UNKNOWN]
        for name in targets:
            scope.assign(
                name.partition("[")[0], lines if 0 < len(lines) <= _MAX_LINES else [UNKNOWN], certain=False
            )
    elif program == "printf" and len(args) > 1 and args[0] == "-v":
        scope.assign(args[1], [UNKNOWN], certain=False)
    elif program == "shift":
        known = not args and scope.positional != (UNKNOWN,)
        scope.positional = scope.positional[1:] if known else (UNKNOWN,)
    elif program == "set" and "--" in args:
        scope.positional = args[args.index("--") + 1 :]
    elif program == "set" and args and "e" in args[0]:
        scope.stops_on_error = args[0].startswith("-")
