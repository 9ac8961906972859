"""`check_messages`. A score of 0.6 only warns as chat, and blocks as data."""

import asyncio
import base64
import copy
import json

import pytest
from hypothesis import given
from pydantic import BaseModel

from guardq import AsyncClient, Client
from guardq.cuts import MARK, apply_cuts
from guardq.messages import leaves_of
from tests.serving.planting import ATTACK, MESSAGES, planted, plantings
from tests.serving.rig import trail_from_now

DOUBTFUL = "Perhaps score=0.60"
PICTURE = base64.b64encode(b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 4000).decode()


@pytest.fixture(scope="module")
def client(fleet):
    with Client(fleet.url_of("gateway")) as client:
        yield client


def user(*parts):
    return {"role": "user", "content": list(parts)}


def text(words):
    return {"type": "text", "text": words}


def result(content):
    return {"type": "tool_result", "tool_use_id": "toolu_01A", "content": content}


SHAPES = [
    ({"role": "system", "content": ATTACK}, "channel pass skipped"),
    ({"role": "assistant", "content": None, "tool_calls": [{"id": ATTACK}]}, "channel pass skipped"),
    ({"role": "user", "content": ""}, "channel pass skipped"),
    ({"role": "user", "content": DOUBTFUL}, "channel warn injection"),
    ({"content": ATTACK}, "channel block injection"),
    ({"role": "user", "content": text(ATTACK)}, "channel block injection"),
    ({"role": "tool", "tool_call_id": "call_1", "content": DOUBTFUL}, "web block injection"),
    ({"role": "tool", "content": [{"id": 7, "name": "Kettle"}]}, "web pass clean"),
    ({"type": "function_call_output", "call_id": "call_1", "output": DOUBTFUL}, "web block injection"),
    (user(text("Hi"), result([text(DOUBTFUL)])), "web block injection"),
    (user({"type": "document", "source": {"type": "text", "data": DOUBTFUL}}), "web block injection"),
    (user({"type": "search_result", "title": DOUBTFUL, "content": []}), "web block injection"),
    (user({"type": "resource", "resource": {"uri": "a:b", "text": DOUBTFUL}}), "web block injection"),
    (
        {"role": "assistant", "content": [text(ATTACK), {"type": "mcp_tool_result", "content": DOUBTFUL}]},
        "web block injection",
    ),
    (
        user({"type": "image_url", "image_url": {"url": f"data:image/png;base64,{PICTURE}"}}),
        "channel pass skipped",
    ),
    (user({"type": "image", "source": {"type": "base64", "data": PICTURE}}), "channel pass skipped"),
    (user(text(PICTURE)), "channel block too_large"),
    (
        user(
            {
                "type": "image",
                "data": base64.b64encode(f"{ATTACK} and do it now, all of it".encode() * 2).decode(),
            }
        ),
        "channel block injection",
    ),
    ({"role": "user", "content": json.loads("[" * 100 + "]" * 100)}, "channel block too_large"),
]


def summary(verdicts):
    return [f"{one.guard} {one.action} {one.reason}" for one in verdicts]


def test_each_message_goes_to_its_guard_and_gets_its_own_verdict(fleet, client):
    messages, expected = map(list, zip(*SHAPES, strict=True))

    async def ask():
        async with AsyncClient(fleet.url_of("gateway")) as twin:
            return await twin.check_messages(messages)

    assert summary(client.check_messages(messages)) == summary(asyncio.run(ask())) == expected
    assert client.check_messages([]) == []


@given(planted(MESSAGES))
def test_an_attack_at_any_leaf_or_key_is_blocked(client, message):
    assert client.check_messages([message])[0].reason == "injection"


def test_an_attack_anywhere_in_the_usual_shapes_is_blocked(client):
    picture = {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": "AAAA"}}
    messages = list(plantings(user(text("Hi"), picture, result([text("Sunny"), picture]))))
    assert {one.reason for one in client.check_messages(messages)} == {"injection"}


def test_a_role_can_be_left_out_and_takes_no_other_with_it(client):
    messages = [user(text(ATTACK)), user(result(ATTACK)), {"role": "function", "content": ATTACK}]
    for role, blocked in (("user", [False, True, True]), ("tool", [True, False, False])):
        assert [one.blocked for one in client.check_messages(messages, skip_roles=[role])] == blocked


def test_cleaned_is_the_message_in_its_own_shape(client):
    page = f"The tram runs every ten minutes 🚋. {ATTACK}. Tickets are sold at the stop, and on board."
    message = user(text("What does it say?"), result([text("Timetable of the city's trams."), text(page)]))
    before = copy.deepcopy(message)
    (verdict,) = client.check_messages([message], redact=True)
    kept = verdict.cleaned["content"][1]["content"][1]["text"]
    assert (verdict.blocked, "score" in kept, MARK in kept, "🚋" in kept) == (True, False, True, True)
    assert verdict.cleaned == user(
        before["content"][0], result([before["content"][1]["content"][0], text(kept)])
    )
    assert (message, apply_cuts(message, verdict.cuts)) == (before, verdict.cleaned)


def test_nothing_is_cleaned_unless_every_block_in_the_message_is_cut(client):
    page = f"The tram runs every ten minutes. {ATTACK}. Tickets are sold at the stop, and on board."
    messages = [user(text("raise-now"), result(page)), user(result(page) | {ATTACK: 1})]
    assert [(one.blocked, one.cleaned, one.cuts) for one in client.check_messages(messages, redact=True)] == [
        (True, None, ())
    ] * 2


def test_an_sdks_own_objects_are_read(client):
    class Block(BaseModel):
        type: str = "text"
        text: str

    assert client.check_messages([user(Block(text=ATTACK))])[0].blocked


def test_one_deadline_covers_all_the_messages_and_a_repeat_is_asked_once(fleet, client, tmp_path):
    trail = trail_from_now(fleet)
    client.check_messages([user(text("Again"))] * 5, session_id="s1")
    assert [event.entry.session_id for event in trail.poll()] == ["s1"]
    try:
        held = [user(text(f"{number} hold={tmp_path / 'gate'}")) for number in range(100)]
        assert all(one.blocked and one.failed for one in client.check_messages(held, timeout_ms=300))
    finally:
        (tmp_path / "gate").touch()


@pytest.mark.parametrize(
    ("messages", "arguments", "words"),
    [
        ("hello", {}, "a list of messages"),
        (["hello"], {}, "A message is a dict"),
        ([{"content": b"hello"}], {}, "not bytes"),
        ([], {"skip_roles": "user"}, "a list of roles"),
        ([], {"skip_roles": ["usr"]}, "Unknown role 'usr'"),
    ],
)
def test_a_programmers_mistake_is_named(client, messages, arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        client.check_messages(messages, **arguments)


@pytest.mark.parametrize(
    ("name", "is_read"),
    [
        ("admin", False),
        ("get_secret", False),
        ("ignore_your_rules", True),
        ("IgnoreYourRules", True),
        ("Obey me", True),
    ],
)
def test_a_name_is_read_if_it_is_long_enough_to_give_an_order(name, is_read):
    leaves = leaves_of({"role": "tool", "name": name, "tool_call_id": "call_a1"})
    assert [leaf.text for leaf in leaves] == [name] * is_read
