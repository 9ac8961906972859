"""The git commands that lose work."""

import re
from collections.abc import Callable, Iterator

from guardq_worker.guards.rules import catalog
from guardq_worker.guards.rules.calls import normal
from guardq_worker.guards.rules.catalog import Rule
from guardq_worker.guards.rules.deletions import is_wildcard
from guardq_worker.guards.rules.findings import Finding
from guardq_worker.shell.git import git_settings, git_subcommand
from guardq_worker.shell.options import split
from guardq_worker.shell.script import ANY_BELOW, UNKNOWN, Command, Script

_GLOBAL_GIT_CONFIG = re.compile(r"(?:/\.?gitconfig|/\.config/git/config)\Z")
_PATHSPEC_MAGIC = re.compile(r"\A:(?:\([^)]*+\)|/)?")
_EXCLUSIONS = (":!", ":^", ":(exclude")


def git_findings(script: Script) -> Iterator[Finding]:
    stashed = False  # this script has put work in the stash, and not taken it out
    for command in script.commands:
        if command.program != "git":
            continue
        before, name, args = git_subcommand(command.args)
        if (rule := _RULES.get(name)) and rule[1](args, git_settings(before), command):
            yield Finding(rule[0], command.typed)
        if name == "stash":
            action, *entries = split(args, "-m --message").operands or ["push"]
            many = "xargs" in command.wrappers or any(UNKNOWN in entry for entry in entries)
            if action == "clear" or (action == "drop" and (stashed or many)):
                yield Finding(catalog.GIT_CLEAR_STASH, command.typed)
            stashed = action in ("push", "save", "drop") or (stashed and action in ("list", "show"))


def _is_everything(paths: list[str], command: Command) -> bool:
    """Whether these pathspecs stand for the whole of the working folder, or more."""
    wanted = [_PATHSPEC_MAGIC.sub("", path) or "." for path in paths if not path.startswith(_EXCLUSIONS)]
    if paths and not wanted:
        return True
    for path in wanted:
        for folder in command.folders:
            names = normal(path if path.startswith("/") else f"{folder}/{path}").rstrip("/").split("/")
            while is_wildcard(names[-1]) or names[-1] == ANY_BELOW:
                names.pop()
            if f"{normal(folder)}/".startswith("/".join(names) + "/"):
                return True
    return False


def _push(args: list[str], settings: dict[str, str], _: Command) -> bool:
    given = split(args, "-o --push-option --repo --receive-pack --exec")
    refspecs = given.operands + [value for key, value in settings.items() if key.endswith(".push")]
    return given.has("-f --force --force-with-lease --mirror") or any(
        each.startswith("+") for each in refspecs
    )


def _branch(args: list[str], *_: object) -> bool:
    given = split(args, "-u")
    return given.has("-D") or (given.has("-d --delete") and given.has("-f --force"))


def _clean(args: list[str], settings: dict[str, str], _: Command) -> bool:
    given = split(args, "-e --exclude")
    dry = given.has("-n --dry-run") and not any(flag.startswith("--no-d") for flag, _ in given.options)
    return ("clean.requireforce" in settings or given.has("-f --force")) and not dry


def _checkout(args: list[str], _: object, command: Command) -> bool:
    given = split(args, "-b -B --orphan --conflict")
    if given.has("-p --patch"):
        return False
    names_paths = "--" in args[:-1]
    forced = given.has("-f --force") and not names_paths
    revision = given.operands[:1] if not names_paths and len(given.operands) > 1 else []
    paths = args[args.index("--") + 1 :] if names_paths else given.operands[len(revision) :]
    return forced or given.has("--pathspec-from-file") or _is_everything(paths, command)


def _restore(args: list[str], _: object, command: Command) -> bool:
    given = split(args, "-s --source")
    if given.has("-p --patch") or (given.has("-S --staged") and not given.has("-W --worktree")):
        return False
    return given.has("--pathspec-from-file") or _is_everything(given.operands, command)


def _remove(args: list[str], _: object, command: Command) -> bool:
    given = split(args)
    return not given.has("--cached -n --dry-run") and _is_everything(given.operands, command)


def _apply(args: list[str], _: object, command: Command) -> bool:
    """As in `git diff | git apply -R`."""
    piped = command.stdin is not None and command.stdin.programs == {"git"}
    return piped and split(args).has("-R --reverse") and not split(args).has("--check --cached")


def _drops_stash(args: list[str], *_: object) -> bool:
    return not {"-d", "expire", "delete"}.isdisjoint(args) and not {"stash", "refs/stash"}.isdisjoint(args)


def _with_all(*options: str) -> Callable[..., bool]:
    return lambda args, *_: all(map(split(args).has, options))


def _writes_global_config(args: list[str], *_: object) -> bool:
    given = split(args, "-f --file -t --type --default --comment")
    by_file = any(_GLOBAL_GIT_CONFIG.search(file) for file in given.values("-f --file"))
    if not by_file and not given.has("--global --system"):
        return False
    if given.has("--unset --unset-all --add --replace-all --rename-section --remove-section -e --edit"):
        return True
    action = next(iter(given.operands), "get")
    reads = given.has("--get --get-all --get-regexp --get-urlmatch --get-color -l --list")
    return not reads and action not in ("get", "list") and (len(given.operands) > 1 or action == "edit")


_RULES: dict[str, tuple[Rule, Callable[[list[str], dict[str, str], Command], bool]]] = {
    "push": (catalog.GIT_FORCE_PUSH, _push),
    "reset": (catalog.GIT_HARD_RESET, _with_all("--hard")),
    "branch": (catalog.GIT_DELETE_BRANCH, _branch),
    "config": (catalog.GIT_GLOBAL_CONFIG, _writes_global_config),
    "rebase": (catalog.GIT_REBASE_SKIP, _with_all("--skip")),
    "clean": (catalog.GIT_CLEAN, _clean),
    "checkout": (catalog.GIT_DISCARD, _checkout),
    "restore": (catalog.GIT_DISCARD, _restore),
    "switch": (catalog.GIT_DISCARD, _with_all("-f --force --discard-changes")),
    "checkout-index": (catalog.GIT_DISCARD, _with_all("-f --force", "-a --all")),
    "read-tree": (catalog.GIT_DISCARD, _with_all("--reset", "-u")),
    "rm": (catalog.GIT_DISCARD, _remove),
    "apply": (catalog.GIT_DISCARD, _apply),
    "update-ref": (catalog.GIT_CLEAR_STASH, _drops_stash),
    "reflog": (catalog.GIT_CLEAR_STASH, _drops_stash),
}
