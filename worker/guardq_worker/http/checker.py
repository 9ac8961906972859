"""What the scanning routes share: the operator's choices, and the way to the fleet."""

import hashlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from guardq import AsyncClient, Guard, Policy, Verdict
from guardq_worker.settings import Settings

DEFAULT_BODY_MB = 16

_NOTABLE_MS = 2


@dataclass(frozen=True)
class ServeOptions:
    """Set by the operator. None leaves a guard's own default."""

    api_key: str | None = field(default=None, repr=False)
    max_body_bytes: int = DEFAULT_BODY_MB * 1_000_000
    timeout_ms: int | None = None
    block_threshold: float | None = None
    sensitivity: float | None = None
    redact: bool = False
    redact_threshold: float | None = None
    reply: bool = False
    rewrite_responses: bool = False
    skip_roles: tuple[str, ...] = ()
    allowed_hosts: tuple[str, ...] = ()
    allow_files: bool = False
    needed_guards: tuple[Guard, ...] = (Guard.CHANNEL, Guard.WEB)

    def policy_for(self, guard: Guard) -> dict[str, Any]:
        policy: dict[str, Any] = {"timeout_ms": self.timeout_ms, "block_threshold": self.block_threshold}
        if guard is Guard.WEB:  # on the other guards, `sensitivity` would move the warning
            policy["sensitivity"] = self.sensitivity
        if guard.key("redact"):
            policy |= {"redact": self.redact or None, "redact_threshold": self.redact_threshold}
        return {key: value for key, value in policy.items() if value is not None}


class Checker:
    """Each kind of caller is a gateway of its own: it has its name in the trail, and its share of workers."""

    def __init__(
        self, settings: Settings, options: ServeOptions, on_verdict: Callable[[str, Verdict], None]
    ) -> None:
        self.options = options
        self._settings = settings
        self._on_verdict = on_verdict
        self._clients: dict[str, AsyncClient] = {}

    async def check(
        self,
        gateway: str,
        guard: Guard,
        payload: str | Mapping[str, Any],
        *,
        since: float | None = None,
        **given: Any,
    ) -> Verdict:
        """`since` is when the request had arrived, by `time.monotonic`. The deadline counts from it."""
        arguments = self.options.policy_for(guard) | given
        if since and (spent_ms := int((time.monotonic() - since) * 1000)) >= _NOTABLE_MS:
            timeout_ms = Policy(timeout_ms=arguments.get("timeout_ms")).timeout_for(guard)
            arguments["timeout_ms"] = max(1, timeout_ms - spent_ms)
        verdict = await self._client(gateway).check(guard, payload, **arguments)
        self._on_verdict(gateway, verdict)
        return verdict

    async def close(self) -> None:
        for client in self._clients.values():
            await client.close()

    def _client(self, gateway: str) -> AsyncClient:
        if gateway not in self._clients:
            # From the key, so that `flow` finds a conversation after a restart, and through any server.
            key = self.options.api_key
            secret = hashlib.sha256(f"guardq flow {key}".encode()).hexdigest() if key else None
            address, namespace = self._settings.address(), self._settings.namespace
            self._clients[gateway] = AsyncClient(
                address, namespace=namespace, gateway=gateway, flow_secret=secret
            )
        return self._clients[gateway]
