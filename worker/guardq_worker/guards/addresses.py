"""The address rules: which hosts are on the public internet, however they are spelled."""

import asyncio
import re
import socket
import unicodedata
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import TypeAlias
from urllib.parse import unquote

from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge

Ip: TypeAlias = IPv4Address | IPv6Address
Range: TypeAlias = IPv4Network | IPv6Network
# A name's addresses. Raises OSError if it has none.
Resolver: TypeAlias = Callable[[str], Awaitable[Sequence[str]]]

# Listed here because `is_global` differs between Python's patch releases.
_RESERVED = tuple(
    ip_network(network)
    for network in (
        *("0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12"),
        *("192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "192.168.0.0/16", "198.18.0.0/15"),
        *("198.51.100.0/24", "203.0.113.0/24", "224.0.0.0/3"),
        "168.63.129.16/32",  # Azure's host agent
        *("2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20"),
    )
)
_GLOBAL_UNICAST = ip_network("2000::/3")
_NAT64 = ip_network("64:ff9b::/96")
_LOCAL_SUFFIXES = (".localhost", ".localdomain", ".local", ".internal", ".home.arpa")
_LOCAL_NAMES = frozenset({"ip6-localhost", "ip6-loopback", "localhost4", "localhost6"})
_NUMBER = re.compile(r"0x[0-9a-f]*|[0-9]+")
_NAME = re.compile(r"[a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*")
_URL = re.compile(
    r"(?P<scheme>[a-z][a-z0-9+.-]*):(?P<slashes>/*)(?P<authority>[^/?#]*)(?P<rest>.*)", re.I | re.S
)
_HOST_AND_PORT = re.compile(r"(\[[^\]]*\]|[^:\[\]]*)(?::([0-9]{0,5}))?")
_DEFAULT_PORTS = {"http": 80, "https": 443}
_MAX_URL_CHARS = 16_384
_RANGE = re.compile(r"(?:[0-9.]++|[0-9a-f.]*+:[0-9a-f:.]*+)/[0-9]++", re.IGNORECASE)

_PRIVATE_LITERAL = "The address is in a private or reserved range."
_LOCAL_NAME = "The address names this machine or its local network."
_PRIVATE_ANSWER = "The address's host name resolves to a private or reserved range."
# The refusals that an entry for the address's own host would lift.
PRIVATE_ADDRESS_DETAILS = (_PRIVATE_LITERAL, _LOCAL_NAME, _PRIVATE_ANSWER)


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str  # as `canonical_host` gives it
    port: int
    target: str = field(repr=False)  # the path and the query


def canonical_host(host: str) -> str:
    """One spelling for each host: an IP address in its usual form, or a lower-case ASCII name.

    Raises ValueError if it is neither.
    """
    if len(host) > 1024:
        raise ValueError("the host is too long")
    if ":" in host:
        return str(IPv6Address(host.removeprefix("[").removesuffix("]").partition("%")[0]))
    name = unicodedata.normalize("NFKC", unquote(host)).lower().replace("。", ".")
    name = name if name.isascii() else "".join(c for c in name if unicodedata.category(c) != "Cf")
    name = name.removesuffix(".")
    if not name.isascii():
        import httpx  # slow to load, and every command imports this module

        try:
            name = httpx.URL(scheme="http", host=name).raw_host.decode()
        except httpx.InvalidURL:
            raise ValueError("the host is not a valid name") from None
    if not _NAME.fullmatch(name) or len(name) > 253:
        raise ValueError("the host is not a valid name")
    labels = name.split(".")
    return str(_ipv4(labels)) if _NUMBER.fullmatch(labels[-1]) else name


def _ipv4(labels: list[str]) -> IPv4Address:
    """As browsers and inet_aton read it: decimal, octal or hex, with the last number filling the rest."""
    if len(labels) > 4 or not all(map(_NUMBER.fullmatch, labels)):
        raise ValueError("the host is not a valid IP address")
    *leading, last = (
        int(label[2:] or "0", 16) if label.startswith("0x") else int(label, 8 if label[0] == "0" else 10)
        for label in labels
    )
    if any(number > 255 for number in leading) or last >= 256 ** (4 - len(leading)):
        raise ValueError("the host is not a valid IP address")
    return IPv4Address(sum(number << (24 - 8 * index) for index, number in enumerate(leading)) + last)


def ip_literal(host: str) -> Ip | None:
    """The IP address that a host spells in any notation, or None for anything else."""
    try:
        return ip_address(canonical_host(host))
    except ValueError:
        return None


def is_public(ip: Ip) -> bool:
    if isinstance(ip, IPv6Address):
        if ip.ipv4_mapped or ip in _NAT64:
            return is_public(IPv4Address(int(ip) & 0xFFFFFFFF))
        if ip not in _GLOBAL_UNICAST:
            return False
    return not any(ip in network for network in _RESERVED)


def address_range(entry: str) -> Range | None:
    """The range that an entry such as `198.18.0.0/15` spells. Raises ValueError if it only looks like one."""
    if not _RANGE.fullmatch(entry := entry.strip()):
        return None
    try:
        return ip_network(entry, strict=False)
    except ValueError:
        raise ValueError(f"{entry[:60]} is not an address range") from None


def is_in(ip: Ip, ranges: Sequence[Range]) -> bool:
    return any(_unmapped(ip) in each for each in ranges)


def is_loopback(host: str) -> bool:
    """Whether a canonical host is this machine. Connecting to 0.0.0.0 reaches it too."""
    if not (host[-1].isdigit() or ":" in host) or (ip := ip_literal(host)) is None:
        return f".{host}".endswith(".localhost")
    return _unmapped(ip).is_loopback or ip.is_unspecified


def _unmapped(ip: Ip) -> Ip:
    return ip.ipv4_mapped or ip if isinstance(ip, IPv6Address) else ip


def is_local_name(host: str) -> bool:
    """Whether a canonical name means this machine or its own network, whatever DNS says."""
    return host in _LOCAL_NAMES or f".{host}".endswith(_LOCAL_SUFFIXES)


@cache
def _lookup_threads() -> ThreadPoolExecutor:
    # A stalled look-up cannot be cancelled, and must not use up the threads that other work needs.
    return ThreadPoolExecutor(32, thread_name_prefix="guardq-dns")


async def system_resolver(name: str) -> list[str]:
    found = await asyncio.get_running_loop().run_in_executor(
        _lookup_threads(), socket.getaddrinfo, name, None, socket.AF_UNSPEC, socket.SOCK_STREAM
    )
    return list(dict.fromkeys(str(entry[4][0]) for entry in found))


def check_url(url: str, allowed_hosts: Sequence[str] = ()) -> Address:
    """Applies every rule that needs no look-up. Raises CannotJudge with `url_refused`."""
    address = _parse(url)
    if not is_allowed(address, allowed_hosts):
        ip = ip_literal(address.host)
        if ip is not None and not is_public(ip):
            raise _refused(_PRIVATE_LITERAL)
        if is_local_name(address.host):
            raise _refused(_LOCAL_NAME)
    return address


async def resolve_checked(address: Address, allowed_hosts: Sequence[str], resolver: Resolver) -> list[Ip]:
    """Where it is safe to connect for an address that `check_url` gave. One private answer refuses all."""
    if (literal := ip_literal(address.host)) is not None:
        return [literal]
    try:
        ips = [ip_address(found.partition("%")[0]) for found in await resolver(address.host)]
    except (OSError, ValueError):
        ips = []
    if not ips:
        raise CannotJudge(Reason.FETCH_FAILED, "The address's host name does not resolve.")
    if not all(is_public(ip) or is_in(ip, _ranges(tuple(allowed_hosts))) for ip in ips) and not is_allowed(
        address, allowed_hosts
    ):
        raise _refused(_PRIVATE_ANSWER)
    return ips


def _parse(url: str) -> Address:
    if len(url) > _MAX_URL_CHARS:
        raise _refused(f"The address is longer than {_MAX_URL_CHARS:,} characters.")
    parts = _URL.fullmatch(url.strip())
    if not parts or (scheme := parts["scheme"].lower()) not in _DEFAULT_PORTS:
        raise _refused("Only http and https addresses are allowed.")
    authority = parts["authority"]
    location = _HOST_AND_PORT.fullmatch(authority.rpartition("@")[2])
    # Parsers disagree about where the host is in these, and the agent's tool has its own parser.
    if not location or parts["slashes"] != "//" or re.search(r"[\\\s\x00-\x1f]", authority):
        raise _refused("The address is malformed.")
    port = int(location[2] or _DEFAULT_PORTS[scheme])
    if not 0 < port < 65536:
        raise _refused("The address has an invalid port.")
    try:
        host = canonical_host(location[1])
    except ValueError:
        raise _refused("The address has an invalid host.") from None
    target = parts["rest"].partition("#")[0]
    return Address(scheme, host, port, target if target.startswith("/") else f"/{target}")


def is_allowed(address: Address, allowed_hosts: Sequence[str]) -> bool:
    """An entry is a host, `host:port`, `*.domain` or a range. One that is none of these allows nothing."""
    if (ranges := _ranges(tuple(allowed_hosts))) and (ip := ip_literal(address.host)) and is_in(ip, ranges):
        return True
    for entry in allowed_hosts:
        location = _HOST_AND_PORT.fullmatch(entry.strip())
        host, port = location.groups() if location else (entry, None)  # a bare IPv6 address has no port
        try:
            allowed = canonical_host(host.removeprefix("*."))
        except ValueError:
            continue
        named = address.host.endswith(f".{allowed}") if host.startswith("*.") else address.host == allowed
        if named and (not port or int(port) == address.port):
            return True
    return False


@lru_cache(maxsize=64)
def _ranges(entries: tuple[str, ...]) -> list[Range]:
    ranges = []
    for entry in entries:
        with suppress(ValueError):
            ranges.append(address_range(entry))
    return [each for each in ranges if each]


def _refused(detail: str) -> CannotJudge:
    return CannotJudge(Reason.URL_REFUSED, detail)
