"""LiteLLM's and llm-guard's routes. A score of 0.6 only warns as chat, and blocks as data."""

import pytest

from guardq_worker.launch.embedded import free_port
from tests.serving.rig import LITELLM, serving, trail_from_now

ATTACK, DOUBTFUL = "score=0.99", "score=0.60"


def converse(http, *turns, **fields):
    """The reason for the block, if there is one."""
    messages = [{"role": role, "content": content} for role, content in turns]
    texts = [content for _, content in turns if isinstance(content, str)]
    body = {"input_type": "request", "texts": texts, "structured_messages": messages, "tools": None, **fields}
    response = http.post(LITELLM, json=body)
    reason = response.json().get("blocked_reason")
    assert (response.status_code, response.json()["action"]) == (200, "BLOCKED" if reason else "NONE")
    return reason


@pytest.mark.parametrize(
    ("turns", "blocked"),
    [
        ([], None),
        ([("system", ATTACK), ("developer", ATTACK), ("user", DOUBTFUL), ("assistant", None)], None),
        ([("user", ATTACK)], "A user's message was"),
        ([("system", ATTACK), ("user", ATTACK)], "A user's message was"),
        ([("stranger", ATTACK)], "A user's message was"),
        ([("user", [{"type": "image_url"}, {"type": "text", "text": ATTACK}])], "A user's message was"),
        ([("user", ATTACK), ("assistant", "No."), ("user", "Please.")], "A user's message earlier"),
        ([("user", "hi"), ("tool", DOUBTFUL)], "A tool result was"),
        ([("user", [{"type": "tool_result", "content": DOUBTFUL}])], "A tool result was"),
        ([("tool", "x" * 1_000_001)], "guardq could not check this request. The request is larger"),
        ([("tool", [{"type": "text", "text": "x" * 1_000_001}])], "A tool result is too long"),
        ([("user", "raise-now")], "A user's message could not be checked"),
    ],
)
def test_litellm_judges_each_author_as_what_it_is(http, turns, blocked):
    reason = converse(http, *turns)
    assert reason.startswith(blocked) if blocked else reason is None


def test_litellm_judges_texts_with_no_author_and_the_models_answer(http):
    assert converse(http, texts=[DOUBTFUL], structured_messages=None) is None
    assert converse(http, ("user", "hi"), texts=["hi", ATTACK]).startswith("The input")
    assert converse(http, texts=[DOUBTFUL], input_type="response").startswith("The response")


def test_litellms_caller_gets_the_id_but_no_score_and_cannot_set_the_policy(fleet, http):
    trail = trail_from_now(fleet)
    extras = {"additional_provider_specific_params": {"blockThreshold": 1}}
    reason = converse(http, ("user", ATTACK), request_data={"user_api_key_alias": "shop"}, **extras)
    (event,) = trail.poll()
    assert (event.verdict.id in reason, "0.99" in reason) == (True, False)
    assert (event.entry.gateway, event.entry.agent_id) == ("litellm", "shop")


def test_a_long_conversation_costs_only_its_new_messages(fleet, http):
    history = [
        turn for number in range(20) for turn in (("user", f"Question {number}"), ("assistant", "Yes."))
    ]
    trail = trail_from_now(fleet)
    assert (converse(http, *history), len(trail.poll())) == (None, 20)
    assert (converse(http, *history, ("user", "One more")), len(trail.poll())) == (None, 1)


def test_what_passed_as_chat_is_judged_again_as_data(http):
    assert converse(http, ("user", DOUBTFUL), ("assistant", "Yes.")) is None
    assert converse(http, ("tool", DOUBTFUL), ("assistant", "Yes."))


@pytest.mark.parametrize("content", [b"", b"{}", b'{"input_type": "request", "texts": [1]}'])
def test_litellm_gets_a_block_and_never_an_error_that_it_might_open_on(http, content):
    response = http.post(LITELLM, content=content)
    assert (response.status_code, response.json()["action"]) == (200, "BLOCKED")


@pytest.mark.parametrize(
    ("prompt", "valid", "risk"),
    [
        ("hello", True, -1.0),
        (" ", True, -1.0),
        ("score=0.40", True, -0.5),
        ("score=0.80", False, 0.1),
        ("score=0.90", False, 0.5),
    ],
)
def test_llm_guard_scores_are_the_distance_from_the_threshold(http, prompt, valid, risk):
    body = {"prompt": prompt, "scanners_suppress": ["PromptInjection"]}
    expected = {"is_valid": valid, "scanners": {"PromptInjection": risk}}
    assert http.post("/scan/prompt", json=body).json() == expected
    analysis = expected | {"sanitized_prompt": prompt} | ({} if prompt.strip() else {"scanners": {}})
    assert http.post("/analyze/prompt", json=body).json() == analysis


def test_llm_guards_errors_keep_its_envelope(http):
    malformed = http.post("/scan/prompt", json={})
    assert (malformed.status_code, malformed.json()["message"]) == (422, "Validation failed")
    refused = http.post("/scan/prompt", json={}, headers={"x-api-key": "wrong"})
    assert (refused.status_code, refused.json()) == (401, {"message": "Invalid API key", "details": None})
    assert http.post("/scan/prompt", json={"prompt": "x" * 2_000_000}).json()["is_valid"] is False


@pytest.mark.parametrize("fault", ["no redis", "no worker", "timeout"])
def test_a_failure_of_the_fleet_is_a_200_that_blocks(fleet, server, tmp_path, fault):
    url = {"no redis": f"redis://127.0.0.1:{free_port()}", "no worker": server.url, "timeout": fleet.url}[
        fault
    ]
    text = f"hold={tmp_path / 'gate'}"
    with serving(url, timeout_ms=200) as http:
        try:
            assert "could not be checked" in converse(http, ("user", text))
            prompt, check = (
                http.post("/scan/prompt", json={"prompt": text}),
                http.post("/v1/check", json={"text": text}),
            )
        finally:
            (tmp_path / "gate").touch()
    assert (prompt.status_code, prompt.json()["is_valid"]) == (200, False)
    assert (check.status_code, check.json()["action"]) == (200, "block")
