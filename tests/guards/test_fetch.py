"""Fetching, from a scripted transport and from a server that the test starts on loopback."""

import asyncio
import gzip
import ssl
import zlib
from contextlib import suppress
from functools import partial
from ipaddress import ip_address

import httpx
import pytest
import trustme
from hypothesis import given, settings
from hypothesis import strategies as st

from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.cloudflare import NOTE
from guardq_worker.guards.fetch import Fetcher
from guardq_worker.guards.web import read_web
from tests.guards.reading import read, refusal, scored
from tests.support.loopback_http import Handler, LoopbackServer
from tests.text.disguises import ATTACK

PUBLIC, OTHER = "93.184.216.34", "93.184.216.35"
HTML = {"Content-Type": "text/html"}
URL = "http://example.com/"


def answer(body=b"<p>Hello</p>", status=200, headers=HTML):
    return httpx.Response(status, headers=headers, stream=httpx.ByteStream(body))


def redirect(location):
    return answer(b"", 302, {"Location": location})


class Web:
    """Answers each request from a list. No connection is made."""

    def __init__(self, *answers, names=None):
        self.answers, self.requests, self.lookups = list(answers), [], []
        self.names = names or {"example.com": [PUBLIC]}
        self.reader = partial(
            read_web, fetcher=Fetcher(self._resolve, lambda: httpx.MockTransport(self._answer))
        )

    async def _resolve(self, name):
        self.lookups.append(name)
        if name not in self.names:
            raise OSError
        return self.names[name]

    def _answer(self, request):
        self.requests.append(request)
        if isinstance(reply := self.answers.pop(0), Exception):
            raise reply
        return reply


@pytest.mark.parametrize("payload", [URL, {"url": URL}, {"toolName": "web_fetch", "params": {"url": URL}}])
def test_an_address_is_fetched_and_its_page_is_read(payload):
    assert (
        scored(Web(answer(f"<title>{ATTACK}</title><p>Hello".encode())).reader, payload) == f"{ATTACK} Hello"
    )


def test_the_connection_goes_to_the_address_that_was_checked():
    web = Web(answer())
    read(web.reader, "https://ann:secret@Example.com:8443/a%20b?q=1#top")
    [request] = web.requests
    assert str(request.url) == f"https://{PUBLIC}:8443/a%20b?q=1"
    assert (request.headers["host"], request.extensions["sni_hostname"]) == (
        "example.com:8443",
        "example.com",
    )
    assert web.lookups == ["example.com"]


def test_the_next_address_is_tried_when_one_is_dead():
    web = Web(httpx.ConnectError(""), answer(), names={"example.com": ["2606:4700::1", OTHER]})
    assert scored(web.reader, URL) == "Hello"
    assert [request.url.host for request in web.requests] == ["2606:4700::1", OTHER]


def test_without_prefetch_an_address_is_only_checked():
    web = Web(names={"example.com": [PUBLIC], "inside.example": ["10.0.0.1"]})

    def call(url):
        return {"toolName": "tool_call", "params": {"id": "web_fetch", "args": {"url": url}}}

    assert read(web.reader, call(URL), prefetch=False).reason is Reason.CLEAN
    assert (
        read(web.reader, call("http://wiki"), prefetch=False, allowed_hosts=["wiki"]).reason is Reason.CLEAN
    )
    assert refusal(web.reader, call("http://inside.example"), prefetch=False).reason is Reason.URL_REFUSED
    assert refusal(web.reader, call("http://unknown.example"), prefetch=False).reason is Reason.FETCH_FAILED
    assert web.requests == []


@pytest.mark.parametrize(
    "location", ["http://10.0.0.1/", "//inside.example/", "file:///etc/hosts", "http://0x7f.1"]
)
def test_every_redirect_is_checked(location):
    web = Web(
        redirect("/next"), redirect(location), names={"example.com": [PUBLIC], "inside.example": ["::1"]}
    )
    error = refusal(web.reader, URL)
    assert (error.reason, str(error).partition(".")[0]) == (Reason.URL_REFUSED, "The page redirects")
    assert [str(request.url) for request in web.requests] == [f"http://{PUBLIC}/", f"http://{PUBLIC}/next"]


