"""Which files a shell command reads, writes or deletes."""

import posixpath
import re
from collections.abc import Callable, Iterable, Iterator

from guardq_worker.guards.rules.copy_uses import COPIERS
from guardq_worker.guards.rules.deletions import deleted_trees
from guardq_worker.guards.rules.file_use import MAX_USES, Act, Reach, Use, Uses, each, file_url_path
from guardq_worker.shell.find import found_by, read_find
from guardq_worker.shell.git import git_subcommand
from guardq_worker.shell.options import Arguments, names, split
from guardq_worker.shell.script import UNKNOWN, Command, TooComplex

_QUOTED_IN_CODE = re.compile(r"""(?=["']([^"'\s]{1,255})["'])""")
# These take names or text, and never show a file's content.
_BLIND = names(
    ": echo printf test [ ls ll dir tree stat file du df cd pushd popd mkdir basename dirname realpath "
    "readlink which type command export unset declare local read set alias man kill pkill pgrep tr "
    "ssh ssh-add ssh-copy-id sftp mosh defaults sysctl gsettings redis-cli fd fdfind locate"
)
# What follows these is a query or a setting's name, such as `.license.key`.
_BEFORE_NO_FILE = names("--jq --query --set --format --filter get set unset")
_IN_PLACE = names("--write --in-place --inplace")
_SED_FILE = re.compile(r"(?:\A|[;{\n\d$/])[ \t]*+([rRwW])[ \t]++([^\n]++)")
_AWK_FILE = re.compile(r'([<>])[ \t]*+"([^"]++)"')
_GREP = "-e --regexp -f --file -A -B -C -m -d -D --max-count --context --include --exclude --exclude-dir"
_RIPGREP = f"{_GREP} -g --glob --iglob -t --type -T --type-not -r --replace -j -M -E --max-depth"
_GIT_READS = names("add apply archive blame cat-file commit diff hash-object show stash")
_GIT_EXCLUSIONS = (":!", ":^", ":(exclude")
_MOUNT_SOURCE = re.compile(r"(?:\A|,)(?:src|source)=([^,]++)")
_JQ_PAIRS = names("--arg --argjson")


def uses_in(commands: Iterable[Command]) -> Uses:
    uses: Uses = []
    for command in commands:
        uses += ((use, folder, command.typed) for use in _uses_of(command) for folder in command.folders)
        if len(uses) > MAX_USES:
            raise TooComplex
    return uses


def _uses_of(command: Command) -> Iterator[Use]:
    for operator, path in command.redirects:
        yield Use(Act.WRITE if ">" in operator else Act.READ, path)
    if command.code and not command.code.is_shell and command.code.origin != "file":
        yield from (
            Use(Act.READ, path, guessed=True)
            for path in dict.fromkeys(_QUOTED_IN_CODE.findall(command.code.stream.text))
        )
    if command.args and command.program not in _BLIND:
        yield from each(Act.DELETE, deleted_trees(command), Reach.CONTENTS)
        yield from _READERS.get(command.program, _any_program)(command)


def _any_program(command: Command) -> Iterator[Use]:
    """An unknown program is taken to read each argument that could be a file, as in `--env-file=x`."""
    if command.code and command.code.is_shell and command.code.origin != "file":
        return
    in_place = not _IN_PLACE.isdisjoint(command.args)
    for previous, arg in zip(("", *command.args), command.args, strict=False):
        option, equals, value = arg.partition("=")
        option, value = (option, value) if equals else (previous, arg)
        if option.startswith(("--exclude", "--ignore")) or option in _BEFORE_NO_FILE:
            continue
        if path := file_url_path(value):
            yield Use(Act.READ, path)
        elif "://" not in arg and not value.startswith("-") and (" " not in value or "/" in value):
            yield Use(Act.WRITE if in_place or option == "--output" else Act.READ, value, guessed=True)
            if "@" in value:
                yield Use(Act.READ, value.partition("@")[2])


