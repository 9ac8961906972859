"""Wrappers that take some options and then a command, as `sudo` does."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

from guardq_worker.shell.options import names, split
from guardq_worker.shell.script import Unparsable, Wrapped, args_before


class _Prefix(NamedTuple):
    valued: str = ""
    operands: int = 0  # its own, before the command
    chdir: str = ""
    script: str = ""  # options whose value goes to a shell
    inert: str = ""  # options with which it starts nothing
    shell: str = ""  # options with which, given no command, it starts a shell


_SUDO = _Prefix(
    "-u --user -g --group -h --host -p --prompt -C --close-from -R --chroot -r --role -t --type -T -U",
    chdir="-D --chdir",
    inert="-l --list -e --edit",
    shell="-s --shell -i --login",
)
_UV_VALUED = "--with --with-requirements -p --python --project --package --extra --group --env-file --index"
_PREFIXES = {
    **dict.fromkeys(
        names(
            "nohup setsid builtin busybox toybox unbuffer chronic torsocks nocache noglob "
            "prlimit firejail entr cross-env shx bunx pnpx"
        ),
        _Prefix(),
    ),
    **dict.fromkeys(("sudo", "run0", "pkexec"), _SUDO),
    **dict.fromkeys(("proxychains", "proxychains4"), _Prefix("-f")),
    **dict.fromkeys(("strace", "ltrace"), _Prefix("-e -o -p -s -u -E -P")),
    **dict.fromkeys(("gosu", "su-exec"), _Prefix(operands=1)),
    "setpriv": _Prefix("--reuid --regid --groups --inh-caps --bounding-set"),
    "numactl": _Prefix("-N -m -C -i -p"),
    "dotenv": _Prefix("-e -f -v -c"),
    "screen": _Prefix("-S -c -p -t -T", inert="-r -R -x -X --list"),
    "sg": _Prefix(operands=1, script="-c"),
    "doas": _Prefix("-u -C -a", shell="-s"),
    "env": _Prefix("-u --unset -P -a --argv0 -S --split-string", chdir="-C --chdir"),
    "command": _Prefix(inert="-v -V"),
    "exec": _Prefix("-a"),
    "time": _Prefix("-f --format -o --output"),
    "timeout": _Prefix("-s --signal -k --kill-after", operands=1),
    "nice": _Prefix("-n --adjustment"),
    "ionice": _Prefix("-c --class -n --classdata", inert="-p --pid"),
    "chrt": _Prefix(operands=1, inert="-p --pid"),
    "taskset": _Prefix(operands=1, inert="-p --pid"),
    "stdbuf": _Prefix("-i -o -e --input --output --error"),
    "caffeinate": _Prefix("-t -w"),
    "fakeroot": _Prefix("-i -s -l"),
    "sshpass": _Prefix("-p -f -d -P"),
    "chroot": _Prefix("--userspec --groups", operands=1),
    "unshare": _Prefix("-S -G -R -w"),
    "nsenter": _Prefix("-t --target -S -G"),
    "systemd-run": _Prefix("-u --unit -p --property -E --setenv --uid --gid -M"),
    "xvfb-run": _Prefix("-s --server-args -n -f -e"),
    "flock": _Prefix("-w --timeout -E", operands=1, script="-c --command"),
    "uvx": _Prefix(f"--from {_UV_VALUED}"),
    "npx": _Prefix("-p --package --registry", script="-c --call"),
}
# Started as `uv run …`.
_RUNNERS = {
    **dict.fromkeys(("poetry", "pipenv", "pdm", "hatch", "pixi"), ("run", _Prefix())),
    **dict.fromkeys(("conda", "mamba", "micromamba"), ("run", _Prefix("-n --name -p --prefix"))),
    **dict.fromkeys(("bundle", "pnpm", "yarn", "npm"), ("exec", _PREFIXES["npx"])),
    "pipx": ("run", _Prefix("--spec --python")),
    "direnv": ("exec", _Prefix(operands=1)),
    "mise": ("exec", _Prefix()),
    "uv": ("run", _Prefix(_UV_VALUED, chdir="--directory")),
}


def unwrap_prefix(program: str, args: Sequence[str]) -> Wrapped | None:
    if prefix := _PREFIXES.get(program):
        return _prefixed(prefix, args, is_env=program == "env")
    if not (runner := _RUNNERS.get(program)):
        return None
    verb, prefix = runner
    rest = split(args, f"{prefix.valued} {prefix.chdir}", options_first=True).operands
    wrapped = _prefixed(prefix, rest[1:]) if rest[:1] == [verb] else None
    if wrapped and wrapped.commands[0][:1] == ["-"]:  # `uv run -` runs its input
        wrapped = wrapped._replace(commands=[["python"]])
    return wrapped and wrapped._replace(own_args=[*args_before(args, rest[1:]), *wrapped.own_args])


def _prefixed(prefix: _Prefix, args: Sequence[str], *, is_env: bool = False) -> Wrapped | None:
    if is_env and args and args[0] == "-":
        args = ["-i", *args[1:]]
    given = split(args, f"{prefix.valued} {prefix.chdir} {prefix.script}", options_first=True)
    if given.has(prefix.inert):
        return None
    command = given.operands[prefix.operands :]
    own_args, scripts = args_before(args, command), given.values(prefix.script)
    if command and command[0] in names(prefix.script):
        scripts, command = command[1:2], []
    if is_env and (joined := given.values("-S --split-string")):
        try:
            return Wrapped((), [["env", *shlex.split(" ".join(joined)[:10_000]), *command]])
        except ValueError:
            raise Unparsable("a quote is never closed") from None
    if not command and given.has(prefix.shell):
        command = ["sh"]
    return Wrapped(own_args, [command], scripts, next(iter(given.values(prefix.chdir)), None))
