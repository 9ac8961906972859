"""What holds on each route that scans: nothing goes unread, and no body stalls the server."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guardq_worker.http.wire import MAX_BODY_VALUES, TooLarge, parse_json
from tests.serving.planting import ATTACK, MESSAGES, VALUES, planted
from tests.serving.rig import LITELLM, serving


@given(planted(MESSAGES), st.booleans())
def test_litellm_blocks_an_attack_at_any_leaf_or_key(http, message, answered):
    messages = [message, *[{"role": "assistant", "content": "Yes."}] * answered]
    answer = http.post(LITELLM, json={"input_type": "request", "texts": [], "structured_messages": messages})
    assert "prompt injection" in answer.json()["blocked_reason"]


@given(
    st.sampled_from(["channel", "agent", "web"]),
    planted(st.fixed_dictionaries({"text": VALUES}, optional={"result": VALUES, "other": VALUES})),
)
def test_check_blocks_an_attack_at_any_leaf_or_key(http, guard, payload):
    assert http.post("/v1/check", json={"guard": guard, "payload": payload}).json()["action"] == "block"


@settings(max_examples=30)
@given(st.sampled_from(["/scan/prompt", "/analyze/prompt"]), planted(VALUES), st.booleans())
def test_llm_guard_finds_no_prompt_with_an_attack_valid(http, route, value, as_text):
    prompt = json.dumps(value) if as_text else value
    answer = http.post(route, json={"prompt": prompt})
    assert answer.json()["is_valid"] is False if isinstance(prompt, str) else answer.status_code == 422


@pytest.mark.parametrize("item", ['""', "[]", "0", '{"a":"\\\\"}'])
def test_millions_of_values_are_refused_unparsed(fleet, item, monkeypatch):
    many = f"[{','.join([item] * (15_000_000 // (len(item) + 1)))}]"
    with serving(fleet.url) as http:
        monkeypatch.setattr("guardq_worker.http.wire.json.loads", None)
        check = http.post("/v1/check", content=f'{{"payload": {{"text": {many}}}}}')
        litellm = http.post(LITELLM, content=f'{{"input_type": "request", "texts": {many}}}')
        prompt = http.post("/scan/prompt", content=f'{{"prompt": "{ATTACK}", "x": {many}}}')
        monkeypatch.undo()
    assert (check.status_code, "200,000 JSON values" in check.text) == (413, True)
    assert "200,000 JSON values" in litellm.json()["blocked_reason"]
    assert prompt.json()["is_valid"] is False


def test_what_stands_inside_a_string_is_no_value():
    text = '\\",[{\\' * MAX_BODY_VALUES
    assert parse_json(json.dumps([text, text])) == [text, text]
    with pytest.raises(TooLarge):
        parse_json(json.dumps([text, [0] * MAX_BODY_VALUES]))


def test_a_number_that_would_take_long_to_convert_is_refused():
    assert parse_json("9" * 400) == 10**400 - 1
    with pytest.raises(TooLarge):
        parse_json("9" * 401)
