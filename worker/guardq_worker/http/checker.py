"""What the scanning routes share: the operator's choices, and the way to the fleet."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from guardq import AsyncClient, Guard, Verdict
from guardq_worker.settings import Settings

DEFAULT_BODY_MB = 16


@dataclass(frozen=True)
class ServeOptions:
    """Set by the operator. None leaves a guard's own default."""

    api_key: str | None = field(default=None, repr=False)
    max_body_bytes: int = DEFAULT_BODY_MB * 1_000_000
    timeout_ms: int | None = None
    block_threshold: float | None = None
    sensitivity: float | None = None
    allowed_hosts: tuple[str, ...] = ()
    allow_files: bool = False
    needed_guards: tuple[Guard, ...] = (Guard.CHANNEL, Guard.WEB)

    def policy_for(self, guard: Guard) -> dict[str, Any]:
        policy = {"timeout_ms": self.timeout_ms, "block_threshold": self.block_threshold}
        if guard is Guard.WEB:  # on the other guards, `sensitivity` would move the warning
            policy["sensitivity"] = self.sensitivity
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
        self, gateway: str, guard: Guard, payload: str | Mapping[str, Any], **given: Any
    ) -> Verdict:
        if gateway not in self._clients:
            address, namespace = self._settings.address(), self._settings.namespace
            self._clients[gateway] = AsyncClient(address, namespace=namespace, gateway=gateway)
        verdict = await self._clients[gateway].check(
            guard, payload, **(self.options.policy_for(guard) | given)
        )
        self._on_verdict(gateway, verdict)
        return verdict

    async def close(self) -> None:
        for client in self._clients.values():
            await client.close()
