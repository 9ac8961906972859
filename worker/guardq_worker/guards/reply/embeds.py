"""Pictures and embeds that would load from a host which is not allowed."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase

from guardq_worker.guards.addresses import canonical_host
from guardq_worker.guards.reply.leak import Leak
from guardq_worker.guards.reply.markdown import embeds_in

_IGNORED = re.compile(r"\A[\x00-\x20]+|[\t\r\n]")  # by a browser
_AUTHORITY = re.compile(r"(?:(?:https?|ftp|wss?):/*|(?!file:///)(?:[a-z][a-z0-9+.-]*:)?//+)([^/?#]*)", re.I)
_PORT = re.compile(r":\d*\Z")


def remote_embeds(text: str, allowed_hosts: tuple[str, ...]) -> Iterator[Leak]:
    for embed in embeds_in(text):
        if not all(_is_allowed(url, allowed_hosts) for url in embed.urls):
            yield Leak(
                embed.start, embed.end, "reply.embed", "a picture or embed from a host that is not allowed"
            )


def _is_allowed(url: str, allowed_hosts: tuple[str, ...]) -> bool:
    url = _IGNORED.sub("", url)
    # A browser takes a backslash for a slash, unless a renderer has escaped it first.
    for spelling in {url, url.replace("\\", "/")}:
        if authority := _AUTHORITY.match(spelling):
            try:
                host = canonical_host(_PORT.sub("", authority[1].rpartition("@")[2]))
            except ValueError:
                return False
            if not any(fnmatchcase(host, _glob(allowed)) for allowed in allowed_hosts):
                return False
    return True


def _glob(allowed: str) -> str:
    try:
        return canonical_host(allowed)
    except ValueError:
        return allowed.lower()