def _operands(act: Act, valued: str = "", reach: Reach = Reach.FILE) -> Callable[[Command], list[Use]]:
    return lambda command: each(act, split(command.args, valued).operands, reach)


def _change_mode(command: Command) -> list[Use]:
    given = split(command.args)
    return each(Act.WRITE, given.operands, Reach.SEARCH if given.has("-R --recursive") else Reach.FILE)


def _after_expression(given: Arguments, expression_options: str) -> list[str]:
    """The operands of a program whose first is a pattern or a script, unless an option gave that."""
    return given.operands if given.has(expression_options) else given.operands[1:]


def _grep(command: Command) -> list[Use]:
    given = split(command.args, _GREP if "grep" in command.program else _RIPGREP)
    if given.has("--files") and command.program == "rg":
        return []
    paths = _after_expression(given, "-e --regexp -f --file")
    if "grep" not in command.program or given.has("-r -R --recursive"):
        paths = paths or ([] if command.stdin else ["."])
    chosen = [name for name in given.values("--include -g --glob --iglob") if not name.startswith("!")]
    return each(Act.READ, paths, Reach.SEARCH) + each(Act.READ, chosen + given.values("-f --file"))


def _sed(command: Command) -> list[Use]:
    args = [
        "-i" if arg.startswith("-i") else arg for arg in command.args if arg
    ]  # `-i.bak`, and BSD's `-i ''`
    given = split(args, "-e --expression -f --file -l")
    act = Act.WRITE if given.has("-i --in-place") else Act.READ
    paths = _after_expression(given, "-e --expression -f --file")
    scripts = given.values("-e --expression") or given.operands[:1]
    named = [
        Use(Act.READ if letter in "rR" else Act.WRITE, path)
        for script in scripts
        for letter, path in _SED_FILE.findall(script)
    ]
    return each(act, paths) + each(Act.READ, given.values("-f --file")) + named


def _awk(command: Command) -> list[Use]:
    given = split(command.args, "-f --file -e -F -v -i")
    act = Act.WRITE if "inplace" in given.values("-i") else Act.READ
    named = [
        Use(Act.READ if operator == "<" else Act.WRITE, path)
        for script in given.values("-e") or given.operands[:1]
        for operator, path in _AWK_FILE.findall(script)
    ]
    paths = _after_expression(given, "-f --file -e")
    return each(act, paths) + each(Act.READ, given.values("-f --file")) + named


def _jq(command: Command) -> list[Use]:
    args, paths = [], []
    rest = iter(command.args)
    for arg in rest:
        if arg in names("--arg --argjson --slurpfile --rawfile"):
            _name, value = next(rest, ""), next(rest, "")
            paths += [] if arg in _JQ_PAIRS else [value]
        elif arg not in names("e eval ea eval-all"):
            args.append(arg)
    given = split(args, "--indent -L")
    has_filter = command.program == "jq" or len(given.operands) > 1 or command.stdin
    paths += given.operands[1:] if has_filter and not given.has("-f --from-file") else given.operands
    return each(Act.WRITE if given.has("-i --inplace --in-place") else Act.READ, paths)


def _perl_or_ruby(command: Command) -> list[Use]:
    given = split(command.args, "-e -E -I -M")
    return each(Act.WRITE if given.has("-i") else Act.READ, given.operands)


def _sort(command: Command) -> list[Use]:
    given = split(command.args, "-o --output -k -t -S -T")
    return each(Act.READ, given.operands) + each(Act.WRITE, given.values("-o --output"))


def _patch(command: Command) -> list[Use]:
    given = split(command.args, "-p -i --input -o --output -d --directory -r -F")
    folders = [f"{folder}/{UNKNOWN}" for folder in given.values("-d --directory")]
    written = given.operands[:1] + given.values("-o --output") + folders
    return each(Act.WRITE, written) + each(Act.READ, given.operands[1:] + given.values("-i --input"))


