"""The folders that a command deletes whole, and the rules on where they may be."""

import posixpath
import re
from collections.abc import Iterator
from enum import Enum, auto

from guardq.request import Host
from guardq_worker.guards.rules import calls, catalog
from guardq_worker.guards.rules.findings import Finding
from guardq_worker.shell import transfer_options as transfer
from guardq_worker.shell.find import found_by, read_find
from guardq_worker.shell.options import names, split
from guardq_worker.shell.script import ANY_BELOW, SOME_BELOW, UNKNOWN, Command, Script, TooComplex, is_unknown

_FILE_DELETERS = names("rm srm unlink shred truncate")
_TREE_DELETERS = names("rimraf del del-cli trash trash-put")
_DELETERS = _FILE_DELETERS | _TREE_DELETERS | names("find rsync tar zip gio rclone")
_TEMPORARY = re.compile(
    r"(?:/private)?/(?:tmp|var/tmp|dev/shm|var/folders/[^/]+/[^/]+/[tT])/|/\w:/.*?/appdata/local/temp/"
)
_WILDCARD = re.compile(r"(?=.*[*?\[])(?:[*?.]|\[[^\]]*+\]+)++")
_PARENT_GLOB = re.compile(r"\.(?:\?|\[\.\]|\.\*)")  # older shells match `..` with these
_SYSTEM_FOLDERS = names(
    "bin boot dev etc home lib lib64 media mnt opt proc root run sbin srv sys tmp usr var users"
)
_MAX_TARGETS = 10_000


def is_wildcard(name: str) -> bool:
    """Whether it is a glob that picks out nothing in particular, such as `*` or `.[!.]*`."""
    return _WILDCARD.fullmatch(name) is not None


def deleted_trees(command: Command) -> list[str]:
    """The paths that it deletes with all that is in them, or that stand for many files at any depth."""
    program, args = command.program, command.args
    if program not in _DELETERS or not args:
        return []
    if program == "find":
        return found_by(find) if (find := read_find(args)).deletes else []
    if program == "rsync":
        return _rsync(args)
    given = split(
        args, {"tar": "-f --file -C --exclude", "truncate": "-s -r", "shred": "-n -s"}.get(program, "")
    )
    paths = [path for path in given.operands if path]
    if program in _FILE_DELETERS:
        recursive = program in ("rm", "srm") and given.has("-r -R --recursive")
        return [path for path in paths if recursive or ANY_BELOW in path or "**" in path or "*/*" in path]
    if program == "tar":
        members = paths if args[0].startswith("-") else paths[2:]
        return [posixpath.join(*given.values("-C"), path) for path in members if given.has("--remove-files")]
    if program == "zip":
        return paths[1:] if given.has("-m --move") and given.has("-r") else []
    if program in ("gio", "rclone"):
        verb, *paths = paths or [""]
        paths = paths[-1:] if verb == "sync" else paths if verb in ("trash", "purge", "delete") else []
        return [path for path in paths if not transfer.is_remote(path)]
    return paths


def _rsync(args: tuple[str, ...]) -> list[str]:
    given = split(args, transfer.RSYNC)
    if len(given.operands) < 2 or given.has("-n --dry-run"):
        return []
    *sources, target = given.operands
    paths = (
        list(sources)
        if given.has("--remove-source-files") and given.has("-r -a --recursive --archive")
        else []
    )
    if any(name.startswith("--del") and name != "--delay-updates" for name, _ in given.options):
        paths += [posixpath.join(target, posixpath.basename(each.rpartition(":")[2])) for each in sources]
    return [path for path in paths if not transfer.is_remote(path)]


class Where(Enum):
    INSIDE = auto()
    TEMPORARY = auto()
    WORKING_FOLDER = auto()
    OUTSIDE = auto()
    UNKNOWN = auto()


