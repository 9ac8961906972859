"""The key of the digests, without which the trail or the policy file would confirm a guess at a text."""

import os
import secrets
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile

from guardq_worker.settings import Settings


def key_path(policy_file: Path) -> Path:
    return policy_file.with_name(f"{policy_file.name}.key")


def read_key(settings: Settings) -> bytes | None:
    if settings.policy_key:
        return settings.policy_key.get_secret_value().encode()
    with suppress(OSError):
        if settings.policy_file:
            return key_path(settings.policy_file).read_bytes().strip() or None
    return None


def make_key(policy_file: Path) -> None:
    """Where workers start together, the first link stands, and nobody reads half a key."""
    with suppress(OSError), NamedTemporaryFile("w", dir=policy_file.parent) as draft:
        print(secrets.token_hex(32), file=draft, flush=True)
        os.link(draft.name, key_path(policy_file))
