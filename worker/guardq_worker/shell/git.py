"""Reads git's command line."""

from collections.abc import Sequence

from guardq_worker.shell.options import Arguments, names, split

_VALUED = "-C -c --git-dir --work-tree --namespace --config-env --super-prefix --attr-source"
_NO_OPTIONS = Arguments([], [])
_COMMAND_SETTINGS = names(
    "core.pager core.editor core.sshcommand core.fsmonitor sequence.editor diff.external"
)
_SCRIPT_OPTIONS = {
    "rebase": "-x --exec",
    "difftool": "-x --extcmd",
    "filter-branch": "--tree-filter --index-filter --env-filter --msg-filter",
}


def git_subcommand(args: Sequence[str]) -> tuple[Arguments, str, list[str]]:
    """Git's global options, its subcommand, and the subcommand's arguments."""
    if args and not args[0].startswith("-"):
        return _NO_OPTIONS, args[0], list(args[1:])
    before = split(args, _VALUED, options_first=True)
    name, *rest = before.operands or [""]
    settings = git_settings(before)
    while words := settings.pop(f"alias.{name.lower()}", "").split():
        name, *rest = *words, *rest
    return before, name, rest


def git_settings(given: Arguments) -> dict[str, str]:
    if not given.options:
        return {}
    pairs = (setting.partition("=") for setting in given.values("-c --config"))
    return {key.lower(): value for key, _, value in pairs}


def git_scripts(args: Sequence[str]) -> list[str]:
    """The text that it hands to a shell."""
    before, name, rest = git_subcommand(args)
    scripts = [value for key, value in git_settings(before).items() if key in _COMMAND_SETTINGS]
    if name.startswith("!"):  # an alias that is a shell command
        scripts.append(" ".join([name[1:], *rest]))
    elif options := _SCRIPT_OPTIONS.get(name):
        scripts += split(rest, options).values(options)
    elif name == "config":
        scripts += rest[-1:] if rest[-2:-1] and rest[-2].lower() in _COMMAND_SETTINGS else []
    elif name in ("submodule", "bisect"):
        action, *words = split(rest, options_first=True).operands or [""]
        if action in ("foreach", "run"):
            scripts.append(" ".join(split(words, options_first=True).operands))
    return scripts
