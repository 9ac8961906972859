"""The files that a command's redirects name, and the input that they give it."""

from typing import TypeAlias

from guardq_worker.shell.expansion import Expander
from guardq_worker.shell.saved_files import SavedFiles
from guardq_worker.shell.script import Stream, origin_of
from guardq_worker.shell.tree import Simple

Files: TypeAlias = tuple[tuple[str, str], ...]  # operator and file


def read_redirects(
    simple: Simple, expander: Expander, stdin: Stream | None, saved: SavedFiles
) -> tuple[Files, Stream | None]:
    files = []
    for redirect in simple.redirects:
        is_text = redirect.operator.startswith("<<")
        for target in [expander.text(redirect.target)] if is_text else expander.fields(redirect.target):
            made_by = origin_of(target)
            if redirect.operator in ("<&", ">&") and (target.rstrip("-").isdigit() or target == "-"):
                continue
            if not is_text:
                files.append((redirect.operator, target))
            if redirect.operator.startswith("<") and redirect.descriptor in (None, "0"):
                if is_text:
                    stdin = Stream(target, made_by.programs if made_by else frozenset())
                else:
                    stdin = made_by if target.startswith("/dev/fd/") else saved.content(target)
    return tuple(files), stdin


def is_silenced(simple: Simple) -> bool:
    """Whether its output is thrown away."""
    targets = [
        each.target for each in simple.redirects if ">" in each.operator and each.descriptor in (None, "1")
    ]
    return targets[-1:] == ["/dev/null"]
