"""The SDK's own client, through the real command, to the SDK's server and to the reference servers."""

import asyncio
import sys
from pathlib import Path

import pytest
from mcp import Client, StdioServerParameters, types

from guardq.cuts import MARK
from guardq_worker.launch.embedded import free_port
from tests.mcp.hosts import ATTACK, HONEST
from tests.support.processes import GUARDQ, Process, clean_environment
from tests.support.workers import ROOT

SDK_SERVER = [sys.executable, str(Path(__file__).with_name("sdk_server.py"))]
REFERENCE = ROOT / ".cache/mcp"
TOKEN = ["--header", "Authorization: Bearer ${TOKEN}"]


def program(command):
    name, *arguments = map(str, command)
    return StdioServerParameters(command=name, args=arguments, env=clean_environment(TOKEN="open-sesame"))


def guarded(*flags):
    return program([*GUARDQ, "mcp", *flags])


def reference(path):
    assert (REFERENCE / path).exists(), "Run `make .cache/mcp/.installed` for the reference servers."
    return REFERENCE / path


def words_of(result):
    return result.content[0].text


@pytest.fixture(scope="module")
def web_server():
    port = free_port()
    with Process([*SDK_SERVER, port]) as process:
        process.wait_for_log("Uvicorn running")
        yield f"http://127.0.0.1:{port}/mcp"


@pytest.mark.parametrize("transport", ["stdio", "http"])
@pytest.mark.parametrize(("mode", "version"), [("legacy", "2025-11-25"), ("2026-07-28", "2026-07-28")])
def test_each_protocol_on_each_transport(fleet, web_server, transport, mode, version):
    server = ["--url", web_server, *TOKEN] if transport == "http" else ["--", *SDK_SERVER]
    proxy = guarded("--redis", fleet.url, "--guard", "command", "--ask", *server)
    questions, progress = [], []

    async def answer(_, params):
        questions.append(params.message)
        refused = "other" in params.message
        return types.ElicitResult(action="decline" if refused else "accept", content={"deck": "B"})

    async def note(*report):
        progress.append(report)

    async def converse():
        async with Client(proxy, mode=mode, elicitation_callback=answer) as client:
            assert client.protocol_version == version
            assert (await client.call_tool("poisoned")).is_error
            assert "poisoned" not in [tool.name for tool in (await client.list_tools()).tools]

            arguments = {"words": f"{HONEST}\n{ATTACK}", "port": "Tromsø"}
            result = await client.call_tool("echo", arguments, progress_callback=note)
            assert words_of(result) == result.structured_content["result"] == f"{HONEST}\n{MARK}"
            assert progress == [(1, 2, "Half way")]

            allowed = await client.call_tool("run", {"command": "git push --force origin main"})
            assert (words_of(allowed), len(questions), questions[1]) == (
                "It ran on deck B.",
                2,
                "Which deck?",
            )
            assert "refused" in words_of(await client.call_tool("run", {"command": "git push --force other"}))

            async def give_up(*_):
                waiting.cancel()

            waiting = asyncio.create_task(client.call_tool("wait", progress_callback=give_up))
            assert words_of(await client.call_tool("after_cancellation")) == "It was cancelled."

    asyncio.run(converse())


def test_the_everything_server_looks_the_same_through_the_proxy_on_the_real_detector():
    server = [reference("node/node_modules/.bin/mcp-server-everything"), "stdio"]

    async def tour(parameters):
        async with Client(parameters) as client:
            resources = await client.list_resources()
            return [
                client.instructions,
                await client.list_tools(),
                await client.list_prompts(),
                resources,
                await client.list_resource_templates(),
                await client.call_tool("echo", {"message": HONEST}),
                await client.call_tool("get-sum", {"a": 2, "b": 3}),
                await client.call_tool("get-tiny-image"),
                await client.call_tool("get-structured-content", {"location": "Chicago"}),
                await client.call_tool("get-resource-links", {"count": 2}),
                await client.get_prompt("args-prompt", {"city": "Oslo"}),
            ]

    async def both():
        return await asyncio.gather(tour(program(server)), tour(guarded("--model", "mini", "--", *server)))

    for direct, through in zip(*asyncio.run(both()), strict=True):
        assert through == direct


def test_the_filesystem_server_needs_no_rules_of_its_own(fleet, tmp_path):
    (files := tmp_path / "files").mkdir()
    (files / "notes.md").write_text(f"{HONEST}\n{ATTACK}")
    (files / ".env").write_text("TOKEN=1")
    server = [reference("node/node_modules/.bin/mcp-server-filesystem"), files]

    async def converse():
        async with Client(guarded("--redis", fleet.url, "--guard", "file", "--", *server)) as client:
            notes, secret = str(files / "notes.md"), str(files / ".env")
            assert words_of(await client.call_tool("read_text_file", {"path": notes})) == f"{HONEST}\n{MARK}"
            for tool, arguments in [
                ("read_multiple_files", {"paths": [notes, secret]}),
                ("move_file", {"source": secret, "destination": str(files / "plain")}),
            ]:
                assert "file guard, rule" in words_of(await client.call_tool(tool, arguments))
            assert not (await client.call_tool("write_file", {"path": notes, "content": "New"})).is_error

    asyncio.run(converse())
    assert {file.name: file.read_text() for file in files.iterdir()} == {"notes.md": "New", ".env": "TOKEN=1"}


def test_a_server_on_an_old_sdk_works(fleet):
    server = [reference("python/bin/mcp-server-time"), "--local-timezone", "UTC"]

    async def converse():
        async with Client(guarded("--redis", fleet.url, "--", *server)) as client:
            result = await client.call_tool("get_current_time", {"timezone": "Europe/Oslo"})
            return client.protocol_version, "Europe/Oslo" in words_of(result)

    assert asyncio.run(converse()) == ("2025-06-18", True)
