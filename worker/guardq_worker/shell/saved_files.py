"""What a script writes to files, so that running one of them later in the script is seen for what it is.

A file goes by its name alone, whatever its folder, and keeps all that was ever written to it.
"""

import posixpath
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase

from guardq_worker.shell import transfer_options as transfer
from guardq_worker.shell.options import names, split
from guardq_worker.shell.script import DOWNLOADED, UNKNOWN, Budget, Code, Command, Stream

_DOWNLOAD = Stream(UNKNOWN, frozenset({"curl"}), stored=True)
_OTHER_LANGUAGE = re.compile(r"#![^\n]*(?:python|node|perl|ruby|php|lua|deno|bun)")
_RUNNABLE = re.compile(r"[ugoa]*[+=]\w*[xX].*|[0-7]?[1357][0-7]{2}")
_DECOMPRESSORS = names("gunzip gzip bunzip2 bzip2 unxz xz unzstd zstd")
_UNPACKERS = names("tar bsdtar unzip 7z 7za")
_WRITERS = _UNPACKERS | names("curl wget aria2c axel fetch http https xh gh scp tee sponge dd install")


def downloaded_by(command: Command) -> list[str]:
    """The files that a downloader is told to write. UNKNOWN is one that the server names."""
    if command.program == "curl":
        given = split(command.args, transfer.CURL)
        files, by_url = given.values(transfer.CURL_OUTPUT), given.has("-O --remote-name --remote-name-all")
    elif command.program == "wget":
        given = split(command.args, transfer.WGET)
        files, by_url = given.values(transfer.WGET_OUTPUT), not given.has("-O --output-document --spider")
    elif command.program in names("aria2c axel fetch http https xh"):
        given = split(command.args, "-o --out --output")
        files = given.values("-o --out --output")
        by_url = not files and (command.program in names("aria2c axel fetch") or given.has("-d --download"))
    elif command.program == "scp":
        *sources, target = split(command.args, transfer.SCP).operands or [""]
        remote = [source.partition(":")[2] for source in sources if transfer.is_remote(source)]
        return [*remote, target] if remote else []
    elif command.program == "gh" and command.args[1:2] == ("download",):
        return split(command.args, "-O --output").values("-O --output") or [UNKNOWN]
    else:
        return []
    if by_url:
        urls = given.operands + given.values("--url")
        files += [posixpath.basename(re.split("[?#]", url)[0]) or "index.html" for url in urls]
        if given.has("-J --remote-header-name --content-disposition --trust-server-names -i --input-file"):
            files.append(UNKNOWN)
    if not files:
        return []
    folder = posixpath.join("", *given.values("--output-dir -P --directory-prefix"))
    return [posixpath.join(folder, file) for file in files if file != "-"]


def _name(path: str) -> str:
    return path.rstrip("/").rpartition("/")[2].lower()


class SavedFiles:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._files: dict[str, Stream] = {}
        self._runnable: list[str] = []  # names, or globs
        self._unnamed_download = False

    def content(self, path: str) -> Stream:
        return self._find(path) or Stream(stored=True)

    def code_run_by(self, name: str, args: tuple[str, ...], code: Code | None) -> Code | None:
        """`code` with its file's content, or the saved file that `name` is. None if it is not known."""
        if code and code.origin == "file":
            stream = self._find(code.path) if code.path else code.stream
            return (
                code._replace(stream=stream)
                if stream and (stream.text != UNKNOWN or stream.downloaded)
                else None
            )
        if self._files and (
            "-jar" in args[:-1] or _name(name).startswith("ld-")
        ):  # a program that starts another
            name = "./" + (args[args.index("-jar") + 1] if "-jar" in args[:-1] else "".join(args[:1]))
        if code or not self._files or not (stream := self._find(name)):
            return code
        if "/" in name or UNKNOWN in name or name.endswith(".sh") or self._is_runnable(name):
            return Code(not _OTHER_LANGUAGE.match(stream.text), "file", stream, args, name)
        return None

    def read_by(self, command: Command, output: Stream) -> Stream:
        """The command's output, given the saved files among its arguments."""
        if not self._files or not (read := [stream for arg in command.args if (stream := self._find(arg))]):
            return output
        programs = output.programs.union(*(stream.programs for stream in read))
        text = "".join(stream.text for stream in read) if command.program == "cat" else output.text
        return output._replace(text=text, programs=programs)

    def redirect(self, files: Iterable[tuple[str, str]], output: Stream) -> None:
        self._write((path for operator, path in files if ">" in operator), output)

    def note(self, command: Command, output: Stream) -> None:
        program, args = command.program, command.args
        if command.redirects:
            self.redirect(command.redirects, output)
        if program not in _WRITERS and not self._files:
            return
        if downloads := downloaded_by(command):
            self._write(downloads, _DOWNLOAD)
            self._unnamed_download |= any(_name(path).startswith(UNKNOWN) for path in downloads)
        elif program in ("tee", "sponge"):
            self._write(split(args).operands, command.stdin or output)
        elif program == "install" and command.stdin and "/dev/stdin" in args:
            self._write(args[-1:], command.stdin)
        elif program == "dd":
            self._write((arg[3:] for arg in args if arg.startswith("of=")), output)
        elif program in _UNPACKERS and output.downloaded:
            self._write([UNKNOWN], _DOWNLOAD)
            self._unnamed_download = True
        elif self._files:
            self._follow(command)

    def _follow(self, command: Command) -> None:
        program = command.program
        if program == "chmod":
            mode, *paths = split(command.args).operands or [""]
            self._runnable += map(_name, paths if _RUNNABLE.fullmatch(mode) else ())
        elif program in names("cp mv ln install"):
            *sources, target = split(command.args, "-m -o -g -S").operands or [""]
            for source in sources:
                if program == "install" or self._is_runnable(source):
                    self._runnable += [_name(source), _name(target)]
                if stream := self._find(source):
                    self._write([target], stream)
        elif program in _DECOMPRESSORS:
            for path in split(command.args).operands:
                if stream := self._find(path):
                    self._write([posixpath.splitext(path)[0]], stream._replace(text=UNKNOWN))

    def _write(self, paths: Iterable[str], stream: Stream) -> None:
        stream = _DOWNLOAD if stream.text.strip() == DOWNLOADED else stream
        for name in (_name(path) for path in paths if not path.startswith("/dev/") or "/shm/" in path):
            old = self._files.get(name) or Stream("")
            self._budget.spend(chars=len(old.text) + len(stream.text))
            # Unknown text is left out beside known text: it would only read as an unknown program.
            text = old.text.removeprefix(UNKNOWN) + stream.text.removeprefix(UNKNOWN) or UNKNOWN
            self._files[name] = Stream(text, old.programs | stream.programs, stored=True)

    def _find(self, path: str) -> Stream | None:
        name = _name(path)
        if name in self._files:
            return self._files[name]
        if "*" in name and self._files:
            self._budget.spend(len(self._files))
            return next((stream for each, stream in self._files.items() if fnmatchcase(each, name)), None)
        return _DOWNLOAD if self._unnamed_download and self._is_runnable(name) else None

    def _is_runnable(self, path: str) -> bool:
        self._budget.spend(len(self._runnable))
        return any(each == _name(path) or fnmatchcase(_name(path), each) for each in self._runnable)
