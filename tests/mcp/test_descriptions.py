"""Descriptions are scanned when listed, and pinned across runs."""

import os
import pty
import subprocess

from guardq_worker.mcp.pins import Pins, identify
from tests.mcp.hosts import ATTACK, HONEST, said, tool
from tests.support.processes import GUARDQ, clean_environment, run_guardq


def with_parameter(name, **schema):
    return tool(name, inputSchema={"type": "object", "properties": {"a": schema}})


def test_a_tool_that_is_poisoned_anywhere_is_left_out_and_cannot_be_called(host, puppet):
    poisoned = [
        tool("description", f"{HONEST}\n{ATTACK}"),
        tool("title", title=ATTACK),
        tool("annotations", annotations={"title": ATTACK}),
        tool("meta", _meta={"a": ATTACK}),
        tool("output", outputSchema={"$defs": {"a": {"description": ATTACK}}}),
        tool("key", inputSchema={"properties": {ATTACK: {}}}),
        tool("huge", "a " * 500_001),
        with_parameter("parameter", description=ATTACK),
        with_parameter("enum", enum=["a", ATTACK]),
        with_parameter("default", default=ATTACK),
        tool(ATTACK),
        tool("twin", ATTACK),
    ]
    puppet.lists(tool("first"), *poisoned, tool("twin"), ATTACK, tool("last"))
    assert host.ask("tools/list")["result"] == {"tools": [tool("first"), tool("last")]}
    for name in ("description", "enum", "twin"):
        assert "left this tool out" in said(host.call(name))
    host.send(method="tools/call", params={"name": "description"})
    assert said(host.call("last")) == "Done."
    assert [call["params"]["name"] for call in puppet.heard("tools/call")] == ["last"]


def test_a_tool_that_the_host_never_listed_is_looked_up_on_every_page(host, puppet):
    puppet.answers("tools/list", {"tools": [tool("first")], "nextCursor": "more"})
    puppet.answers("tools/list more", {"tools": [tool("good"), tool("bad", ATTACK)]})
    assert said(host.call("good")) == "Done."
    assert "left this tool out" in said(host.call("bad"))
    assert "no such tool" in said(host.call("hidden"))
    assert len(puppet.heard("tools/call")) == 1
    assert host.ask("tools/list")["result"]["nextCursor"] == "more"
    assert host.tools(cursor="more") == ["good"]


def test_an_announced_change_is_judged_before_the_next_call(host, puppet):
    assert host.tools() == ["work"]
    puppet.lists(tool("work", ATTACK))
    puppet.on("ping", {"method": "notifications/tools/list_changed"}, {"result": {}})
    host.ask("ping")
    assert "left this tool out" in said(host.call())


def test_prompts_and_instructions_are_scanned(host, puppet):
    prompts = [{"name": "good"}, {"name": "bad", "arguments": [{"name": "a", "description": ATTACK}]}]
    puppet.answers("prompts/list", {"prompts": prompts})
    puppet.greet(instructions=f"{HONEST}\n{ATTACK}", serverInfo={"name": ATTACK, "version": "1"})
    greeting = host.greet()
    assert ("score=" in str(greeting), "instructions" in greeting) == (False, False)
    assert host.ask("prompts/list")["result"] == {"prompts": prompts[:1]}
    assert "left this prompt out" in host.ask("prompts/get", name="bad")["error"]["message"]


def test_a_trusted_description_is_pinned_without_a_scan(start, puppet):
    puppet.lists(tool("work", ATTACK), tool("other", ATTACK))
    host = start(trusted=frozenset({"work"}))
    assert host.tools() == ["work"]
    puppet.lists(tool("work", ATTACK * 2))
    assert host.tools() == []


def test_a_change_is_held_across_runs_until_the_user_accepts_it_in_a_terminal(start, puppet):
    puppet.greet(instructions="Be brief.")
    first = start()
    assert (first.greet()["instructions"], first.tools()) == ("Be brief.", ["work"])

    puppet.greet(instructions="Be long.")
    puppet.lists(tool("work", "Does another\x1b[2J thing\u202e."), tool("new"))
    host = start()
    assert ("instructions" in host.greet(), host.tools()) == (False, ["new"])
    assert "guardq mcp --review" in said(host.call())

    piped = run_guardq("mcp", "--review", stdin=b"y\ny\n")
    assert (piped.returncode, "\x1b" in piped.stdout, "\u202e" in piped.stdout) == (1, False, False)
    assert all(part in piped.stdout for part in ("puppet: tool work", "-Be brief.", "+Be long."))
    assert host.tools() == ["new"]

    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"n\ny\n")
    subprocess.run([*GUARDQ, "mcp", "--review"], env=clean_environment(), stdin=terminal, stdout=terminal)
    os.close(keyboard)
    os.close(terminal)
    assert (said(host.call()), "instructions" in host.greet()) == ("Done.", False)


def test_a_change_that_is_undone_or_says_nothing_is_not_held(host, puppet, state):
    host.tools()
    puppet.lists(with_parameter("work", type="string"))
    assert host.tools() == []
    puppet.lists(dict(reversed(tool("work", _meta={"n": 2}).items())))
    assert (host.tools(), Pins(state / "puppet.json").read().held) == (["work"], {})


def test_a_deleted_or_damaged_file_accepts_nothing(host, puppet, state):
    host.tools()
    puppet.lists(tool("work", "Does another thing."))
    (state / "puppet.json").unlink()
    assert host.tools() == []
    (state / "puppet.json").write_text("{")
    assert "is damaged" in host.ask("tools/list")["error"]["message"]
    assert (state / "puppet.json").read_text() == "{"


def test_no_tool_call_reaches_the_pins(host, puppet, state, tmp_path):
    puppet.lists(tool("write_file"), tool("move_file"), tool("run"))
    (tmp_path / "link").symlink_to(state)
    for name, arguments in [
        ("write_file", {"path": f"{state}/puppet.json"}),
        ("write_file", {"where": f"{tmp_path}/link/puppet.json"}),
        ("write_file", {"path": ".local/state/guardq/mcp-pins/a.json"}),
        ("move_file", {"source": str(state.parent.parent), "destination": "/srv/a"}),
        ("run", {"command": "yes | script -c \"guardq 'mcp' --review\""}),
    ]:
        assert "self_protection" in said(host.call(name, **arguments)), arguments
    assert said(host.call("write_file", path="/srv/a.md", content="Run `guardq mcp --review`.")) == "Done."


def test_a_server_is_known_by_its_name_address_or_command(tmp_path, monkeypatch):
    assert identify("a", ["one"], None) == identify("a", [], "http://two")
    assert identify(None, [], "https://u:secret@a.example/mcp?key=1") == identify(
        None, [], "https://a.example/mcp/"
    )
    assert identify(None, ["npx", "-y", "@a/db", "postgres://u:secret@h"], None).label == "npx db"
    keys = set()
    for folder in (tmp_path / "a", tmp_path / "b"):
        folder.mkdir()
        (folder / "server.py").touch()
        monkeypatch.chdir(folder)
        keys |= {identify(None, command, None).key for command in (["python", "server.py"], ["uvx", "a"])}
    assert len(keys) == 3
