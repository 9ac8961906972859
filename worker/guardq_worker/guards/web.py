"""The `web` guard: addresses, pages and the results of tools that read the web."""

import asyncio
import re
from collections.abc import Mapping, Sequence

from guardq.request import Request
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.addresses import check_url, is_allowed, resolve_checked
from guardq_worker.guards.base import Pending, Reading, Ruling, Texts
from guardq_worker.guards.cloudflare import without_challenge
from guardq_worker.guards.fetch import Fetcher, Page
from guardq_worker.openclaw.calls import tool_call
from guardq_worker.openclaw.payloads import as_object, bad_request
from guardq_worker.openclaw.shown import has_result, is_only_a_call, messages_in, split_off
from guardq_worker.openclaw.tool_results import result_texts
from guardq_worker.text.decoding import decode_html
from guardq_worker.text.markup import page_texts, source_texts

_ONLY_AN_ADDRESS = re.compile(
    r"\s*+(?:[a-z][a-z0-9+.-]*+://|(?:https?|file|data|javascript):(?=\S))\S*+\s*+", re.IGNORECASE
)
_FETCHER = Fetcher()


def read_web(request: Request, fetcher: Fetcher = _FETCHER) -> Reading:
    if isinstance(request.payload, str):
        if _ONLY_AN_ADDRESS.fullmatch(request.payload):
            return _visit(request.payload, request, fetcher, fetch=True)
        return without_challenge(source_texts(request.payload), request.payload)
    payload = as_object(request.payload, "A payload that is not text")
    if has_result(payload) or any(payload.get(key) is not None for key in ("text", "html")):
        return _read_given(payload)
    if "url" in payload:
        url, fetch = _string(payload, "url"), True
    elif (call := tool_call(payload)).tool == "web_fetch":
        url, fetch = _string(call.params, "url"), request.policy.prefetch
    elif call.tool is None and payload.get("content") is None:
        raise bad_request("The payload has no `text`, `html`, `url`, `toolName` or `result`.")
    elif call.tool is None or not is_only_a_call(payload, call.tool):
        return _read_given(payload)
    else:
        return Ruling(Reason.SKIPPED, "This tool is not web_fetch.")
    _, others = split_off(payload, [[url]])
    return _visit(url, request, fetcher, fetch=fetch, beside=result_texts(others))


def _read_given(payload: Mapping[str, object]) -> Texts:
    sources, others = split_off({**payload, "html": None}, messages_in(payload, ("text", "content")))
    texts = [text for source in sources for text in source_texts(source)]
    if payload.get("html") is not None:
        sources.append(_string(payload, "html"))
        texts += page_texts(sources[-1])
    return without_challenge([*texts, *result_texts(others)], "".join(sources))


def _string(holder: Mapping[str, object], key: str) -> str:
    value = holder.get(key)
    if not isinstance(value, str):
        raise bad_request(f"`{key}` must be a string.")
    return value


def _visit(
    url: str, request: Request, fetcher: Fetcher, *, fetch: bool, beside: Sequence[str] = ()
) -> Pending:
    """`beside` are the payload's other texts."""
    allowed_hosts = request.policy.allowed_hosts
    address = check_url(url, allowed_hosts)

    async def check_only() -> Ruling | Texts:
        if not is_allowed(address, allowed_hosts):  # its name may be known only to the gateway
            await resolve_checked(address, allowed_hosts, fetcher.resolver)
        return Texts(tuple(beside)) if beside else Ruling(Reason.CLEAN, "The address is allowed.")

    async def fetch_and_read() -> Texts:
        page = await asyncio.to_thread(_read_page, await fetcher.fetch(url, allowed_hosts))
        return Texts((*page.texts, *beside), page.note)

    return Pending(fetch_and_read if fetch else check_only)


def _read_page(page: Page) -> Texts:
    try:
        source = decode_html(page.body, page.content_type)
    except ValueError as error:
        raise CannotJudge(Reason.FETCH_FAILED, f"The page cannot be scanned: {error}.") from None
    is_html = "html" in (page.content_type or "").partition(";")[0].lower()
    texts = page_texts(source) if is_html else source_texts(source)
    reading = without_challenge(texts, source, declared=page.challenged)
    # An error page says nothing of the page that the agent would get.
    if page.status >= 300 and reading.note is None:
        raise CannotJudge(Reason.FETCH_FAILED, f"The server answered with HTTP status {page.status}.")
    return reading
