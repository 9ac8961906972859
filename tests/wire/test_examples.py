"""The examples that the plugin's tests read too, so that the two adapters cannot drift apart."""

import json
from pathlib import Path

import pytest
from pydantic import ValidationError

from guardq.call import bounded_name
from guardq.cuts import Cut, apply_cuts
from guardq.filters import skip_detail
from guardq.job import job_data, job_fields
from guardq.keys import Keys
from guardq.limits import limit_exceeded
from guardq.policy import Policy
from guardq.request import Request
from guardq.verdict import Guard, Reason, Verdict
from guardq_worker.queue.jobs import read_job
from tests.support import plugin_paths

EXAMPLES = json.loads(Path(__file__).with_name("examples.json").read_text())
ID = EXAMPLES["job"]["request"]["id"]


def each(kind, named_by="name"):
    return pytest.mark.parametrize("example", EXAMPLES[kind], ids=lambda example: example[named_by])


@each("requests")
def test_a_request_is_written_and_read_unchanged(example):
    request = Request.model_validate(example["request"])

    data = job_data(request)

    assert json.loads(data)[2] == [example["request"]]
    assert read_job(data, request.guard) == request


def test_a_job_has_these_keys_and_fields():
    example = EXAMPLES["job"]
    request, keys = Request.model_validate(example["request"]), Keys(example["namespace"])
    fields = job_fields(request, keys)

    assert json.loads(job_data(request)) == example["data"]
    assert dict(zip(fields[::2], fields[1::2], strict=True)).items() > example["fields"].items()
    assert example["keys"] == {
        "queueName": keys.queue_name(request.guard),
        "queue": keys.queue(request.guard),
        "jobId": keys.job_id(ID),
        "job": keys.job(ID),
        "reply": keys.reply(ID),
        "presence": keys.presence(request.guard),
        "audit": keys.adapter_audit,
    }


@each("verdicts")
def test_a_verdict_is_read(example):
    verdict = Verdict.model_validate_json(json.dumps(example["reply"]))

    assert verdict.model_dump(mode="json") == example["read"]


@each("cuts")
def test_cuts(example):
    try:
        cleaned = apply_cuts(example["payload"], map(Cut.model_validate, example["cuts"]))
    except ValueError:
        cleaned = None

    assert cleaned == example["cleaned"]


@each("names")
def test_a_strangers_name(example):
    assert bounded_name(example["repeat"] * example["times"]) == example["sent"]


@each("actions", "reason")
def test_only_an_outage_fails_open(example):
    def verdict(fail_open):
        request = Request(id=ID, guard=Guard.CHANNEL, payload="", policy=Policy(fail_open=fail_open))
        return request.unscored(Reason(example["reason"]), "")

    assert (verdict(False).action, verdict(True).action) == (example["closed"], example["failOpen"])
    assert verdict(False).failed == example["failed"]


@each("guards", "guard")
def test_each_guard_has_its_deadline(example):
    guard, policy = Guard(example["guard"]), Policy(fail_open=True)

    assert policy.timeout_for(guard) == example["timeoutMs"]
    assert policy.fails_open_for(guard) == example["mayFailOpen"]


def test_every_reason_and_guard_has_an_example():
    assert {example["reason"] for example in EXAMPLES["actions"]} == set(Reason)
    assert {example["guard"] for example in EXAMPLES["guards"]} == set(Guard)


@each("filters")
def test_agent_filters(example):
    assert skip_detail(Request.model_validate({"id": ID, **example})) == example["skip"]


@each("limits")
def test_limits(example):
    payload = example["repeat"] * example["times"]
    if "under" in example:
        payload = {example["under"]: payload}
    if "copies" in example:
        payload = [payload] * example["copies"]
    for _ in range(example.get("depth", 0)):
        payload = [payload]

    assert limit_exceeded(payload) == example["refusal"]


def test_the_plugins_schema_offers_the_keys_of_a_policy_and_the_same_bounds():
    schema = json.loads((plugin_paths.PLUGIN / "openclaw.plugin.json").read_text())["configSchema"]
    offered = [item for guard in Guard for item in schema["properties"][guard]["properties"].items()]
    plugins_own = {"enabled", "scanTools", "scanMcp", "scanToolDescriptions", "notice", "failureNotice"}

    assert {key for key, _ in offered} == {*Policy().model_dump(), *plugins_own}
    for key, rule in offered:
        for bound, step in (("minimum", -1), ("maximum", 1)):
            if bound in rule:
                Policy.model_validate({key: rule[bound]})
                with pytest.raises(ValidationError):
                    Policy.model_validate({key: rule[bound] + step})
