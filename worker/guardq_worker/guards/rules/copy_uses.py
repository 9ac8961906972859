"""The files of programs that copy, pack or download."""

import posixpath
import re
from collections.abc import Callable, Iterable, Iterator

from guardq_worker.guards.rules.file_use import Act, Reach, Use, each, file_url_path
from guardq_worker.shell import transfer_options as transfer
from guardq_worker.shell.options import names, split
from guardq_worker.shell.saved_files import downloaded_by
from guardq_worker.shell.script import UNKNOWN, Command

_FILE_NAME = re.compile(r"[^/.]\.(?!d\Z|daily\Z|hourly\Z)[^/.]+\Z|(?:\A|/)\.env\Z")
_ENV_TEMPLATE = re.compile(r"(?:.*/)?\.?env(?:\.\w+)?\.(?:example|sample|template|tmpl|tpl|dist|defaults)")


def _copy(command: Command) -> Iterator[Use]:
    program = command.program
    local = "-t --target-directory -S --suffix" + " -m -o -g" * (program == "install")
    given = split(command.args, {"scp": transfer.SCP, "rsync": transfer.RSYNC}.get(program, local))
    sources, targets = given.operands, given.values("-t --target-directory")[-1:]
    if not targets and len(sources) > 1:
        sources, targets = sources[:-1], sources[-1:]
    if program in ("scp", "rsync") and any(map(transfer.is_remote, targets)):
        targets = []
    moves = program == "mv" or given.has("--remove-source-files")
    reach = (
        Reach.TREE if moves or program == "ln" or given.has("-r -R --recursive -a --archive") else Reach.FILE
    )
    # Only the gateway knows whether a target is a folder. One with an extension is taken for a file.
    folders = [target for target in targets if len(sources) > 1 or not _FILE_NAME.search(target)]
    for source in sources:
        if program in ("scp", "rsync") and transfer.is_remote(source):
            source = source.partition(":")[2]
        else:  # a link lets the same command write to its source under another name
            yield Use(Act.DELETE if moves else Act.WRITE if program == "ln" else Act.READ, source, reach)
        name = posixpath.basename(source.rstrip("/"))
        if name not in ("", ".", ".."):
            yield from each(Act.WRITE, [posixpath.join(folder, name) for folder in folders], reach)
    template = program == "cp" and len(sources) == 1 and bool(_ENV_TEMPLATE.fullmatch(sources[0]))
    for target in targets:
        yield Use(Act.WRITE, target, from_template=template)
        if reach and any(source.endswith(("/", "/.")) for source in sources):  # all that is in the source
            yield Use(Act.WRITE, f"{target}/{UNKNOWN}")


def _tar(command: Command) -> list[Use]:
    first, *rest = command.args
    args = [first if first.startswith("-") else "-" + first.replace("f", "") + "f" * ("f" in first), *rest]
    given = split(args, "-f --file -C --directory -T --files-from -X --exclude --exclude-from -I")
    folder = posixpath.join("", *given.values("-C --directory"))
    members = _inside(folder, given.operands)
    archives = given.values("-f --file")
    if given.has("-x --extract --get"):
        return each(Act.READ, archives) + each(Act.WRITE, members or [f"{folder}/{UNKNOWN}"] * bool(folder))
    act = Act.DELETE if given.has("--remove-files") else Act.READ
    packs = given.has("-c --create -r --append -u --update")
    return each(act, members, Reach.TREE) + each(Act.WRITE if packs else Act.READ, archives)


def _zip(command: Command) -> list[Use]:
    args = command.args
    end = next((at for at, arg in enumerate(args) if arg in ("-x", "--exclude")), len(args))
    given = split(args[:end], "-P")
    return each(Act.DELETE if given.has("-m --move") else Act.READ, given.operands, Reach.TREE)


def _unzip(command: Command) -> list[Use]:
    given = split(command.args, "-d -P -x")
    folder = posixpath.join("", *given.values("-d"))
    members = [] if given.has("-l -p -t -v -Z") else given.operands[1:] or [UNKNOWN] * bool(folder)
    return each(Act.READ, given.operands[:1]) + each(Act.WRITE, _inside(folder, members))


def _inside(folder: str, files: Iterable[str]) -> list[str]:
    return [posixpath.join(folder, file) for file in files]


def _compress(command: Command) -> list[Use]:
    given = split(command.args, "-S")
    keeps = given.has("-k --keep -c --stdout -t --test -l --list")
    return each(Act.READ if keeps else Act.DELETE, given.operands, Reach.SEARCH)


def _curl(command: Command) -> Iterator[Use]:
    given = split(command.args, transfer.CURL)
    sent = given.values(f"{transfer.CURL_DATA} -H --header --url-query --variable")
    attached = [
        match[1] for value in sent if (match := re.match(r'(?:[\w\[\]-]*=?@|[^=]*=<)"?([^;"]+)', value))
    ]
    urls = given.operands + given.values("--url")
    local = [path for url in urls if (path := file_url_path(url))]
    yield from each(Act.READ, attached + given.values("-T --upload-file -K --config"))
    yield from each(Act.WRITE if given.has("-T --upload-file") else Act.READ, local)
    yield from each(Act.WRITE, downloaded_by(command))


def _wget(command: Command) -> list[Use]:
    given = split(command.args, transfer.WGET)
    reads = each(Act.READ, given.values("--post-file --body-file -i --input-file"))
    return reads + each(Act.WRITE, downloaded_by(command))


COPIERS: dict[str, Callable[[Command], Iterable[Use]]] = {
    **dict.fromkeys(names("cp mv ln install scp rsync"), _copy),
    **dict.fromkeys(names("tar bsdtar"), _tar),
    **dict.fromkeys(names("zip 7z 7za 7zz rar"), _zip),
    **dict.fromkeys(names("gzip bzip2 xz"), _compress),
    "curl": _curl,
    "wget": _wget,
    "unzip": _unzip,
}
