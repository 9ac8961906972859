"""Judges destinations against the allowlist and the address rules."""

import asyncio
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from guardq.request import Request
from guardq.verdict import Guard, Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards import addresses
from guardq_worker.guards.addresses import Range, Resolver, canonical_host, is_in, is_loopback, is_public
from guardq_worker.guards.rules import catalog
from guardq_worker.guards.rules.catalog import Rule
from guardq_worker.guards.rules.findings import Finding, rules_off
from guardq_worker.guards.rules.globs import Globs, alternatives
from guardq_worker.guards.rules.patterns import Allowance, Matcher
from guardq_worker.shell.script import UNKNOWN, origin_of

# Redis, Sentinel and OpenClaw's gateway, as they are installed. 0 is a port that cannot be known.
_SERVICE_PORTS = (0, 6379, 26379, 18789)
_ADDRESS = re.compile(r"(?:([a-z][a-z0-9+.-]*+):/++)?([^/?#]*+)", re.IGNORECASE)
_PORT = re.compile(r":([0-9]*)\Z")
_SCHEME_PORTS = {"": 80, "http": 80, "ws": 80, "https": 443, "wss": 443}


class _Location(NamedTuple):
    host: str
    port: int | None


class _Allowlist(NamedTuple):
    locations: frozenset[_Location]  # with no port, any port
    globs: Globs
    ranges: list[Range]
    everything: bool


class Domains:
    def __init__(self, request: Request, *, loopback: bool) -> None:
        """`loopback` opens this machine's own servers, but for Redis and the gateway."""
        policy = request.policy
        base = policy.allowed_domains
        if base is None:
            base = Guard.NETWORK.default("allowed_domains")
        self._allowlist = allowlist((*base, *_agent_domains(request)))
        self._block_direct_ip = policy.block_direct_ip
        self._off = rules_off(policy)
        self._loopback = loopback
        self._closed_ports = _SERVICE_PORTS + (request.host.ports if request.host else ())
        self._matcher = Matcher()
        self.names: dict[str, tuple[str, ...]] = {}  # the allowed names, each with where it was typed

    def is_open_loopback(self, address: str) -> bool:
        location = _location(address) if self._loopback else None
        return isinstance(location, _Location) and is_loopback(location.host)

    def broken_by(self, address: str, typed: tuple[str, ...]) -> Iterator[Rule]:
        """`address` is a URL, or a host with or without a user, a port and a path."""
        location = _location(address)
        if isinstance(location, Rule):
            yield location
            return
        host, allowed = location.host, self._allowlist
        ip = addresses.ip_literal(host) if host[-1].isdigit() or ":" in host else None
        listed = location in allowed.locations or (host, None) in allowed.locations
        listed = listed or (ip is not None and is_in(ip, allowed.ranges))
        globs = [] if listed else allowed.globs.matching([host], self._matcher)
        if is_loopback(host):
            if listed or any(glob.lower().endswith(".localhost") for glob in globs):
                return
            if self._loopback or catalog.LOCAL_ADDRESS.id in self._off:
                yield from [catalog.SERVICE_PORT] * (location.port in self._closed_ports)
                if self._loopback or ip is None:
                    return
            if ip is None:
                yield catalog.LOCAL_ADDRESS
                return
        if ip is not None and self._block_direct_ip:
            yield catalog.DIRECT_IP
        unlisted = not (listed or globs or allowed.everything)
        if unlisted:
            yield catalog.UNLISTED_HOST
        if ip is not None:
            yield from [catalog.LOCAL_ADDRESS] * (not listed and not is_public(ip))
        elif addresses.is_local_name(host) and not (listed or globs):
            yield catalog.LOCAL_ADDRESS
        elif (
            not unlisted or catalog.UNLISTED_HOST.id in self._off
        ):  # a look-up of any other could leak its name
            self.names.setdefault(host, typed)

    async def resolved(self, timeout_ms: int, resolver: Resolver) -> list[Finding]:
        async def broken(name: str) -> Rule | None:
            try:
                async with asyncio.timeout(timeout_ms / 1000):
                    ips = [ip_address(found.partition("%")[0]) for found in await resolver(name)]
            except TimeoutError:
                message = (
                    f"The host was not resolved within {timeout_ms} ms. Try again, or raise dnsTimeoutMs."
                )
                return catalog.UNRESOLVED_HOST._replace(message=message)
            except (OSError, ValueError):
                ips = []
            if not all(is_public(ip) or is_in(ip, self._allowlist.ranges) for ip in ips):
                return catalog.PRIVATE_ANSWER
            return None if ips else catalog.UNRESOLVED_HOST

        rules = await asyncio.gather(*map(broken, self.names))
        return [Finding(rule, typed) for rule, typed in zip(rules, self.names.values(), strict=True) if rule]


def _location(address: str) -> _Location | Rule:
    parts = _ADDRESS.match(address.strip())
    scheme, authority = parts.groups("") if parts else ("", "")
    user, _, location = authority.rpartition("@")
    # A token from the environment may stand before the @. A command's output may not: it could hold a slash.
    if UNKNOWN in location or (UNKNOWN in user and origin_of(address)):
        return catalog.UNKNOWN_HOST
    if re.search(r"[\\\s{]", user + location) or "@" in user:  # programs disagree on where such a host is
        return catalog.MALFORMED_ADDRESS
    try:
        host, port = _host_and_port(location)
    except ValueError:
        return catalog.MALFORMED_ADDRESS
    return _Location(host, _SCHEME_PORTS.get(scheme.lower()) if port is None else port)


def _host_and_port(text: str) -> _Location:
    bare_ipv6 = text.count(":") > 1 and "[" not in text
    if bare_ipv6 or not (port := _PORT.search(text)):
        return _Location(canonical_host(text), None)
    # Some programs let a port wrap round.
    return _Location(canonical_host(text[: port.start()]), int(port[1][-40:]) % 65536 if port[1] else None)


def _agent_domains(request: Request) -> list[str]:
    extra = request.policy.agent_overrides.get(request.agent_id or "", [])
    if not isinstance(extra, list) or not all(isinstance(each, str) for each in extra):
        raise CannotJudge(Reason.BAD_REQUEST, "Each entry of agentOverrides must be a list of domains.")
    return [str(each) for each in extra]


@lru_cache(maxsize=128)
def allowlist(patterns: tuple[str, ...]) -> _Allowlist:
    locations, globs, ranges, allowance = set(), [], [], Allowance()
    try:
        for pattern in map(str.strip, patterns):
            allowance.check()
            if network := addresses.address_range(pattern):
                ranges.append(network)
                continue
            with suppress(ValueError):
                locations.add(_host_and_port(pattern))
                continue
            globs += alternatives(pattern.removesuffix("."))
        narrow = [glob for glob in globs if glob.strip("*")]
        compiled = Globs({glob: [glob] for glob in narrow}, allowance, ignore_case=True)
        return _Allowlist(frozenset(locations), compiled, ranges, narrow != globs)
    except ValueError as error:
        raise CannotJudge(Reason.BAD_REQUEST, f"An entry of allowedDomains is not valid: {error}.") from None
