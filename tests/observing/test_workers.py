"""Workers that differ, or that report a fault, in `status`, `doctor` and the metrics."""

import json

import pytest

from guardq.verdict import Guard
from guardq_worker.monitoring.fleet_state import FleetState, WorkerEntry
from guardq_worker.monitoring.health import concerns_about
from tests.serving.rig import metric, serving
from tests.support.waiting import wait_until
from tests.support.workers import threaded_worker

OLDER = {"version": "", "fingerprints": {}}


def worker(name, guard=Guard.WEB, detector="mini", fingerprint="f1", **fields):
    usual = {
        "state": "idle",
        "verdicts": 0,
        "version": "1",
        "policy": "",
        "policy_error": "",
        "keeps_trail": True,
    }
    return WorkerEntry(
        name, detectors={guard: detector}, **usual | {"fingerprints": {guard: fingerprint}} | fields
    )


@pytest.mark.parametrize(
    ("second", "kinds"),
    [
        ({}, []),
        ({"guard": Guard.CHANNEL, "detector": "poly", "policy": "abc", "version": "2"}, []),
        ({"policy": "abc"}, ["policy"]),
        ({"detector": "poly"}, ["detector"]),
        ({"fingerprint": "f2"}, ["detector"]),
        ({"version": "2"}, ["version"]),
        (OLDER, ["version"]),
        (OLDER | {"detector": "deberta"}, ["detector", "version"]),
        ({"policy_error": "Line 3: no."}, ["policy_error"]),
        ({"state": "suspended"}, ["suspended"]),
        ({"keeps_trail": False}, ["no_trail"]),
    ],
)
def test_only_workers_of_one_guard_are_compared(second, kinds):
    concerns = concerns_about(FleetState({}, (worker("one"), worker("two", **second)), 0))
    assert [concern.kind for concern in concerns] == kinds
    assert all("two" in concern.message for concern in concerns)


def test_fingerprints_that_begin_alike_still_differ():
    workers = (worker("one", fingerprint="scripted-1"), worker("two", fingerprint="scripted-2"))
    assert "mini (scripted-2) on two" in concerns_about(FleetState({}, workers, 0))[0].message


def test_another_policy_and_a_broken_file_are_flagged_everywhere(server, guardq, doctor, tmp_path):
    policy = tmp_path / "policy.toml"
    policy.write_text("[web]\nsensitivity = 0.9\n")
    with (
        threaded_worker(server.redis, guards=["web", "channel"]),
        threaded_worker(server.redis, guards=["web"], policy_file=policy),
        serving(server.url) as http,
    ):
        policy.write_text("[web]\nsensitivity = 9\n")
        wait_until(lambda: metric(http, "guardq_policy_errors") == 1, "the broken file to be reported")
        differ = [
            metric(http, "guardq_workers_differ", guard=one, aspect="policy") for one in ("web", "channel")
        ]
        assert differ == [1, 0]
        status = guardq("status", "--redis", server.url).stdout
        assert ("The workers of web differ in policy" in status, "sensitivity" in status) == (True, True)
        concerns = json.loads(guardq("status", "--json", "--redis", server.url).stdout)["concerns"]
        assert [(one["kind"], one["guards"]) for one in concerns] == [
            ("policy_error", ["web"]),
            ("policy", ["web"]),
        ]
        found = doctor("--redis", server.url, "--guard", "web")
        assert "differ in policy" in found.said("workers", "warn")
        assert "sensitivity" in found.said("workers", "fail")
