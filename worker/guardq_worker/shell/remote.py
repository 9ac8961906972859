"""Wrappers that start a command on another machine, or in a container."""

from collections.abc import Sequence

from guardq_worker.shell.options import Arguments, split
from guardq_worker.shell.script import UNKNOWN, Stream, Wrapped, args_before

_ELSEWHERE = "/" + UNKNOWN  # the working folder there
_SSH_VALUED = "-B -b -c -D -E -e -F -I -i -J -L -l -m -O -o -P -p -Q -R -S -W -w"
_ENGINE_VALUED = (
    "-H --host -c --context --config -l --log-level -f --file -p --project-name --profile --env-file"
)
CONTAINER_VALUED = (
    "-e --env --env-file -u --user -w --workdir -v --volume --mount -p --publish --name --network --net "
    "--entrypoint --platform -l --label -h --hostname -m --memory --cpus --gpus --restart --device "
    "--add-host --cap-add --cap-drop --security-opt --tmpfs --shm-size --pull --volumes-from --dns --ulimit"
)


def ssh_arguments(args: Sequence[str]) -> tuple[Arguments, list[str]]:
    """Its options, which may follow the host, with the host as the one operand; and the remote command."""
    before = split(args, _SSH_VALUED, options_first=True)
    after = split(before.operands[1:], _SSH_VALUED, options_first=True)
    return Arguments(before.options + after.options, before.operands[:1]), after.operands


def unwrap_ssh(args: Sequence[str], stdin: Stream | None) -> Wrapped:
    command = ssh_arguments(args)[1]
    script = " ".join(command) or (stdin.text if stdin and not stdin.stored else "")
    return Wrapped(args_before(args, command), scripts=[script], folder=_ELSEWHERE)


def container_action(args: Sequence[str]) -> tuple[Arguments, str, list[str]]:
    """Docker's global options, its action, and the action's arguments."""
    before = split(args, _ENGINE_VALUED, options_first=True)
    words = before.operands
    if words[:1] in (["container"], ["image"], ["compose"], ["buildx"]):
        words = split(words[1:], _ENGINE_VALUED, options_first=True).operands
    return before, "".join(words[:1]), words[1:]


def unwrap_container(args: Sequence[str], _stdin: Stream | None) -> Wrapped | None:
    _, action, rest = container_action(args)
    if action not in ("exec", "run"):
        return None
    command = split(rest, CONTAINER_VALUED, options_first=True).operands[1:]
    if not command or command[0].startswith("-"):  # arguments for the image's own program
        return None
    return Wrapped(args_before(args, command), [command], folder=_ELSEWHERE)


def unwrap_kubectl(args: Sequence[str], _stdin: Stream | None) -> Wrapped | None:
    if "--" not in args:
        return None
    end = args.index("--")
    return Wrapped(args[:end], [args[end + 1 :]], folder=_ELSEWHERE)
