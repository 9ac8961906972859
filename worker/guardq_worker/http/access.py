"""Who may call: whoever has the key or, where there is none, programs on this machine."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers

from guardq_worker.http.wire import Refusal


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def refusal_for(headers: Headers, api_key: str | None) -> Refusal | None:
    return _without_the_key(headers, api_key) if api_key else _from_elsewhere(headers)


def _without_the_key(headers: Headers, api_key: str) -> Refusal | None:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    offered = [token.strip() if scheme.lower() == "bearer" else "", headers.get("x-api-key", "")]
    # Starlette reads a header's bytes as Latin-1.
    if any(hmac.compare_digest(key.encode("latin-1"), api_key.encode()) for key in offered):
        return None
    return Refusal(401, "Invalid API key" if any(offered) else "Not authenticated")


def _from_elsewhere(headers: Headers) -> Refusal | None:
    """A web page can make a browser call loopback: by its own name (DNS rebinding), or across sites."""
    host = headers.get("host", "")
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        name = ""
    if not is_loopback(name):
        return Refusal(403, "Without GUARDQ_API_KEY, this server answers only as localhost or 127.0.0.1.")
    own = f"http://{host}"
    if headers.get("origin", own) != own or headers.get("sec-fetch-site") in ("cross-site", "same-site"):
        return Refusal(403, "Without GUARDQ_API_KEY, this server does not answer other sites' pages.")
    return None
