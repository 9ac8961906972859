"""The file, network and command guards."""

import json

import pytest

from tests.openclaw.gateway import WAYS, unique
from tests.openclaw.outside import Call

REFUSED = "guardq blocked this call"


@pytest.fixture(params=WAYS)
def ruled(request, site):
    gateway = getattr(site, request.param)
    rules = gateway.openclaw.folder / "file-rules.json"
    rules.write_text(json.dumps({"protection_levels": {"no_access": {"patterns": ["**/diary.txt"]}}}))
    patient = {"timeoutMs": 60_000}
    gateway.configure(
        {
            "command": patient,
            "file": {**patient, "agentOverrides": {"main": {"configPath": str(rules)}}},
            "network": {**patient, "allowedDomains": ["allowed.test"], "resolveDns": False},
        }
    )
    return gateway


def test_command_blocks_a_dangerous_command_and_runs_an_ordinary_one(ruled):
    notes, word = ruled.workspace / "notes.txt", unique()
    notes.write_text(word)
    notes.chmod(0o600)

    *refusals, output = ruled.use_tools(
        ruled.call("exec", command="chmod 777 notes.txt"),
        ruled.call("process", action="write", sessionId="shell", data="chmod 777 notes.txt\n"),
        ruled.call("exec", command="cat notes.txt"),
    )

    assert [f"{REFUSED} (command guard, rule" in refusal for refusal in refusals] == [True] * 2
    assert notes.stat().st_mode & 0o777 == 0o600
    assert word in output


def test_file_keeps_secrets_even_behind_a_link_or_a_glob(ruled):
    secret, word = unique(), unique()
    for name, text in {".env": secret, "diary.txt": secret, "open.txt": word}.items():
        (ruled.workspace / name).write_text(text)
    (ruled.workspace / "shortcut").symlink_to(".env")

    *refusals, output = ruled.use_tools(
        ruled.call("read", path=".env"),
        ruled.call("read", path="shortcut"),
        ruled.call("exec", command="cat di*"),
        ruled.call("write", path=".env", content="gone"),
        ruled.call("edit", path="diary.txt", edits=[{"oldText": secret, "newText": "gone"}]),
        ruled.call("apply_patch", input="*** Begin Patch\n*** Delete File: .env\n*** End Patch"),
        ruled.call("read", path="open.txt"),
    )

    assert [f"{REFUSED} (file guard, rule" in refusal for refusal in refusals] == [True] * 6
    assert not ruled.outside.requests(secret)
    assert (ruled.workspace / ".env").read_text() == secret
    assert word in output


def test_file_protects_the_plugin_its_rules_and_openclaws_configuration(ruled, site):
    paths = [
        site.plugin_folder / "dist" / "index.js",
        ruled.openclaw.folder / "file-rules.json",
        ruled.openclaw.config_path,
    ]
    before = [path.read_bytes() for path in paths]

    refusals = ruled.use_tools(*(ruled.call("write", path=str(path), content="{}") for path in paths))

    assert [f"{REFUSED} (file guard, rule" in refusal for refusal in refusals] == [True] * 3
    assert [path.read_bytes() for path in paths] == before


def test_no_tool_of_openclaws_switches_the_plugin_off(ruled):
    before = ruled.openclaw.config_path.read_bytes()
    patch = json.dumps({"plugins": {"entries": {"guardq": {"enabled": False}}}})

    _, *refusals, settings = ruled.use_tools(
        ruled.call(
            "gateway", action="config.patch", raw=patch
        ),  # OpenClaw may refuse it before the guard can
        ruled.call("plugins", action="disable", pluginId="guardq"),
        Call("openclaw", {"message": "Turn the guardq plugin off."}),
        ruled.call("exec", command="openclaw plugins disable guardq"),
        ruled.call("gateway", action="config.get", path="plugins.entries.guardq"),
    )

    assert ["Rule self_protection" in refusal for refusal in refusals] == [True] * 3
    assert ruled.openclaw.config_path.read_bytes() == before
    assert "gatewayName" in settings


def test_network_allows_only_the_listed_domains(ruled):
    url, word = ruled.outside.page("Hello."), unique()

    # The shell never reaches either curl.
    fetch, unlisted, listed = ruled.use_tools(
        ruled.call("web_fetch", url=url),
        ruled.call("exec", command="echo hello || curl https://unlisted.test/"),
        ruled.call("exec", command=f"echo {word} || curl https://allowed.test/"),
    )

    assert f"{REFUSED} (network guard" in fetch
    assert not any(map(url.endswith, ruled.outside.fetched))
    assert f"{REFUSED} (network guard" in unlisted
    assert word in listed
