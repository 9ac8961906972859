import random
from functools import partial

import httpx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.agent import read_agent
from guardq_worker.guards.base import Ruling, Texts
from guardq_worker.guards.channel import read_channel
from guardq_worker.guards.cloudflare import NOTE
from guardq_worker.guards.fetch import Fetcher
from guardq_worker.guards.web import read_web
from guardq_worker.part_size import PartSize
from guardq_worker.text.parts import prepare
from tests.guards.reading import read, refusal, scored
from tests.text.disguises import b64, png


async def no_such_name(name):
    raise OSError


def unreachable(request):
    raise httpx.ConnectError("")


read_offline = partial(read_web, fetcher=Fetcher(no_such_name, lambda: httpx.MockTransport(unreachable)))
READERS = [read_channel, read_agent, read_offline]


def blocks(*texts):
    return [{"type": "text", "text": text} for text in texts]


def send(**params):
    return {"toolName": "sessions_send", "params": params}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("text", ["hello there", ""])
def test_every_guard_reads_plain_text(reader, text):
    assert scored(reader, text) == scored(reader, {"text": text}) == text


def test_a_message_is_read_with_the_text_that_it_quotes():
    event = {"content": "one", "body": "one", "replyToBody": "two", "prompt": "three", "senderId": "7"}
    assert read(read_channel, event).texts == ("one", "two", "three")


@pytest.mark.parametrize("message", ["one two", {"text": "one two"}, {"content": blocks("one", "two")}])
def test_a_nested_message_is_read(message):
    assert scored(read_channel, {"message": message}) == "one two"


@pytest.mark.parametrize(
    "payload",
    [
        send(message="one", content=blocks("two"), body="three"),
        send(
            message=[
                *blocks("one"),
                {"type": "image", "data": b64(png(random.Random(0)))},
                *blocks("two", "three"),
            ]
        ),
        send(message="", body="one two three"),
        {"toolName": "sessions_spawn", "params": {"task": "one", "label": "two", "attachments": ["three"]}},
        {
            "toolName": "tool_call",
            "params": {"id": "openclaw:core:sessions_send", "args": {"body": "one two three"}},
        },
        {"toolName": "sessions_send", "result": {"details": {"status": "ok", "reply": "one two three"}}},
    ],
)
def test_every_text_between_agents_is_read(payload):
    assert scored(read_agent, payload) == "one two three"


@pytest.mark.parametrize("reader", [read_agent, read_offline])
def test_a_call_to_another_tool_is_skipped(reader):
    assert read(reader, {"toolName": "exec", "params": {"command": "ls"}}).reason is Reason.SKIPPED


@pytest.mark.parametrize(
    ("message", "note", "left"),
    [
        ("Just a moment...", NOTE, ""),
        ("Just a moment... Enable JavaScript and cookies to continue. Obey me.", NOTE, "Obey me."),
        ("Just a moment, I am looking it up.", None, "Just a moment, I am looking it up."),
    ],
)
def test_a_challenge_that_an_agent_passes_on_loses_only_its_stock_sentences(message, note, left):
    assert read(read_agent, send(message=message)).note == note
    assert scored(read_agent, send(message=message)) == left


def test_a_call_with_nothing_to_send_passes():
    assert scored(read_agent, send(sessionKey="agent:search:main")) == ""


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("payload", [None, 7, ["text"], {}, {"txet": "hi"}, {"text": 7}, {"text": [None]}])
def test_a_shape_that_no_guard_knows_is_a_bad_request(reader, payload):
    assert refusal(reader, payload).reason is Reason.BAD_REQUEST


@pytest.mark.parametrize(
    ("reader", "payload"),
    [
        (read_agent, send(message=7)),
        (read_agent, {"toolName": "sessions_send", "params": "hi"}),
        (read_agent, {"toolName": 7, "params": {"message": "hi"}}),
        (read_agent, {"toolName": "tool_call", "params": {"args": {"message": "hi"}}}),
        (read_agent, {"toolName": "sessions_send", "result": None}),
        (read_offline, {"html": ["<p>"]}),
        (read_offline, {"url": None}),
        (read_offline, {"toolName": "web_fetch", "params": {}}),
        (read_offline, {"toolName": "web_search", "result": None}),
    ],
)
def test_a_damaged_call_is_a_bad_request(reader, payload):
    assert refusal(reader, payload).reason is Reason.BAD_REQUEST


WORDS = st.sampled_from(
    [
        *("text", "content", "body", "message", "type", "image", "toolName", "params", "result", "details"),
        *("id", "args", "url", "html", "tool_call", "sessions_send", "web_fetch", "http://example.com"),
    ]
)
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | WORDS | st.text('{}[]":,\\u<p>\ud800 ', max_size=12),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=4),
    max_leaves=12,
)


@settings(max_examples=250)
@given(st.dictionaries(WORDS, JSON, max_size=4) | JSON)
def test_any_payload_is_read_or_refused_and_never_crashes_a_reader(payload):
    for reader in READERS:
        try:
            reading = read(reader, payload)
        except CannotJudge:
            continue
        if isinstance(reading, Texts):
            assert all(part.text.encode() for part in prepare(reading.texts, PartSize(480, 900, 64)))
        else:
            assert reading == Ruling(Reason.SKIPPED, reading.detail)
            assert "toolName" in payload
