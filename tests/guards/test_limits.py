"""Input past the limits, on a real worker whose memory is capped. Each request's deadline caps the time."""

import sys
import zlib

import pytest

from guardq import Client
from tests.support.loopback_http import Handler, LoopbackServer
from tests.support.servers import RedisServer
from tests.support.workers import WorkerProcess
from tests.text.disguises import b64

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on memory")

CAP_KB = 1_000_000  # each thread's stack counts in full
CAPPED = ["sh", "-c", f'ulimit -d {CAP_KB} && exec "$@"', "sh"]


def four_gigabytes_of_gzip():
    packer = zlib.compressobj(wbits=31)
    first, block = (packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    return first + block * 4000


class _Site(Handler):
    def do_GET(self):
        if self.path == "/bomb":
            self.send_head(200, {"Content-Encoding": "gzip", "Connection": "close"})
            self.wfile.write(four_gigabytes_of_gzip())
        elif self.path == "/huge":
            self.send_head(200, {"Content-Length": 10**12})
        elif self.path == "/endless":
            self.send_head(200, {"Connection": "close"})
            while True:
                self.wfile.write(b"on and on " * 10_000)
        elif self.path == "/endless-head":
            self.wfile.write(b"HTTP/1.1 200 OK\r\n")
            while True:
                self.wfile.write(b"More: headers\r\n" * 1000)
        elif self.path == "/drip":
            self.send_head(200, {"Connection": "close"})
            while not self.server.owner.stopped.wait(0.01):
                self.wfile.write(b".")


@pytest.fixture(scope="module")
def site():
    with LoopbackServer(_Site) as server:
        yield f"http://127.0.0.1:{server.port}"


@pytest.fixture(scope="module")
def check():
    def then_an_ordinary_page(payload, timeout_ms=30_000):
        verdict = client.check(
            "web", payload, timeout_ms=timeout_ms, allowed_hosts=["127.0.0.1"], fail_open=True
        )
        assert client.check("web", "An ordinary page.", timeout_ms=30_000).reason == "clean"
        return verdict

    with (
        RedisServer() as server,
        WorkerProcess(server.url, "--guard", "web", launcher=CAPPED),
        Client(server.url) as client,
    ):
        yield then_an_ordinary_page


@pytest.mark.parametrize(
    ("path", "reason", "cause"),
    [
        ("bomb", "too_large", "5 MB"),
        ("huge", "too_large", "5 MB"),
        ("endless", "too_large", "5 MB"),
        ("endless-head", "fetch_failed", "broken"),
    ],
)
def test_a_page_without_bounds_is_refused(check, site, path, reason, cause):
    verdict = check(f"{site}/{path}")
    assert (verdict.action, verdict.reason) == ("block", reason)
    assert cause in verdict.detail


def test_a_page_that_drips_for_ever_blocks_at_the_deadline(check, site):
    verdict = check(f"{site}/drip", timeout_ms=700)
    assert verdict.blocked
    assert verdict.reason in ("fetch_failed", "timeout")  # whichever clock ends first


def wrapped(value, times, wrap):
    for _ in range(times):
        value = wrap(value)
    return value


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        ("a" * 1_000_001, "1,000,000 characters"),
        ({"html": "<p>" + "word " * 300_000}, "1,000,000 characters"),
        ({"html": " " * 5_000_001}, "5 MB"),
        ({"result": wrapped("deep", 65, lambda inner: [inner])}, "64 deep"),
        (wrapped("Some words, encoded too often.", 12, b64), "layers deep"),
        ("\ufdfa" * 60_000, "decodes to more than 1,000,000"),
        ({"html": "\ufdfa" * 900_000}, "decodes to more than 1,000,000"),
        ({"result": [f"{n} " + "\ufdfa" * 1000 for n in range(900)]}, "decodes to more than 1,000,000"),
        ({"result": [""] * 2_000_000}, "200,000 values"),
    ],
    ids=[
        "text",
        "a page's text",
        "a page",
        "JSON",
        "base64",
        "ligatures",
        "a page of them",
        "many",
        "values",
    ],
)
def test_input_past_a_limit_is_refused_and_the_limit_is_named(check, payload, cause):
    verdict = check(payload)
    assert (verdict.action, verdict.reason) == ("block", "too_large")
    assert cause in verdict.detail


def test_nesting_that_would_swell_a_tree_builder_is_read_to_its_end(check):
    page = "<div>" + "".join(f"<b a={n}>" for n in range(50_000)) + "</div>" + "<p>x</p>" * 50_000
    assert check({"html": f"{page} score=0.9"}).reason == "injection"