def _input_then_output(valued: str) -> Callable[[Command], list[Use]]:
    def uses(command: Command) -> list[Use]:
        operands = split(command.args, valued).operands
        return each(Act.READ, operands[:1]) + each(Act.WRITE, operands[1:])

    return uses


def _dd(command: Command) -> list[Use]:
    acts = {"if=": Act.READ, "of=": Act.WRITE}
    return [Use(acts[arg[:3]], arg[3:]) for arg in command.args if arg[:3] in acts]


def _find(command: Command) -> list[Use]:
    find = read_find(command.args)
    return each(Act.DELETE, found_by(find) if find.deletes else []) + each(Act.WRITE, find.outputs)


def _git(command: Command) -> list[Use]:
    before, name, args = git_subcommand(command.args)
    valued = "-m --message -b -B -e -S -G --grep --exclude --author"
    given = split(args, valued + {"config": " -f --file", "tag": " -F --file"}.get(name, ""))
    paths = [path.rpartition(":")[2] for path in given.operands if not path.startswith(_GIT_EXCLUSIONS)]
    if name == "rm" and not given.has("--cached"):
        uses = each(Act.DELETE, paths, Reach.CONTENTS if given.has("-r") else Reach.TREE)
    elif name == "mv":
        uses = each(Act.DELETE, paths[:-1]) + each(Act.WRITE, paths[-1:])
    elif name == "checkout" or (
        name == "restore" and (given.has("-W --worktree") or not given.has("--staged"))
    ):
        uses = each(Act.WRITE, paths)
    elif name == "clone":
        uses = each(Act.WRITE, paths[1:][-1:])
    elif name == "grep":
        uses = each(Act.READ, _after_expression(given, "-e"))
    elif name in _GIT_READS or (name == "log" and given.has("-p -u --patch -L -U --word-diff -c --cc")):
        uses = each(Act.READ, paths)
    else:
        uses = each(Act.READ, given.values("-f -F --file"))
    folder = posixpath.join("", *before.values("-C"))
    return [use._replace(path=posixpath.join(folder, use.path)) for use in uses]


def _container(command: Command) -> Iterator[Use]:
    yield from _any_program(command)
    given = split(command.args, "-v --volume --mount")
    sources = [mount.partition(":")[0] for mount in given.values("-v --volume") if ":" in mount]
    sources += _MOUNT_SOURCE.findall(",".join(given.values("--mount")))
    yield from each(Act.READ, sources, Reach.SEARCH)


_READERS: dict[str, Callable[[Command], Iterable[Use]]] = {
    **COPIERS,
    **dict.fromkeys(
        names("cat tac head tail less more nl bat base64 od strings wc cmp md5sum shasum sha256sum"),
        _operands(Act.READ),
    ),
    **dict.fromkeys(
        names("rm rmdir unlink shred srm trash trash-put rimraf"), _operands(Act.DELETE, "", Reach.TREE)
    ),
    **dict.fromkeys(
        names("tee sponge touch truncate ed ex vi vim nvim nano sudoedit"), _operands(Act.WRITE, "-r")
    ),
    **dict.fromkeys(names("chmod chown chgrp chattr"), _change_mode),
    **dict.fromkeys(names("grep egrep fgrep zgrep rg ag ack"), _grep),
    "sed": _sed,
    **dict.fromkeys(names("awk gawk mawk nawk"), _awk),
    **dict.fromkeys(names("jq yq"), _jq),
    **dict.fromkeys(names("docker podman"), _container),
    "diff": _operands(Act.READ, "-x --exclude -I", Reach.SEARCH),
    **dict.fromkeys(names("perl ruby"), _perl_or_ruby),
    "sd": lambda command: each(Act.WRITE, split(command.args, "-f -n").operands[2:]),
    "patch": _patch,
    "uniq": _input_then_output("-f -s -w"),
    "xxd": _input_then_output("-c -g -l -o -s"),
    "sort": _sort,
    "dd": _dd,
    "find": _find,
    "git": _git,
}