URL_PIECES = [*"/:@[]%\\#?. \té", "//", "http://", "example.com", "inside.example", "10.0.0.1", "::1", "0x7f"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(URL_PIECES), max_size=8).map("".join), st.booleans())
def test_no_address_or_redirect_crashes_a_fetch_or_leads_to_a_private_host(place, redirected):
    answers = [redirect(place.encode())] * redirected + [answer()]
    web = Web(*answers, names={"example.com": [PUBLIC], "inside.example": ["10.0.0.1"]})
    with suppress(CannotJudge):
        read(web.reader, {"url": URL if redirected else f"http://{place}"})
    assert all(ip_address(request.url.host).is_global for request in web.requests)


def test_five_redirects_are_followed_and_six_are_not():
    assert scored(Web(*(redirect("/") for _ in range(5)), answer()).reader, URL) == "Hello"
    assert "redirects" in str(refusal(Web(*(redirect("/") for _ in range(6))).reader, URL))


@pytest.mark.parametrize(
    ("encoding", "body"),
    [
        ("gzip", gzip.compress(b"Hello ") + gzip.compress(b"again")),
        ("deflate", zlib.compress(b"Hello again")),
        ("deflate", zlib.compress(b"Hello again", wbits=-15)),
    ],
    ids=["two members", "zlib", "raw"],
)
def test_a_compressed_page_is_read_to_its_end(encoding, body):
    assert scored(Web(answer(body, headers={"Content-Encoding": encoding})).reader, URL) == "Hello again"


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (answer(status=404), "404"),
        (answer(status=500), "500"),
        (answer(status=302), "302"),
        (redirect("http://[secret"), "broken"),
        (answer(b"%PDF-1.7"), "PDF"),
        (answer(gzip.compress(b"secret")[:-9], headers={"Content-Encoding": "gzip"}), "compressed"),
        (answer(headers={"Content-Encoding": "br"}), "compressed"),
        (httpx.RemoteProtocolError("secret"), "broken"),
    ],
)
def test_a_broken_fetch_blocks_and_quotes_nothing(reply, cause):
    error = refusal(Web(reply).reader, URL)
    assert error.reason is Reason.FETCH_FAILED
    assert cause in str(error)
    assert "secret" not in str(error)


def test_a_challenge_passes_despite_its_status_but_is_still_read():
    web = Web(
        answer(
            f"<title>Just a moment...</title>{ATTACK}".encode(), 403, {**HTML, "cf-mitigated": "challenge"}
        )
    )
    reading = read(web.reader, URL)
    assert reading.note == NOTE
    assert ATTACK in reading.texts[0]


class _Site(Handler):
    def do_GET(self):
        if self.path == "/short":
            self.send_head(200, {"Content-Length": 99})
            self.close_connection = True
        else:
            self._send("<p>Привет</p>".encode("cp1251"), {"Content-Type": "text/html; charset=windows-1251"})

    def _send(self, body, headers):
        self.send_head(200, {**headers, "Content-Length": len(body)})
        self.wfile.write(body)


@pytest.fixture(scope="module")
def site():
    with LoopbackServer(_Site) as server:
        yield f"http://127.0.0.1:{server.port}"


def test_a_real_fetch_takes_no_proxy_from_the_environment(site, monkeypatch):
    class Proxy(_Site):
        def do_GET(self):
            self._send(b"proxied", {})

    with LoopbackServer(Proxy) as proxy:
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.port}")
        assert scored(read_web, site, allowed_hosts=["127.0.0.1"]) == "Привет"


def test_a_page_that_is_cut_short_blocks(site):
    assert refusal(read_web, f"{site}/short", allowed_hosts=["127.0.0.1"]).reason is Reason.FETCH_FAILED


def test_a_certificate_is_checked_against_the_name_and_not_the_pinned_address():
    authority = trustme.CA()
    serving, trusting = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), ssl.create_default_context()
    authority.issue_cert("right.test").configure_cert(serving)
    authority.configure_trust(trusting)

    async def loopback(name):
        return ["127.0.0.1"]

    async def serve(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi")
        writer.close()

    async def fetch_both():
        fetcher = Fetcher(loopback, lambda: httpx.AsyncHTTPTransport(verify=trusting))
        async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=serving) as server:
            port = server.sockets[0].getsockname()[1]
            fetches = (
                fetcher.fetch(f"https://{name}.test:{port}", ["*.test"]) for name in ("right", "wrong")
            )
            return await asyncio.gather(*fetches, return_exceptions=True)

    right, wrong = asyncio.run(fetch_both())
    assert right.body == b"hi"
    assert "certificate" in str(wrong)
