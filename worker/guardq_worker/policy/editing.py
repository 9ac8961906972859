"""Adding to the policy file. Its comments and layout stay, and workers never see half of a change."""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from difflib import unified_diff
from pathlib import Path
from tempfile import NamedTemporaryFile

import tomlkit
from filelock import FileLock

from guardq_worker.policy.document import Document, PolicyError, read_bytes
from guardq_worker.policy.exceptions import Allowed
from guardq_worker.policy.loading import load_policy
from guardq_worker.policy.reading import read_exceptions, read_phrases
from guardq_worker.text.terminal import printable

_LOCK_WAIT_S = 10
_EFFECT = {"guard", "digests", "rules", "host"}


def with_exception(document: Document, new: Allowed) -> str:
    if any(
        old.model_dump(include=_EFFECT) == new.model_dump(include=_EFFECT)
        for old in read_exceptions(document)
    ):
        return document.text
    table = new.model_dump(exclude_defaults=True) | {"guard": new.guard.value}
    if isinstance((toml := tomlkit.parse(document.text)).get("exceptions"), tomlkit.items.Array):
        inline = tomlkit.inline_table()
        inline.update(table)
        toml["exceptions"].append(inline)
        return toml.as_string()
    before = document.text.removesuffix("\n")
    return (f"{before}\n\n" if before else "") + tomlkit.dumps({"exceptions": [table]})


def with_phrase(document: Document, phrase: str, added: datetime, why: str | None) -> str:
    if phrase in read_phrases(document):
        return document.text
    toml = tomlkit.parse(document.text)
    if "allowed_phrases" not in toml:
        toml["allowed_phrases"] = []
    phrases = toml["allowed_phrases"]
    assert isinstance(phrases, tomlkit.items.Array)
    phrases.add_line(phrase, indent="  ", comment=printable(f"{added.isoformat()} {why or ''}".strip()))
    phrases.add_line(indent="")
    return toml.as_string()


def edit(path: Path, change: Callable[[Document], str], *, write: bool = True) -> list[str]:
    """Returns the lines of the difference. A missing file is made, and a broken one left alone."""
    path = path.resolve()
    try:
        if not write:
            return _changed(path, change)[1]
        with FileLock(path.with_name(f"{path.name}.lock"), timeout=_LOCK_WAIT_S):
            content, difference = _changed(path, change)
            if difference:
                _replace(path, content)
    except OSError as error:
        raise PolicyError(f"Cannot change {path}: {error.strerror or 'another change holds it'}.") from None
    return difference


def _changed(path: Path, change: Callable[[Document], str]) -> tuple[bytes, list[str]]:
    before = Document(path, read_bytes(path) if path.exists() else b"")
    load_policy(before)
    text = change(before)
    content = text.replace("\n", before.newline).encode()
    load_policy(Document(path, content))
    lines = (before.text.split("\n"), text.split("\n"))
    return content, list(unified_diff(*lines, str(path), str(path), lineterm="", n=2))


def _replace(path: Path, content: bytes) -> None:
    path.touch()
    with NamedTemporaryFile(dir=path.parent, delete=False) as draft:
        try:
            draft.write(content)
            draft.flush()
            os.fsync(draft.fileno())
            shutil.copymode(path, draft.name)
            with suppress(OSError):  # workers may run as the file's owner, and this as root
                shutil.chown(draft.name, path.stat().st_uid, path.stat().st_gid)
            Path(draft.name).replace(path)
        finally:
            Path(draft.name).unlink(missing_ok=True)
