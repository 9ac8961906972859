"""Judges one destination against the allowlist and the address rules."""

import asyncio
import re
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from guardq.request import Request
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.addresses import Resolver, canonical_host, ip_literal, is_local_name, is_public
from guardq_worker.guards.base import Ruling
from guardq_worker.guards.rules.globs import Globs, alternatives
from guardq_worker.guards.rules.patterns import Allowance, Matcher
from guardq_worker.shell.script import UNKNOWN, origin_of

DEFAULT_DOMAINS = ("github.com", "*.github.com", "api.anthropic.com")

_ADDRESS = re.compile(r"(?:([a-z][a-z0-9+.-]*+):/++)?([^/?#]*+)", re.IGNORECASE)
_PORT = re.compile(r":[0-9]*\Z")

MALFORMED = Ruling(Reason.RULE, "Rule address: An address is malformed. Give a plain http or https URL.")
_UNKNOWN = Ruling(
    Reason.RULE,
    "Rule address: The destination cannot be known before the command runs. "
    "Write the host out, without variables, lists in files or rerouting options.",
)
_LOCAL = Ruling(
    Reason.RULE,
    "Rule local_address: This machine and its private network are out of reach. Use a public host.",
)
_DIRECT_IP = Ruling(Reason.RULE, "Rule blockDirectIp: IP addresses are blocked. Use an allowed domain name.")
_NOT_ALLOWED = Ruling(
    Reason.RULE,
    "Rule allowedDomains: The host is not on the allowlist. Use one that is, or ask the operator to add it.",
)


class _Allowlist(NamedTuple):
    hosts: frozenset[str]
    globs: Globs
    everything: bool


class Domains:
    def __init__(self, request: Request) -> None:
        policy = request.policy
        base = DEFAULT_DOMAINS if policy.allowed_domains is None else policy.allowed_domains
        self._allowlist = _allowlist((*base, *_agent_domains(request)))
        self._block_direct_ip = policy.block_direct_ip
        self._matcher = Matcher()
        self.names: dict[str, None] = {}  # the allowed names that have been asked about

    def refusal(self, address: str) -> Ruling | None:
        """`address` is a URL, or a host with or without a user, a port and a path."""
        host = _host(address)
        if isinstance(host, Ruling):
            return host
        if f".{host}".endswith(".localhost"):
            return _LOCAL
        ip = ip_literal(host) if host[-1].isdigit() or ":" in host else None
        if ip is not None and self._block_direct_ip:
            return _DIRECT_IP
        allowed = self._allowlist
        named = host in allowed.hosts or allowed.globs.first([host], self._matcher)
        if not named and not allowed.everything:
            return _NOT_ALLOWED
        if ip is not None:
            return None if is_public(ip) or host in allowed.hosts else _LOCAL
        if is_local_name(host) and not named:
            return _LOCAL
        self.names[host] = None
        return None


async def resolution_refusal(names: Collection[str], timeout_ms: int, resolver: Resolver) -> Ruling | None:
    async def addresses(name: str) -> list[bool]:
        try:
            return [is_public(ip_address(found.partition("%")[0])) for found in await resolver(name)]
        except (OSError, ValueError):
            return []

    try:
        async with asyncio.timeout(timeout_ms / 1000):
            answers = await asyncio.gather(*map(addresses, names))
    except TimeoutError:
        cause = f"was not resolved within {timeout_ms} ms. Try again, or raise dnsTimeoutMs"
    else:
        if not all(answers):
            cause = "does not resolve from the worker. Check its spelling"
        elif not all(map(all, answers)):
            cause = "resolves to a private or reserved address. Use a public host"
        else:
            return None
    return Ruling(Reason.RULE, f"Rule resolveDns: The host {cause}.")


def _host(address: str) -> str | Ruling:
    parts = _ADDRESS.match(address.strip())
    user, _, location = (parts[2] if parts else "").rpartition("@")
    # A token from the environment may stand before the @. A command's output may not: it could hold a slash.
    if UNKNOWN in location or (UNKNOWN in user and origin_of(address)):
        return _UNKNOWN
    if re.search(r"[\\\s{]", user + location) or "@" in user:  # programs disagree on where such a host is
        return MALFORMED
    try:
        bare_ipv6 = location.count(":") > 1 and "[" not in location
        return canonical_host(location if bare_ipv6 else _PORT.sub("", location))
    except ValueError:
        return MALFORMED


def _agent_domains(request: Request) -> list[str]:
    extra = request.policy.agent_overrides.get(request.agent_id or "", [])
    if not isinstance(extra, list) or not all(isinstance(each, str) for each in extra):
        raise CannotJudge(Reason.BAD_REQUEST, "Each entry of agentOverrides must be a list of domains.")
    return [str(each) for each in extra]


@lru_cache(maxsize=128)
def _allowlist(patterns: tuple[str, ...]) -> _Allowlist:
    hosts, globs, allowance = set(), [], Allowance()
    try:
        for pattern in patterns:
            allowance.check()
            with suppress(ValueError):
                hosts.add(canonical_host(pattern.strip()))
                continue
            globs += alternatives(pattern.strip().removesuffix("."))
        narrow = [glob for glob in globs if glob.strip("*")]
        return _Allowlist(
            frozenset(hosts),
            Globs({glob: [glob] for glob in narrow}, allowance, ignore_case=True),
            narrow != globs,
        )
    except ValueError as error:
        raise CannotJudge(Reason.BAD_REQUEST, f"An entry of allowedDomains is not valid: {error}.") from None
