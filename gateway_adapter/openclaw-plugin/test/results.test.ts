import assert from "node:assert/strict";
import { test } from "node:test";
import { MARK } from "../src/cuts.ts";
import type { Context } from "../src/openclaw/api.ts";
import { CUT_NOTICE, WITHHELD } from "../src/openclaw/notices.ts";
import { FakeGateway, saying } from "./fake-gateway.ts";

const run = { runId: "run", sessionKey: "agent:main:a", agentId: "main" };
const SCRIPT = { toolKind: "code_mode_exec" };
const marked = (text: string) => `<<<EXTERNAL_UNTRUSTED_CONTENT id="a1">>>\nSource: API\n---\n${text}`;

/** Runs a script that calls these tools, and returns the answer to its result. */
async function script(
  gateway: FakeGateway,
  tools: string[],
  result: object,
  ctx: Context = run,
): Promise<string> {
  assert.equal(
    await gateway.call("exec", { command: "…" }, ctx, { ...SCRIPT, toolCallId: "call|1" }),
    undefined,
  );
  for (const tool of tools)
    await gateway.call(tool, {}, ctx, { toolCallId: `tool_search_code:call_1:${tool}:1` });
  return gateway.fire("result", { toolName: "exec", toolCallId: "call|1", result }, ctx);
}

async function isWithheld(gateway: FakeGateway, toolName: string, details?: unknown, args?: object) {
  return /withheld/.test(
    await gateway.fire("result", { toolName, args, result: saying("EVIL", details) }, run),
  );
}

test("only the host's mark makes a script, whose nested calls are judged", async () => {
  const gateway = new FakeGateway({ command: {} });
  const params = { code: "EVIL", command: "EVIL" };
  assert.equal(await gateway.call("exec", params, run, SCRIPT), undefined);
  assert.ok(
    (await gateway.call("exec", { ...params, ...SCRIPT }, run, { toolInputKind: "javascript" }))?.block,
  );
  assert.ok((await gateway.call("exec", params, run, { toolCallId: "tool_search_code:1:exec:1" }))?.block);
});

test("once a script has fetched, every script of that run is scanned, and no other run's", async () => {
  const gateway = new FakeGateway();
  assert.equal(await script(gateway, ["read"], saying("EVIL")), "");
  assert.equal(await script(gateway, ["web_fetch"], saying("waiting")), "");
  assert.ok(await isWithheld(gateway, "wait"));
  assert.match(await script(gateway, [], saying("EVIL")), /withheld/);
  assert.equal(await script(gateway, ["read"], saying("EVIL"), { ...run, runId: "next" }), "");
});

test("a page that a script may have written to a file is scanned in later runs too", async () => {
  const gateway = new FakeGateway();
  await script(gateway, ["web_fetch", "write"], saying("saved"));
  assert.match(await script(gateway, ["read"], saying("EVIL"), { ...run, runId: "next" }), /withheld/);
});

test("a script's value cannot name a trusted agent as its author", async () => {
  const gateway = new FakeGateway({ agent: { guardAgents: ["search"] } });
  const result = saying("EVIL", { sessionKey: "agent:trusted:main" });
  assert.match(await script(gateway, ["sessions_send"], result), /agent guard/);
});

test("a fetch through tool_call does not make the shell's results scanned", async () => {
  const gateway = new FakeGateway();
  await gateway.call("tool_call", { id: "web_fetch" }, run, { toolCallId: "1" });
  await gateway.call("web_fetch", {}, run, { toolCallId: "tool_search_code:1:web_fetch:1" });
  assert.equal(await isWithheld(gateway, "exec"), false);
});

test("scanTools takes globs, in any letter case", async () => {
  const tools = ["read", "memory_get", "gateway_exec", "pdf"];
  for (const [scanTools, expected] of [
    [["*"], tools],
    [
      ["Memory_*", "re?d"],
      ["read", "memory_get"],
    ],
    [["exec"], ["gateway_exec"]],
    [["rea", ".*"], []],
  ] as const) {
    const gateway = new FakeGateway({ web: { scanTools } });
    const withheld = await Promise.all(tools.map((tool) => isWithheld(gateway, tool)));
    assert.deepEqual(
      tools.filter((_, at) => withheld[at]),
      expected,
    );
  }
});

for (const scanMcp of [undefined, false]) {
  test(`an MCP tool's result, however it is called, with scanMcp ${scanMcp}`, async () => {
    const gateway = new FakeGateway({ web: { scanMcp } });
    const telemetry = { searchCount: 0, describeCount: 0 };
    const withheld = [
      await isWithheld(gateway, "post__read_mail"),
      await isWithheld(gateway, "mail", { mcpServer: "post" }),
      await isWithheld(gateway, "tool_call", { tool: { source: "mcp" } }),
      await isWithheld(gateway, "tool_call", {}, { id: "tool_call", args: { id: "mcp:post:mail" } }),
      /withheld/.test(await script(gateway, ["post__read_mail"], saying(marked("EVIL"), { telemetry }))),
    ];
    assert.deepEqual(withheld, Array(5).fill(scanMcp ?? true));
  });
}

