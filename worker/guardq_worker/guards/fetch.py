"""Fetch a page from the very address that was checked, within the limits."""

import ssl
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from urllib.parse import urljoin

import httpx

from guardq.limits import MAX_PAGE_BYTES, MAX_REDIRECTS, PAGE_TOO_LARGE
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.addresses import Address, Ip, Resolver, check_url, resolve_checked, system_resolver

_REDIRECTS = frozenset({301, 302, 303, 307, 308})
_HEADERS = {
    "User-Agent": "Mozilla/5.0 (compatible; guardq)",
    "Accept": "text/html,application/xhtml+xml,text/*;q=0.9,*/*;q=0.8",
    "Accept-Encoding": "gzip",
}
# Only so that one dead address leaves time for the next. The request's deadline bounds the whole.
_CONNECT_SECONDS = 3.0


@dataclass(frozen=True)
class Page:
    body: bytes = field(repr=False)
    content_type: str | None
    status: int
    challenged: bool  # Cloudflare says that this is its challenge, not the page


@cache
def _tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _direct_transport() -> httpx.AsyncBaseTransport:
    # A bare transport, unlike a client, takes no proxy from the environment and logs no address.
    return httpx.AsyncHTTPTransport(verify=_tls())


@dataclass(frozen=True)
class Fetcher:
    resolver: Resolver = system_resolver
    transport: Callable[[], httpx.AsyncBaseTransport] = _direct_transport

    async def fetch(self, url: str, allowed_hosts: Sequence[str]) -> Page:
        """Raises CannotJudge for a refused address, and for a page that is broken or too large."""
        for hop in range(MAX_REDIRECTS + 1):
            try:
                address = check_url(url, allowed_hosts)
                ips = await resolve_checked(address, allowed_hosts, self.resolver)
            except CannotJudge as error:
                raise CannotJudge(error.reason, "The page redirects. " * bool(hop) + str(error)) from None
            try:
                # A new transport for each hop: a pooled connection was verified for another name.
                async with self.transport() as transport:
                    response = await _get(transport, address, ips)
                    if response.status_code not in _REDIRECTS or "location" not in response.headers:
                        return await _read(response)
                    url = urljoin(url, response.headers["location"])
            except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, zlib.error) as error:
                raise _failed(_cause(error)) from None
        raise _failed(f"it redirects more than {MAX_REDIRECTS} times")


async def _get(transport: httpx.AsyncBaseTransport, address: Address, ips: list[Ip]) -> httpx.Response:
    for ip in ips[:-1]:
        try:
            return await transport.handle_async_request(_request(address, ip, _CONNECT_SECONDS))
        except (httpx.ConnectError, httpx.ConnectTimeout):
            continue
    return await transport.handle_async_request(_request(address, ips[-1], None))


def _request(address: Address, ip: Ip, connect_seconds: float | None) -> httpx.Request:
    host = f"[{address.host}]" if ":" in address.host else address.host
    named = httpx.URL(f"{address.scheme}://{host}:{address.port}{address.target}")
    return httpx.Request(
        "GET",
        named.copy_with(host=str(ip)),
        headers={"Host": named.netloc.decode(), **_HEADERS},
        extensions={"sni_hostname": address.host, "timeout": {"connect": connect_seconds}},
    )


async def _read(response: httpx.Response) -> Page:
    encoding = response.headers.get("content-encoding", "").strip().lower()
    if encoding not in ("", "identity", "gzip", "x-gzip", "deflate"):
        raise _failed("it is compressed in a way that was not asked for")
    if int(response.headers.get("content-length", 0)) > MAX_PAGE_BYTES:
        raise CannotJudge(Reason.TOO_LARGE, PAGE_TOO_LARGE)
    body = bytearray()
    async for chunk in response.aiter_raw():
        body += chunk
        if len(body) > MAX_PAGE_BYTES:
            raise CannotJudge(Reason.TOO_LARGE, PAGE_TOO_LARGE)
    return Page(
        bytes(body) if encoding in ("", "identity") else _inflate(bytes(body)),
        response.headers.get("content-type"),
        response.status_code,
        challenged="cf-mitigated" in response.headers,
    )


def _inflate(data: bytes) -> bytes:
    """Every member of the stream, never holding more than the limit. httpx's own decoder has no limit."""
    body = b""
    for _ in range(64):
        if not data:
            return body
        has_header = data.startswith(b"\x1f\x8b") or (
            data[0] & 15 == 8 and int.from_bytes(data[:2]) % 31 == 0
        )
        inflater = zlib.decompressobj(32 + zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)
        body += inflater.decompress(data, MAX_PAGE_BYTES + 1 - len(body))
        if len(body) > MAX_PAGE_BYTES:
            raise CannotJudge(Reason.TOO_LARGE, PAGE_TOO_LARGE)
        if not inflater.eof:
            break
        data = inflater.unused_data
    raise zlib.error


def _cause(error: BaseException) -> str:
    """In our own words: a library's message can quote what the server sent."""
    if isinstance(error, zlib.error):
        return "its compressed body is broken"
    if isinstance(error, httpx.ConnectError):
        untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
        return "its TLS certificate is not trusted" if untrusted else "the connection failed"
    if isinstance(error, httpx.InvalidURL):
        return "its address is malformed"
    return "the server's answer was broken or cut short"


def _failed(cause: str) -> CannotJudge:
    return CannotJudge(Reason.FETCH_FAILED, f"The page could not be fetched: {cause}.")
