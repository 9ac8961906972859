"""Each server's descriptions as they were first seen, and the changes that wait for the user."""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from filelock import FileLock
from pydantic import BaseModel, ValidationError

from guardq_worker.errors import SetupError

FOLDER_NAME = "mcp-pins"

_LOCK_S = 10
_PLAIN_WORD = re.compile(r"(?!-)[\w@./+-]{1,200}")


def pins_folder() -> Path:
    state = Path(os.environ.get("XDG_STATE_HOME", ""))
    return (state if state.is_absolute() else Path.home() / ".local/state") / "guardq" / FOLDER_NAME


class Identity(NamedTuple):
    label: str  # for people. A command line or an address can hold a secret, so it is only a part of one
    key: str


def identify(name: str | None, command: Sequence[str], url: str | None) -> Identity:
    if name:
        label, parts = name, ["name", name]
    elif url:
        address = urlsplit(url)
        label = address.netloc.rpartition("@")[2]
        parts = ["url", label, address.path.rstrip("/")]
    else:
        words = [word for word in command if word not in ("-y", "--yes", "-m", "run")]
        label = " ".join(Path(word).name for word in words[:2] if _PLAIN_WORD.fullmatch(word)) or "server"
        # `python server.py` is another server in another folder.
        parts = [str(Path(word).absolute()) if os.path.isfile(word) else word for word in command]  # noqa: PTH113
    return Identity(label[:100], hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24])


class Record(BaseModel):
    """Descriptions are keyed as "tool NAME", "prompt NAME" and "instructions"."""

    server: str
    pinned: dict[str, Any] = {}
    held: dict[str, Any] = {}


class Pins:
    """One server's file. Every method raises SetupError if it cannot be read or written."""

    def __init__(self, path: Path, label: str = "") -> None:
        self.path = path
        self._last = Record(server=label)  # stands in if the file is deleted while the proxy runs

    def admit(self, seen: Mapping[str, Any]) -> set[str]:
        """Pins those that are new, and returns those that have changed."""
        with self._editing() as record:
            for key, description in seen.items():
                if record.pinned.setdefault(key, description) == description:
                    record.held.pop(key, None)
                else:
                    record.held[key] = description
            return seen.keys() & record.held.keys()

    def accept(self, key: str, description: Any) -> None:
        """Takes what the user was shown, whatever the server has said since."""
        with self._editing() as record:
            record.pinned[key] = description
            if record.held.get(key) == description:
                record.held.pop(key, None)

    def read(self) -> Record:
        try:
            self._last = Record.model_validate_json(self.path.read_bytes())
        except FileNotFoundError:
            pass
        except OSError as error:
            raise SetupError(f"Cannot read {self.path}: {error.strerror}.") from None
        except ValidationError:
            raise SetupError(
                f"{self.path} is damaged. Restore it, or delete it to trust this server's descriptions anew."
            ) from None
        return self._last

    @contextmanager
    def _editing(self) -> Iterator[Record]:
        try:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with FileLock(self.path.with_suffix(".lock"), timeout=_LOCK_S):
                record = self.read().model_copy(deep=True)
                yield record
                if record != self._last or not self.path.exists():
                    with tempfile.NamedTemporaryFile(dir=self.path.parent, delete=False) as file:
                        file.write(record.model_dump_json(indent=1).encode())
                        file.flush()
                        os.fsync(file.fileno())
                    Path(file.name).replace(self.path)
                    self._last = record
        except OSError as error:
            raise SetupError(
                f"Cannot keep descriptions in {self.path.parent}: {error.strerror or 'it stays locked'}. "
                "XDG_STATE_HOME names another folder."
            ) from None
