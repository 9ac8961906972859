import assert from "node:assert/strict";
import { test } from "node:test";
import { FakeGateway, saying } from "./fake-gateway.ts";

const guardsAsked = (gateway: FakeGateway) => gateway.asked.map(({ guard }) => guard);

test("a guard is on by default, by its section, or not at all", async () => {
  const gateway = new FakeGateway({ web: { enabled: false }, command: {}, file: { enabled: false } });
  for (const toolName of ["web_fetch", "exec", "read", "sessions_send", "process"]) {
    await gateway.fire("before_tool_call", { toolName, params: {} });
  }
  assert.deepEqual(guardsAsked(gateway), ["command", "agent", "command"]);
});

test("no guardedTools leaves out a tool that types into a shell or can switch the plugin off", async () => {
  const gateway = new FakeGateway({ file: { guardedTools: ["Read"] } });
  for (const toolName of ["read", "write", "gateway", "plugins", "openclaw", "terminal"]) {
    await gateway.fire("before_tool_call", { toolName, params: { data: "ls\n" } });
  }
  const asked = gateway.asked.map(({ payload }) => (payload as { toolName: string }).toolName);
  assert.deepEqual(asked, ["read", "gateway", "plugins", "openclaw", "process"]);
});

test("Codex's names for the shell and for a patch reach the rules in the usual form", async () => {
  const gateway = new FakeGateway({ file: { guardedTools: ["exec", "apply_patch"] } });
  for (const tool of ["gateway_exec", "gateway_process", "apply_patch"])
    await gateway.call(tool, { command: "a" });
  assert.deepEqual(JSON.parse(JSON.stringify(gateway.asked.map(({ payload }) => payload))), [
    { toolName: "exec", params: { command: "a" } },
    { toolName: "process", params: { command: "a" } },
    { toolName: "apply_patch", params: { input: "a" } },
  ]);
});

test("an error blocks only where a guard enforces", async () => {
  const gateway = new FakeGateway({ channel: { mode: "monitor" } });
  assert.equal(await gateway.fire("before_dispatch", { content: 5 }), "");
  assert.match(gateway.log.join(), /channel would block detector_error/);
});

test("an address that the network guard forbids is not prefetched", async () => {
  const gateway = new FakeGateway({ web: { prefetch: true }, network: {} });
  assert.match(
    await gateway.fire("before_tool_call", { toolName: "web_fetch", params: { url: "EVIL" } }),
    /block/,
  );
  assert.deepEqual(guardsAsked(gateway), ["network"]);
});

test("a result through tool_call is scanned even when it no longer names its tool", async () => {
  const gateway = new FakeGateway();
  const inner = { toolName: "browser", toolCallId: "tool_search_code:call_1:browser:1", params: {} };
  const outer = { toolName: "tool_call", result: saying("EVIL", { truncated: true }) };
  await gateway.fire("before_tool_call", inner);
  assert.match(await gateway.fire("result", { ...outer, toolCallId: "call|1", args: {} }), /withheld/);
  assert.match(
    await gateway.fire("result", { ...outer, args: { id: "openclaw:core:web_fetch" } }),
    /withheld/,
  );
  assert.equal(await gateway.fire("result", { ...outer, args: { id: "memory_get" } }), "");
});

test("a screenshot's bytes are not sent, but text that poses as one is", async () => {
  const gateway = new FakeGateway();
  const result = (data: string) => ({ content: [{ type: "image", mimeType: "image/png", data }] });
  assert.equal(await gateway.fire("result", { toolName: "browser", result: result("EVIL+/==") }), "");
  assert.match(
    await gateway.fire("result", { toolName: "browser", result: result("EVIL words") }),
    /withheld/,
  );
});

test("a doubtful reply keeps its text, behind the advisory", async () => {
  const gateway = new FakeGateway();
  const result = saying("IFFY", { reply: "IFFY", sessionKey: "agent:search:main" });
  assert.match(await gateway.fire("result", { toolName: "sessions_send", result }), /Caution.*IFFY/);
});

test("a person's answer to conversations_turn is judged as a message", async () => {
  const gateway = new FakeGateway();
  const result = saying("{}", { status: "replied", reply: { text: "EVIL" } });
  assert.match(await gateway.fire("result", { toolName: "conversations_turn", result }), /withheld/);
  assert.deepEqual(guardsAsked(gateway), ["channel"]);
});

test("monitor mode never waits for a verdict", async () => {
  const watching = { mode: "monitor" };
  const gateway = new FakeGateway({ channel: watching, agent: watching, web: watching, command: watching });
  assert.equal(await gateway.fire("before_dispatch", { content: "SLOW" }), "");
  assert.equal(await gateway.turn("SLOW too"), "SLOW too");
  assert.equal(await gateway.fire("before_tool_call", { toolName: "exec", params: { command: "SLOW" } }), "");
  assert.equal(await gateway.fire("result", { toolName: "web_fetch", result: saying("SLOW") }), "");
  assert.equal(await gateway.fire("result", { toolName: "web_fetch", result: saying("BOOM") }), "");
  assert.deepEqual(guardsAsked(gateway), ["channel", "channel", "command", "web", "web"]);
});
