"""What the policy file says of one request."""

import hmac
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from guardq.audit import MAX_LISTED
from guardq.guards import Guard
from guardq.request import Host, Request
from guardq.verdict import Reason, Verdict
from guardq_worker.guards.base import Ruling
from guardq_worker.openclaw.call_identity import call_identity
from guardq_worker.policy.exceptions import DIGEST_CHARS

# Each table's values, by its name in the file: ("web",), ("owner", "web") or ("agents", "main", "web").
Sections: TypeAlias = Mapping[tuple[str, ...], Mapping[str, Any]]


def governed(section: Mapping[str, Any]) -> dict[str, str]:
    """Each key that a section decides, and by which of its own."""
    # Or a weaker layer's `warn_threshold` would hide this one's `sensitivity`.
    implied = {"warn_threshold": "sensitivity"} if "sensitivity" in section else {}
    return implied | {key: key for key in section}


@dataclass(frozen=True)
class FleetPolicy:
    allowed_phrases: tuple[str, ...] = ()
    sections: Sections = field(default_factory=dict)
    # By guard: each allowed digest, with the rules that it may break.
    allowed: Mapping[Guard, Mapping[str, frozenset[str]]] = field(default_factory=dict)
    allowed_hosts: tuple[str, ...] = ()
    protected: tuple[str, ...] = ()  # the file and its key
    redis_ports: tuple[int, ...] = ()
    key: bytes | None = field(default=None, repr=False)
    fingerprint: str = ""  # the same on workers that would judge alike

    def sections_for(self, request: Request) -> Iterator[tuple[tuple[str, ...], Mapping[str, Any]]]:
        """Those that hold for this request, the strongest last."""
        guard = request.guard
        for name in (
            (guard,),
            ("gateways", request.gateway, guard),
            ("agents", request.agent_id or "", guard),
            ("owner", guard) if request.owner else (),
            ("senders", request.sender or "", guard),
        ):
            if section := self.sections.get(name):
                yield name, section

    def apply(self, request: Request) -> Request:
        """The request with the file's values in place of the gateway's."""
        values: dict[str, Any] = {}
        for _, section in self.sections_for(request) if self.sections else ():
            values |= {key: section.get(key) for key in governed(section)}
        if self.allowed_hosts and request.guard is Guard.WEB:
            listed = values.get("allowed_hosts", request.policy.allowed_hosts)
            values["allowed_hosts"] = (*listed, *self.allowed_hosts)
        changes: dict[str, Any] = {"policy": request.policy.model_copy(update=values)} if values else {}
        if closed := self._closed_to(request):
            changes["host"] = (request.host or Host()).model_copy(update=closed)
        return request.model_copy(update=changes) if changes else request

    def _closed_to(self, request: Request) -> dict[str, Any]:
        """What the guard must keep the agent from, which only the worker knows of."""
        host = request.host
        if self.protected and request.guard in (Guard.FILE, Guard.COMMAND):
            return {"protected": (*(host.protected if host else ()), *self.protected)}
        if self.redis_ports and request.guard is Guard.NETWORK:
            return {"ports": (*(host.ports if host else ()), *self.redis_ports)}
        return {}

    def excuses(self, request: Request, text: str) -> bool:
        """Whether this very part of a text was allowed. The other parts are scored as ever."""
        allowed = self.allowed.get(request.guard)
        return allowed is not None and self._digest(text) in allowed

    def after_exceptions(self, request: Request, ruling: Ruling) -> Ruling:
        """A pass, if this very call was allowed to break each rule that it breaks."""
        if ruling.breaches and (allowed := self.allowed.get(request.guard)):
            rules = allowed.get(self._call_digest(request), frozenset())
            if all(breach.rule in rules for breach in ruling.breaches):
                return Ruling(Reason.CLEAN, "An exception in the policy file allows this.", ruling.paths)
        return ruling

    def digests(self, request: Request, verdict: Verdict, flagged: Sequence[str]) -> tuple[str, ...]:
        """What an exception would have to name, to pass this verdict."""
        if self.key and verdict.breaches:
            return (self._call_digest(request),)
        if self.key and verdict.reason is Reason.INJECTION:
            return tuple(map(self._digest, list(dict.fromkeys(flagged))[:MAX_LISTED]))
        return ()

    def _call_digest(self, request: Request) -> str:
        # A relative path means something else in another folder.
        return self._digest(
            json.dumps([call_identity(request.payload), request.host and request.host.cwd], sort_keys=True)
        )

    def _digest(self, text: str) -> str:
        if not self.key:
            return ""
        return hmac.digest(self.key, text.encode(errors="surrogatepass"), "sha256").hex()[:DIGEST_CHARS]