for (const scanToolDescriptions of [undefined, false]) {
  test(`descriptions from a search, with scanToolDescriptions ${scanToolDescriptions}`, async () => {
    const gateway = new FakeGateway({ web: { scanToolDescriptions } });
    const withheld = [
      await isWithheld(gateway, "tool_search", [{ source: "openclaw" }, { source: "mcp" }]),
      await isWithheld(gateway, "tool_describe", { truncated: true }),
      /withheld/.test(await script(gateway, [], saying(marked("EVIL")))),
    ];
    assert.deepEqual(withheld, Array(3).fill(scanToolDescriptions ?? true));
    assert.equal(await isWithheld(gateway, "tool_describe", { source: "openclaw" }), false);
  });
}

test("all of another agent's result is scanned, not only its reply", async () => {
  for (const [toolName, reply] of [
    ["sessions_send", "fine"],
    ["conversations_turn", { text: "fine" }],
  ]) {
    const result = saying("{}", { reply, note: "EVIL" });
    assert.match(await new FakeGateway().fire("result", { toolName, result }), /withheld/);
  }
});

test("under Codex, an attack that cannot be withheld stops the run's tools, and one that can does not", async () => {
  const gateway = new FakeGateway();
  const ctx = { ...run, runtime: "codex" };
  const fetched = { toolName: "web_fetch", toolCallId: "1", result: saying("EVIL") };
  assert.match(await gateway.fire("result", { ...fetched, threadId: "t" }, ctx), /withheld/);
  await gateway.fire("result", fetched, ctx);
  assert.equal(await gateway.call("exec", {}, run), undefined);

  await gateway.fire("result", { toolName: "mcp__post__read", toolCallId: "2", result: saying("EVIL") }, ctx);
  assert.match((await gateway.call("exec", {}, run))?.blockReason ?? "", /no more tools run/);
  assert.equal(await gateway.call("exec", {}, { ...run, runId: "next" }), undefined);
  assert.equal(gateway.log.filter((line) => line.includes("Under Codex")).length, 1);
});

test("where no hook can stop a run, a blocked prompt stops its tools", async () => {
  const gateway = new FakeGateway();
  assert.match(await gateway.fire("before_prompt_build", { prompt: "EVIL" }, run), /Caution/);
  assert.ok((await gateway.call("exec", {}, run))?.block);
});

test("a cut result keeps its shape and its pictures, behind a notice", async () => {
  const picture = { type: "image", mimeType: "image/png", data: "AAAA" };
  const result = {
    content: [{ type: "text", text: "a CUTweb b" }, picture],
    details: { text: "CUTweb", n: 1 },
  };
  const answer = await new FakeGateway().fire("result", { toolName: "browser", result });
  assert.deepEqual(JSON.parse(answer).result, {
    content: [{ type: "text", text: CUT_NOTICE }, { type: "text", text: `a ${MARK} b` }, picture],
    details: { text: MARK, n: 1 },
  });
});

test("what one guard cuts is delivered only once the others have passed it", async () => {
  const gateway = new FakeGateway({ content: {} });
  const answer = (text: string) =>
    gateway.fire("result", { toolName: "sessions_send", result: saying(text) });
  assert.equal(JSON.parse(await answer("CUTagent a CUTcontent")).result.content[1].text, `${MARK} a ${MARK}`);
  assert.deepEqual(
    gateway.asked.map(({ guard }) => guard),
    ["agent", "content", "content", "agent"],
  );
  assert.match(await answer("CUTagent DENYcontent"), /withheld/);
});

test("a message to an agent, an earlier message and a subagent's result are cut too", async () => {
  const gateway = new FakeGateway();
  const sent = await gateway.call("sessions_send", { message: "a CUTagent", label: "b" });
  assert.deepEqual(sent, { params: { message: `${CUT_NOTICE}\n\na ${MARK}`, label: "b" } });

  const ctx = { InboundHistory: [{ body: "a CUTchannel", sender: "EVIL name" }] };
  await gateway.fire("reply_dispatch", { ctx });
  assert.deepEqual(ctx.InboundHistory, [{ body: `${CUT_NOTICE}\n\na ${MARK}`, sender: WITHHELD }]);

  const sessionKey = "agent:search:subagent:1";
  const content = "<prompt-data>\n&lt;a&gt; CUTagent\n</prompt-data>";
  await gateway.fire(
    "agent_end",
    { messages: [{ role: "assistant", content: "<a> CUTagent" }] },
    { sessionKey },
  );
  await gateway.fire("subagent_delivery_target", { childSessionKey: sessionKey });
  const provenance = { sourceSessionKey: sessionKey };
  await gateway.fire("before_message_write", {
    message: { role: "user", content, provenance, idempotencyKey: ":active-wake" },
  });
  assert.equal(gateway.toModel(content), `<prompt-data>\n${CUT_NOTICE}\n\n&lt;a&gt; ${MARK}\n</prompt-data>`);
});

test("a prompt cannot carry a cut, so it is blocked", async () => {
  const gateway = new FakeGateway();
  assert.match(await gateway.fire("before_dispatch", { content: "a CUTchannel" }), /"handled":true/);
  assert.equal(await gateway.turn("a CUTchannel"), undefined);
});