class Folders:
    """Where a path lies, seen from the gateway's working folder. A call's `workdir` does not move that."""

    def __init__(self, host: Host, real_cwd: str | None = None) -> None:
        self._folds = host.platform in ("darwin", "win32")
        self.cwd = self._prefix(calls.portable(real_cwd or host.cwd, host))
        self._home = self._prefix(calls.portable(host.home, host))

    def where(self, path: str, *, relative: bool = True) -> Where:
        """`relative` says that it was reached from the working folder, not spelled from the root."""
        parts = [
            "/".join([".."] * bool(_PARENT_GLOB.fullmatch(part))) or part for part in path.split("/")[:-1]
        ]
        names = self._prefix("/".join([*parts, path.rpartition("/")[2]])).split("/")[:-1]
        doubt = False
        while names[-1] != SOME_BELOW and (is_wildcard(names[-1]) or is_unknown(names[-1])):
            name = names.pop()
            doubt |= UNKNOWN in name and name != ANY_BELOW
        folder = "/".join(names) + "/"
        if is_unknown(names[1] if len(names) > 1 else "") and ANY_BELOW not in names[1]:
            return Where.UNKNOWN
        if self.cwd.startswith(folder) or self._home.startswith(folder):
            if doubt:
                return Where.UNKNOWN
            return (
                Where.WORKING_FOLDER
                if folder == self.cwd and not self._home.startswith(folder)
                else Where.OUTSIDE
            )
        if folder.startswith(self.cwd) and self._is_project(folder, relative):
            is_repository = folder[len(self.cwd) :].removeprefix(f"{ANY_BELOW}/") in (
                ".git/",
                ".git/objects/",
                ".git/refs/",
            )
            return Where.WORKING_FOLDER if is_repository else Where.INSIDE
        return self._beyond(folder, doubt)

    def _is_project(self, folder: str, relative: bool) -> bool:
        """An agent that works in the root or in the home folder does not own all that is there."""
        if self.cwd == "/":
            return relative and folder.split("/")[1] not in _SYSTEM_FOLDERS
        return relative or not self._home.startswith(self.cwd)

    def _beyond(self, folder: str, doubt: bool) -> Where:
        temporary = _TEMPORARY.match(folder)
        if not temporary:
            return Where.OUTSIDE
        if not (name := folder[temporary.end() :].partition("/")[0]):
            return Where.UNKNOWN if doubt else Where.OUTSIDE
        top = f"{temporary[0]}{name}/"  # it is no scratch folder if the agent's own are in it
        shared = self.cwd.startswith(top) or (self._home.startswith(top) and "appdata" not in top)
        return Where.OUTSIDE if shared else Where.TEMPORARY

    def _prefix(self, path: str) -> str:
        path = calls.normal(path).rstrip("/") + "/"
        return path.lower() if self._folds else path


_RULES = {
    Where.TEMPORARY: catalog.DELETE_TEMPORARY,
    Where.WORKING_FOLDER: catalog.DELETE_WORKING_FOLDER,
    Where.OUTSIDE: catalog.DELETE_OUTSIDE,
    Where.UNKNOWN: catalog.DELETE_UNKNOWN,
}


class DeleteRules:
    def __init__(self, host: Host) -> None:
        self._host = host
        self._sources: dict[str, str] = {}  # what the script has moved or linked, by its new path
        self.unchecked: dict[str, None] = {}  # the folders that the gateway has yet to look at

    def findings(self, script: Script) -> Iterator[Finding]:
        if not any(command.program in _DELETERS for command in script.commands):
            return
        folders, count = Folders(self._host), 0
        for command in script.commands:
            if command.program in ("mv", "ln"):
                self._note_sources(command)
            targets = dict.fromkeys(deleted_trees(command))
            count += len(targets) * len(command.folders) * (1 + len(self._sources))
            if count > _MAX_TARGETS:
                raise TooComplex
            for target in targets:
                for folder in command.folders:
                    for where in self._places(target, folder, folders):
                        if rule := _RULES.get(where):
                            yield Finding(rule, command.typed)

    def _absolute(self, path: str, folder: str) -> str:
        return calls.anchored(path, folder, self._host)

    def _places(self, target: str, folder: str, folders: Folders) -> Iterator[Where]:
        host, path = self._host, self._absolute(target, folder)
        relative = not target.startswith(("/", "~")) and calls.normal(folder) == calls.normal(
            calls.portable(host.cwd, host)
        )
        yield (where := folders.where(path, relative=relative))
        if where not in (Where.INSIDE, Where.TEMPORARY):
            return
        deleted = calls.normal(path) + "/"
        for moved, source in self._sources.items():
            if deleted.startswith(moved) or moved.startswith(deleted):
                yield folders.where(source + deleted[len(moved) :], relative=False)
        # A link is only unlinked, unless the path goes on through it.
        parent, _, name = path.rpartition("/")
        if UNKNOWN in parent:
            parent, name = parent.partition(UNKNOWN)[0].rpartition("/")[0], SOME_BELOW
        asked, cwd = calls.native(parent, host), calls.native(calls.portable(host.cwd, host), host)
        if host.links is None:
            self.unchecked |= dict.fromkeys((asked, cwd) if asked not in (cwd, "") else ())
        elif asked in host.links and asked != cwd:
            real_folders = Folders(host, next(iter(host.links.get(cwd, ())), None))
            for real in host.links[asked] or [UNKNOWN]:
                found = self._absolute(f"{real}/{name}", "/")
                places = [each.where(found, relative=relative) for each in (folders, real_folders)]
                yield Where.INSIDE if Where.INSIDE in places else places[-1]

    def _note_sources(self, command: Command) -> None:
        """Moving a folder to where deleting is allowed does not make deleting it so."""
        given = split(command.args, "-t --target-directory -S")
        *sources, target = [*given.operands, *given.values("-t --target-directory")] or [""]
        for folder in command.folders:
            new = calls.normal(self._absolute(target, folder))
            for source in sources[:100]:
                old = calls.normal(self._absolute(source, folder)) + "/"
                is_file = posixpath.splitext(source)[1] and not source.endswith("/")
                if not is_file and Folders(self._host).where(old) not in (Where.INSIDE, Where.TEMPORARY):
                    self._sources[f"{new}/"] = self._sources[f"{new}/{posixpath.basename(old[:-1])}/"] = old
