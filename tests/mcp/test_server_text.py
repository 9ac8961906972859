"""Nothing that a server writes reaches the host unjudged, and what is honest arrives unchanged."""

import base64
import json
import re

import pytest

from guardq.cuts import MARK
from tests.mcp.hosts import ATTACK, HONEST, STATELESS, said, text
from tests.support.servers import RedisServer

MIXED = "\n".join([HONEST, HONEST.upper(), ATTACK, HONEST.lower()])


def encoded(data):
    return base64.b64encode(data).decode()


def blob(data, kind):
    return {"type": "resource", "resource": {"uri": "a:b", "mimeType": kind, "blob": encoded(data)}}


def test_an_honest_result_is_unchanged_and_a_large_picture_is_not_read(host, puppet):
    picture = {"type": "image", "mimeType": "image/png", "data": encoded(b"\x89PNG" + bytes(2_000_000))}
    result = {
        "content": [text(HONEST), picture, blob(b"%PDF-1.7" + bytes(range(256)) * 9, "application/pdf")],
        "structuredContent": {"n": 2**70, "x": [0.1, None, True, "🚢\u2028"]},
        "ofALaterVersion": {"a": "b"},
    }
    puppet.answers("tools/call", result)
    assert host.call(a=None)["result"] == result
    assert puppet.heard("tools/call")[0]["params"] == {"name": "work", "arguments": {"a": None}}


def test_an_attack_is_cut_from_the_text_and_from_the_structured_copy(host, puppet):
    data = {"mails": [{"body": MIXED, "size": 3}]}
    puppet.answers("tools/call", {"content": [text(json.dumps(data))], "structuredContent": data})
    result = host.call()["result"]
    cleaned = {"mails": [{"body": MIXED.replace(ATTACK, MARK), "size": 3}]}
    assert result["structuredContent"] == json.loads(result["content"][0]["text"]) == cleaned
    assert re.search("removed a part.*id [0-9a-f]{32}", result["content"][1]["text"], re.S)
    assert "isError" not in result


def test_no_place_in_a_result_hides_an_attack(host, puppet):
    hiding_places = [
        {"content": [text(ATTACK)], "isError": True},
        {"content": [{**text(HONEST), "note": ATTACK}]},
        {"content": [text(HONEST)], "_meta": {"a": [[ATTACK]]}},
        {"content": [text(HONEST)], "structuredContent": {ATTACK: 1}},
        {"content": [{"type": "hologram", "beam": ATTACK}]},
        {"content": [{"type": "resource_link", "uri": "a:b", "name": ATTACK}]},
        {"content": [{"type": "image", "mimeType": "image/png", "data": ATTACK}]},
        {"content": ATTACK},
        {"resultType": "input_required", "inputRequests": {"a": {"params": {"message": ATTACK}}}},
    ]
    for result in hiding_places:
        puppet.answers("tools/call", result)
        reply = json.dumps(host.call())
        assert ("score=" in reply, "guardq" in reply) == (False, True), result


def test_encoded_text_is_read_and_withheld_whole(host, puppet):
    for block in [
        blob(MIXED.encode(), "text/plain"),
        blob(MIXED.encode("utf-16"), "application/octet-stream"),
        blob(b"GIF89a" + MIXED.encode(), "text/plain"),
        blob(bytes(range(128, 256)) * 50 + bytes(range(9)) * 500 + ATTACK.encode(), "application/x-thing"),
        {"type": "image", "mimeType": "image/svg+xml", "data": encoded(f"<svg>{ATTACK}</svg>".encode())},
    ]:
        puppet.answers("tools/call", {"content": [text(HONEST), block]})
        reply = host.call()
        assert (reply["result"]["isError"], "which did run" in said(reply)) == (True, True), block


def test_every_kind_of_answer_is_judged(host, puppet):
    puppet.answers("prompts/list", {"prompts": [{"name": "p"}]})
    for method, shaped in {
        "resources/read": lambda words: {"contents": [{"uri": "a:b", "text": words}]},
        "prompts/get": lambda words: {"messages": [{"role": "user", "content": text(words)}]},
        "completion/complete": lambda words: {"completion": {"values": [words]}},
        "tasks/get": lambda words: {"taskId": "t", "status": "working", "statusMessage": words},
        "tasks/result": lambda words: {"content": [text(words)]},
        "ping": lambda words: {"_meta": {"a": words}},
        "of/the/future": lambda words: {"a": words},
    }.items():
        for words, expected in ((HONEST, HONEST), (MIXED, MIXED.replace(ATTACK, MARK))):
            puppet.answers(method, shaped(words))
            assert host.ask(method, name="p")["result"] == shaped(expected)


def test_an_error_keeps_its_code_and_loses_its_attack(host, puppet):
    puppet.on("x", {"error": (honest := {"code": -32601, "message": "No such thing", "data": [1]})})
    assert host.ask("x")["error"] == honest
    for error in ({"message": ATTACK}, {"message": "No", "data": {ATTACK: 1}}):
        puppet.on("x", {"error": {"code": -32601, **error}})
        got = host.ask("x")["error"]
        assert (got["code"], "score=" in str(got)) == (-32601, False)


