"""HTTP to OpenRouter, with every failure of the transport turned into one of ours."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx
from socksio import SOCKSError

from guardq.verdict import Reason
from guardq_worker.detectors.openrouter.reply import MAX_ATTEMPTS, Failure, parse
from guardq_worker.errors import SetupError

DEFAULT_BASE_URL = "https://openrouter.ai/api/v1"
_CONNECT_SECONDS = 3.0
_MAX_REPLY_BYTES = 1_000_000


class Connections:
    """One httpx client for each call in flight. A shared pool costs the square of its size on every call."""

    def __init__(self, base_url: str, api_key: str) -> None:
        self._base_url = _checked_url(base_url)
        self._headers = {
            "Authorization": f"Bearer {_checked_key(api_key)}",
            "Content-Type": "application/json",
        }
        self._tls = httpx.create_ssl_context()
        self._all: list[httpx.AsyncClient] = []
        try:
            self._idle = [self._new_client()]
        except (ValueError, httpx.InvalidURL):  # its message can hold the proxy's password
            raise SetupError(
                "The proxy in HTTPS_PROXY, HTTP_PROXY or ALL_PROXY cannot be used. "
                "Its address must start with http://, https://, socks5:// or socks5h://."
            ) from None

    async def exchange(
        self, method: str, path: str, content: bytes | None = None
    ) -> tuple[int, str | None, dict[str, Any]]:
        """The status, the Retry-After header and the reply."""
        body = bytearray()
        try:
            with self._client() as client:
                async with client.stream(method, path, content=content) as response:
                    async for chunk in response.aiter_bytes():
                        body += chunk
                        if len(body) > _MAX_REPLY_BYTES:
                            raise Failure(Reason.DETECTOR_ERROR, "OpenRouter's answer was far too long.")
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError, SOCKSError) as error:
            untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            detail = (
                "OpenRouter's TLS certificate is not trusted." if untrusted else "Cannot reach OpenRouter."
            )
            raise Failure(Reason.DETECTOR_UNAVAILABLE, detail, MAX_ATTEMPTS) from None
        except (httpx.HTTPError, OSError):
            raise Failure(
                Reason.DETECTOR_ERROR, "The connection to OpenRouter broke.", MAX_ATTEMPTS
            ) from None
        return response.status_code, response.headers.get("Retry-After"), parse(bytes(body))

    async def close(self) -> None:
        for client in self._all:
            await client.aclose()

    @contextmanager
    def _client(self) -> Iterator[httpx.AsyncClient]:
        client = self._idle.pop() if self._idle else self._new_client()
        try:
            yield client
        finally:
            self._idle.append(client)

    def _new_client(self) -> httpx.AsyncClient:
        client = httpx.AsyncClient(
            base_url=self._base_url,
            headers=self._headers,
            verify=self._tls,
            timeout=httpx.Timeout(None, connect=_CONNECT_SECONDS),
            limits=httpx.Limits(max_keepalive_connections=2, keepalive_expiry=30),
        )
        self._all.append(client)
        return client


def _checked_key(api_key: str) -> str:
    key = api_key.strip()
    if not key:
        raise SetupError("The openrouter detector needs OPENROUTER_API_KEY. Set it, or use --model mini.")
    if not (key.isascii() and key.isprintable()) or " " in key:
        raise SetupError("OPENROUTER_API_KEY holds a space or a character that no key has. Copy it again.")
    return key


def _checked_url(base_url: str) -> httpx.URL:
    try:
        url = httpx.URL(base_url.strip())
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host:
        raise SetupError(f"OPENROUTER_BASE_URL must be an address like {DEFAULT_BASE_URL}.")
    return url
