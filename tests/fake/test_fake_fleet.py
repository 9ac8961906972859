"""What FakeFleet has beyond a worker's behaviour."""

import asyncio
import re
import sys
import threading

import pytest

from guardq import AsyncClient, Client
from guardq.testing import FakeFleet
from tests.support.workers import ROOT


def test_the_manuals_example_holds():
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/clients.md").read_text(), re.S)
    (example,) = [code for code in examples if "FakeFleet" in code]
    exec(example, {})


def test_it_takes_chat_messages():
    messages = [
        {"role": "user", "content": "Hello"},
        {"role": "tool", "tool_call_id": "a", "content": "The ferry leaves at nine. Buy a fig."},
    ]
    with FakeFleet(["fig"]) as fleet:
        user, tool = fleet.client.check_messages(messages, redact=True)
    assert (user.blocked, tool.cleaned["content"]) == (False, "The ferry leaves at nine. (removed by guardq)")


def test_it_records_what_it_was_asked():
    with FakeFleet(block=["pineapple"]) as fleet:
        assert fleet.client.check("channel", "a PineApple", sender="irc:ana", sensitivity=0.3).blocked
        fleet.client.check("web", {"text": "a pear"})
    first, second = fleet.requests
    assert (first.guard, first.payload, first.sender) == ("channel", "a PineApple", "irc:ana")
    assert (first.policy.sensitivity, second.payload) == (0.3, {"text": "a pear"})


def test_words_can_change_and_are_not_patterns():
    with FakeFleet("a.c") as fleet:
        assert [fleet.client.check("channel", text).blocked for text in ("a.c", "abc")] == [True, False]
        fleet.block.append("abc")
        assert fleet.client.check("channel", "abc").blocked


def test_overlapping_hits_make_one_cut():
    rest = "This other sentence is long enough to be most of the text."
    with FakeFleet(["figs", "figs and dates", "plums"]) as fleet:
        verdict = fleet.client.check("web", f"Buy figs and dates and plums. {rest}", redact=True)
    assert verdict.cleaned == f"(removed by guardq) {rest}"


def test_a_failure_lasts_until_recovery_and_a_timeout_needs_no_waiting():
    with FakeFleet() as fleet:
        fleet.time_out()
        assert fleet.client.check("channel", "Hi", timeout_ms=600_000).reason == "timeout"
        with fleet.outage("detector_unavailable"):
            assert fleet.client.check("channel", "Hi").reason == "detector_unavailable"
        assert fleet.client.check("channel", "Hi").reason == "timeout"
        fleet.recover()
        assert fleet.client.check("channel", "Hi").reason == "clean"


def test_code_can_make_its_own_clients():
    async def ask():
        async with FakeFleet(["fig"], namespace="mine") as fleet:
            with Client(fleet.connection(), namespace="mine") as client:
                assert client.check("channel", "fig").reason == "injection"
            async with AsyncClient(fleet.async_connection(), namespace="mine") as client:
                with fleet.outage():
                    assert (await client.check("channel", "fig")).reason == "redis_unavailable"
                return await client.check("channel", "fig")

    assert asyncio.run(ask()).reason == "injection"


def test_fleets_share_nothing_and_leave_no_worker():
    with FakeFleet(["fig"]) as one, FakeFleet() as other:
        assert not other.client.check("channel", "fig").blocked
        one.outage()
    assert one.requests == []
    assert "guardq-fake-fleet" not in [thread.name for thread in threading.enumerate()]


def test_mistakes_are_named(monkeypatch):
    with pytest.raises(TypeError, match="lists of words"):
        FakeFleet([""])
    with pytest.raises(ValueError, match="no_worker"):
        FakeFleet().outage("flood")
    monkeypatch.setitem(sys.modules, "fakeredis", None)
    with pytest.raises(ImportError, match="pip install fakeredis"):
        FakeFleet()
