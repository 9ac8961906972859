"""The policy in force, which follows the file."""

import logging
import re
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from guardq.address import redacted
from guardq_worker.logs import event
from guardq_worker.policy.digest_key import key_path, make_key, read_key
from guardq_worker.policy.document import Document, PolicyError, read_bytes
from guardq_worker.policy.fleet_policy import FleetPolicy
from guardq_worker.policy.loading import fingerprint, load_policy
from guardq_worker.settings import Settings

# Half a file can be valid, so an edit counts only when reads this far apart agree.
SETTLE_S = 1.0


class _Read(NamedTuple):
    content: bytes | str  # or why there is none
    key: bytes | None


class PolicyWatcher:
    """Making one raises PolicyError for a broken file. Later, one changes nothing but `error`."""

    def __init__(self, settings: Settings, clock: Callable[[], float] = time.monotonic) -> None:
        self._settings, self._clock = settings, clock
        self.error: str | None = None
        phrases, path = settings.allowed_phrases, settings.policy_file
        self._ports = tuple(map(int, re.findall(r":(\d+)(?=[,/]|$)", redacted(settings.address()))))
        self.current = FleetPolicy(
            phrases, redis_ports=self._ports, fingerprint=fingerprint(phrases) if phrases else ""
        )
        if path is None:
            return
        if settings.audit_length and path.is_file() and not read_key(settings):
            make_key(path)
        self._settled = self._latest = self._read()
        self._latest_at = clock()
        self.current = self._load(self._settled)
        if not self.current.key and (settings.audit_length or self.current.allowed):
            advice = (
                f"Cannot read or make {key_path(path)}, so allowed ids have no effect. Set GUARDQ_POLICY_KEY."
            )
            event(logging.WARNING, "policy_key_missing", advice)

    def poll(self) -> None:
        """Call it about twice a second."""
        if self._settings.policy_file is None:
            return
        read, now = self._read(), self._clock()
        if read != self._latest:
            self._latest, self._latest_at = read, now
        elif read != self._settled and now - self._latest_at >= SETTLE_S:
            self._settled = read
            try:
                self.current, self.error = self._load(read), None
                event(
                    logging.INFO,
                    "policy_applied",
                    "Applied the policy file.",
                    policy=self.current.fingerprint,
                )
            except PolicyError as error:
                self.error = str(error)
                event(logging.ERROR, "policy_refused", f"{error} The last good policy stays in force.")

    def _read(self) -> _Read:
        assert self._settings.policy_file
        try:
            content: bytes | str = read_bytes(self._settings.policy_file)
        except PolicyError as error:
            content = str(error)
        return _Read(content, read_key(self._settings))

    def _load(self, read: _Read) -> FleetPolicy:
        assert self._settings.policy_file
        if isinstance(read.content, str):
            raise PolicyError(read.content)
        document = Document(self._settings.policy_file, read.content)
        return replace(
            load_policy(document, read.key, self._settings.allowed_phrases), redis_ports=self._ports
        )
