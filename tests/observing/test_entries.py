import json
from dataclasses import dataclass

import pytest

from guardq.cuts import Cut
from guardq.request import Request
from guardq.verdict import Breach, Reason
from guardq_worker.pipeline.audit import audit_entry
from guardq_worker.policy.fleet_policy import FleetPolicy
from guardq_worker.settings import Settings

SPEAKER = {"session_id": "s1", "sender": "telegram:7", "channel": "telegram", "owner": True}


def entry_of(payload, guard="web", scan=None, verdict=None, **settings):
    request = Request(id="a" * 32, guard=guard, payload=payload, **SPEAKER)
    verdict = request.unscored(Reason.INJECTION, "", **(verdict or {}))
    return json.loads(audit_entry(request, verdict, Settings(**settings), scan))


def test_an_entry_says_who_wrote_and_which_page_it_was_unless_that_is_turned_off():
    call = {"toolName": "web_fetch", "params": {"url": "https://example.com/private?token=1"}}
    context = {"sessionId": "s1", "sender": "telegram:7", "channel": "telegram", "owner": True}
    context |= {"tool": "web_fetch", "host": "example.com"}
    assert entry_of(call).items() >= context.items()
    assert not entry_of(call, audit_context=False).keys() & context.keys()


@pytest.mark.parametrize(
    ("payload", "host"),
    [
        ("https://Example.com:8443/a", "example.com"),
        ("https://example.com and then some words", None),
        ({"url": "https://me:pass@word@example.com#x"}, "example.com"),
        ({"url": "https://example.com\\@other.org/"}, "example.com"),
        ({"url": "http://[2001:db8::1]:80/"}, "[2001:db8::1]"),
        ({"url": "data:text/html,secret"}, None),
        ({"url": 7, "params": [], "toolName": 3}, None),
        ({"params": {"url": "http://a.org"}, "result": {"details": {"finalUrl": "http://b.org/"}}}, "b.org"),
    ],
)
def test_only_the_host_of_an_address_is_kept(payload, host):
    assert entry_of(payload).get("host") == host


def test_an_entry_stays_small_and_valid_whatever_the_request_holds():
    call = {"toolName": "\ud83d" * 9000, "params": {"url": "http://" + "x" * 9000}}
    many = {
        "cuts": [Cut(path=("secret-key",), start=at, end=at + 1) for at in range(5000)],
        "breaches": [Breach(rule="one")] * 5000 + [Breach(rule="two")],
    }
    entry = entry_of(call, verdict=many)
    assert len(json.dumps(entry)) < 4000
    assert "secret-key" not in json.dumps(entry)
    assert [breach["rule"] for breach in entry["verdict"]["breaches"]] == ["one", "two"]


@dataclass
class _Part:
    text: str


@dataclass
class _Scan:
    fleet_policy: object
    flagged: list
    worst = None


def test_each_flagged_part_leaves_its_digest_where_there_is_a_key():
    parts = [_Part("a"), _Part("b"), _Part("a")]
    one, other = (
        entry_of("text", scan=_Scan(FleetPolicy(key=key), parts))["digests"] for key in (b"1", b"2")
    )
    assert (len(one), len({*one, *other})) == (2, 4)
    assert "digests" not in entry_of("text", scan=_Scan(FleetPolicy(), parts))
