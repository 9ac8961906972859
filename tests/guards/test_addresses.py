"""The address rules. Nothing here opens a connection or looks a name up."""

import asyncio
import socket
from contextlib import nullcontext
from ipaddress import IPv4Address, ip_network

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.addresses import Address, canonical_host, check_url, ip_literal, resolve_checked

seeded = settings(max_examples=300)
PRIVATE = ["0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12"]


def is_refused(url, allowed=()):
    try:
        check_url(url, allowed)
    except CannotJudge as error:
        return error.reason is Reason.URL_REFUSED
    return False


@pytest.mark.parametrize(
    "host",
    [
        *("localhost", "LOCALHOST.", "a.b.localhost", "ｌｏｃａｌｈｏｓｔ", "local\u00adhost", "%6cocalhost"),
        *(
            "localhost.localdomain",
            "ip6-localhost",
            "printer.local",
            "metadata.google.internal",
            "localhost..",
        ),
        *("127.1", "2130706433", "0x7f000001", "0177.0.0.01", "0x7F.1", "0", "127。0。0。1", "①②⑦.0.0.1"),
        *("192.168.1.1", "198.18.0.1", "192.0.2.1", "224.0.0.1", "255.255.255.255", "127.0.0.1."),
        *("[::1]", "[::]", "[::ffff:127.0.0.1]", "[::ffff:a00:1]", "[::127.0.0.1]", "[64:ff9b::10.0.0.1]"),
        *("[fe80::1%25eth0]", "[fd00::1]", "[fec0::1]", "[ff02::1]", "[2002:7f00:1::]", "[2001::1]"),
        *("example.com@127.0.0.1", "127.0.0.1\\@example.com", "127.0.0.1#@example.com", "local\thost"),
        *("", "4294967296", "1.2.3.4.5", "09.1.1.1", "[::1", "::1", "example.com:0", "example.com:99999"),
    ],
)
def test_a_local_private_or_malformed_host_is_refused(host):
    assert is_refused(f"http://{host}/")


@pytest.mark.parametrize(
    "url", ["file:///etc/hosts", "ftp://example.com", "data:,x", "//example.com", "http:example.com", ""]
)
def test_only_http_addresses_are_allowed(url):
    assert is_refused(url)


@pytest.mark.parametrize(
    ("url", "address"),
    [
        (" HTTPS://Example.COM.?q=1#top\n", Address("https", "example.com", 443, "/?q=1")),
        ("http://ann:secret@example.com:8080/a", Address("http", "example.com", 8080, "/a")),
        ("http://bücher.example/", Address("http", "xn--bcher-kva.example", 80, "/")),
        ("http://localhost.example.com", Address("http", "localhost.example.com", 80, "/")),
        ("http://172.32.0.1", Address("http", "172.32.0.1", 80, "/")),
        ("http://[2606:4700::1111]", Address("http", "2606:4700::1111", 80, "/")),
    ],
)
def test_a_public_address_is_allowed(url, address):
    assert check_url(url) == address


@st.composite
def spellings(draw, addresses):
    ip = draw(addresses)
    leading = draw(st.integers(0, 3))
    numbers = [*ip.packed[:leading], int(ip) % 256 ** (4 - leading)]
    forms = st.sampled_from(["{:d}", "0{:o}", "000{:o}", "0x{:x}", "0X00{:X}"])
    return ip, ".".join(draw(forms).format(number) for number in numbers)


@seeded
@given(spellings(st.ip_addresses(v=4)))
def test_every_notation_is_read_as_the_c_library_reads_it(spelled):
    ip, host = spelled
    assert ip_literal(host) == IPv4Address(socket.inet_aton(host)) == ip


@seeded
@given(spellings(st.one_of(st.ip_addresses(network=ip_network(network)) for network in PRIVATE)))
def test_a_private_address_is_refused_however_it_is_written(spelled):
    ip, host = spelled
    assert is_refused(f"http://{host}/")
    assert is_refused(f"http://[::ffff:{ip}]/")


@seeded
@given(
    st.lists(
        st.sampled_from([*".:/@[]%\\#-。ß\ud800\0 ", "0x", "1", "127", "a", "xn--"]) | st.text(max_size=2)
    )
)
def test_any_address_is_refused_or_given_one_stable_spelling(pieces):
    url = "http://" + "".join(pieces)
    if not is_refused(url):
        host = check_url(url).host
        assert host.isascii()
        assert canonical_host(host) == host


@pytest.mark.parametrize(
    ("entry", "allowed", "refused"),
    [
        ("127.0.0.1", "http://127.0.0.1:8000", "http://127.0.0.2"),
        ("LocalHost:8000", "http://localhost:8000", "http://localhost:6379"),
        ("::1", "http://[::1]", "http://localhost"),
        ("[::1]:80", "http://[::1]", "https://[::1]"),
        ("*.corp.internal", "http://wiki.corp.internal", "http://evilcorp.internal"),
        ("wiki.internal", "http://wiki.internal", "ftp://wiki.internal"),
    ],
)
def test_allowed_hosts_are_exceptions_and_nothing_more(entry, allowed, refused):
    assert not is_refused(allowed, ["", "not a host", entry])
    assert is_refused(refused, ["", "*", entry])


def resolve(answers, allowed=()):
    async def resolver(name):
        return answers

    return [
        str(ip) for ip in asyncio.run(resolve_checked(check_url("http://example.com"), allowed, resolver))
    ]


@pytest.mark.parametrize("private", ["10.0.0.1", "::1", "fe80::1%eth0", "::ffff:192.168.0.1"])
def test_one_private_answer_refuses_the_name(private):
    with pytest.raises(CannotJudge) as raised:
        resolve(["93.184.216.34", private])
    assert raised.value.reason is Reason.URL_REFUSED


def test_an_allowed_name_may_resolve_to_a_private_address():
    assert resolve(["10.0.0.1"], ["example.com"]) == ["10.0.0.1"]


@pytest.mark.parametrize(
    ("host", "answers", "allowed"),
    [
        ("example.com", ["198.18.0.7", "140.82.112.3", "::ffff:198.19.0.1"], True),
        ("example.com", ["198.18.0.7", "10.0.0.1"], False),
        ("198.19.255.1", [], True),
        ("[fd00::7]", [], True),
        ("192.168.0.1", [], False),
        ("localhost", ["198.18.0.7"], False),
    ],
)
def test_a_range_allows_the_addresses_in_it(host, answers, allowed):
    async def resolver(_name):
        return answers

    entries = ["198.18.0.0/15", "fd00::/8", "192.168.0.0/33"]
    with nullcontext() if allowed else pytest.raises(CannotJudge, match=r"private|this machine"):
        assert asyncio.run(resolve_checked(check_url(f"http://{host}/", entries), entries, resolver))