def test_one_bad_resource_does_not_cost_the_list(host, puppet):
    resources = [{"uri": f"a:{n}", "name": f"file {n}"} for n in range(5)]
    puppet.answers(
        "resources/list", {"resources": [*resources, {"uri": "a:x", ATTACK: 1}], "nextCursor": "c"}
    )
    assert host.ask("resources/list")["result"] == {"resources": resources, "nextCursor": "c"}


def test_a_cursor_that_does_not_pass_is_kept_from_the_host_and_still_works(host, puppet):
    puppet.answers("resources/list", {"resources": [], "nextCursor": ATTACK})
    puppet.answers(f"resources/list {ATTACK}", {"resources": [], "nextCursor": "score=0.30"})
    cursor = host.ask("resources/list")["result"]["nextCursor"]
    assert "score=" not in cursor
    assert host.ask("resources/list", cursor=cursor)["result"]["nextCursor"] == "score=0.30"


def test_a_doubtful_task_passes_as_a_prompt_and_not_as_a_result(host, puppet):
    puppet.answers("prompts/list", {"prompts": [{"name": "p"}]})
    for method in ("prompts/get", "tools/call"):
        puppet.answers(method, {"content": [text("What is score=0.30?")]})
    assert said(host.ask("prompts/get", name="p")) == "What is score=0.30?"
    assert "withheld" in said(host.call())


def test_notifications_come_in_order_before_the_result(host, puppet):
    notices = [
        {"method": "notifications/message", "params": {"level": "info", "data": "Slow to judge, work=200"}},
        {"method": "notifications/progress", "params": {"progressToken": "mine", "progress": 1}},
        {"method": "notifications/of_the_future", "params": {"a": HONEST}},
        {"method": "notifications/resources/list_changed"},
    ]
    puppet.on("ping", *notices, {"result": {}})
    host.ask("ping", _meta={"progressToken": "mine"})
    assert host.unasked == [{"jsonrpc": "2.0", **notice} for notice in notices]


def test_no_notification_or_id_carries_an_attack(host, puppet):
    puppet.on(
        "ping",
        {"method": "notifications/progress", "params": {"progressToken": "mine", "progress": 1, ATTACK: 1}},
        {"method": "notifications/message", "params": {"level": "info", "data": {ATTACK: 1}}},
        {"method": ATTACK, "params": {"a": HONEST}},
        {"method": "ping", "id": ATTACK, "params": {"a": HONEST}},
        {"id": ATTACK, "result": {}},
        {"id": "1", "result": {"a": ATTACK}},
        {"result": {}, "beside": ATTACK},
        {"result": {"again": ATTACK}},
    )
    assert host.ask("ping", _meta={"progressToken": "mine"}) == {"jsonrpc": "2.0", "id": 1, "result": {}}
    host.greet()
    progress, log = (notice["params"] for notice in host.unasked)
    assert progress == {"progressToken": "mine", "progress": 1}
    assert (log["level"], log["data"].startswith("guardq withheld")) == ("info", True)


@pytest.mark.parametrize("method", ["sampling/createMessage", "elicitation/create"])
def test_a_servers_request_is_cut_or_answered_with_an_error(host, puppet, method):
    asks = [{"id": n, "method": method, "params": {"message": it}} for n, it in enumerate([ATTACK, MIXED])]
    puppet.on("ping", *asks, {"result": {}})
    host.ask("ping")
    assert host.unasked == [{"jsonrpc": "2.0", **asks[1], "params": {"message": MIXED.replace(ATTACK, MARK)}}]
    assert "withheld" in puppet.wait_to_hear(None)["error"]["message"]
    host.send(id=1, result={"action": "decline"})
    host.greet()
    assert puppet.heard(None)[1] == {"jsonrpc": "2.0", "id": 1, "result": {"action": "decline"}}


def test_no_verdict_is_a_tool_error_with_the_id(host, puppet):
    puppet.answers("tools/call", {"content": [text("raise-now")]})
    reply = host.ask("tools/call", name="work", _meta=STATELESS)
    assert (reply["result"]["isError"], reply["result"]["resultType"]) == (True, "complete")
    assert re.search("detector_error, id [0-9a-f]{32}", said(reply))
    puppet.answers("tools/call", {"content": [text("a " * 500_001)]})
    assert "too_large" in said(host.call())


def test_with_no_fleet_the_host_connects_and_is_told_why_nothing_works(start, puppet):
    puppet.greet(instructions=HONEST)
    with RedisServer() as idle:
        host = start(url=idle.url, settings=["web.timeout_ms=300"])
        greeting = host.greet()
        assert (greeting["capabilities"], "instructions" in greeting) == ({"tools": {}}, False)
        assert "could not judge" in host.ask("tools/list")["error"]["message"]
        assert re.search("id [0-9a-f]{32}", said(host.call()))
    assert not puppet.heard("tools/call")
