"""Which dotted names are hosts, and which hosts belong together."""

from contextlib import suppress
from functools import cache

from publicsuffixlist import PublicSuffixList

from guardq_worker.guards.addresses import ip_literal
from guardq_worker.guards.flow.spelling import skeleton

_UNLISTED = frozenset({"example", "test", "invalid", "internal", "local", "localhost", "lan", "corp"})
_USUAL = _UNLISTED - {"local", "test"} | frozenset(
    """
    com net org edu gov mil biz info app xyz top site online club shop tech cloud dev onion icu live pro mobi
    fun website vip buzz
    """.split()  # noqa: SIM905
)
_OBJECTS = frozenset({"self", "this", "cls", "log", "logger", "logging", "console"})  # in code
# Countries' endings that are more often a file's extension or an attribute in code.
_AMBIGUOUS = frozenset("ac am as cc do id in is md mk ml mm mo pl pm ps py rs sh so tf to".split())  # noqa: SIM905
_MAX_HOST_CHARS = 253


@cache
def _suffixes() -> PublicSuffixList:
    return PublicSuffixList()


@cache
def _listed() -> PublicSuffixList:
    return PublicSuffixList(accept_unknown=False, only_icann=True)


def canonical(host: str) -> str:
    """An IP address in its usual form, or a name in Unicode without its www."""
    host = host.strip(".")
    if (host[:1].isdigit() or host[:1] == "[") and (ip := ip_literal(host)):
        return str(ip)
    if "xn--" in host.lower() and len(host) <= _MAX_HOST_CHARS:
        with suppress(UnicodeError):
            host = host.lower().encode("ascii").decode("idna")
    return host[4:] if host[:4].lower() == "www." and "." in host[4:] else host


def has_known_ending(name: str) -> bool:
    ending = skeleton(name.rpartition(".")[2])
    return ending in _UNLISTED or any(_listed().publicsuffix(f"{label}.{ending}") for label in ("a", "co"))


def is_surely_a_host(name: str) -> bool:
    """Unlike `notes.md` or `user.name`, which could be one."""
    ending = skeleton(name.rpartition(".")[2])
    if name.partition(".")[0] in _OBJECTS and name.count(".") == 1:
        return False
    return ending in _USUAL or (len(ending) == 2 and ending not in _AMBIGUOUS)


def lineage(host: str) -> list[str]:
    """The host, and each parent down to the name that someone registered."""
    if ":" in host or host.rpartition(".")[2].isdigit():
        return [host]
    site = _suffixes().privatesuffix(host[-_MAX_HOST_CHARS:].lstrip("."))
    if not site:
        return [host]
    labels = host.split(".")
    sizes = range(min(len(labels) - 1, 6), site.count("."), -1)
    return [host, *(".".join(labels[-size:]) for size in sizes)]
