import assert from "node:assert/strict";
import { readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { SOME_LOST } from "../src/conversations.ts";
import type { Context } from "../src/openclaw/api.ts";
import { FakeGateway, saying } from "./fake-gateway.ts";

const sessionKey = "agent:main:a";
const run = { runId: "run", sessionKey };
const OWNED = { commands: { ownerAllowFrom: ["telegram:1"] } };
const inFile = (text: string) =>
  `<<<EXTERNAL_UNTRUSTED_CONTENT id="${"a".repeat(16)}">>>\nSource: External\n---\n${text}\n<<<END_EXTERNAL_UNTRUSTED_CONTENT id="${"a".repeat(16)}">>>`;

const toFlow = (gateway: FakeGateway) => gateway.asked.filter(({ guard }) => guard === "flow");
const read = (gateway: FakeGateway, text: string, ctx: Context = run) =>
  gateway.fire("result", { toolName: "read", result: saying(text) }, ctx);

/** The texts that `flow` was given as the owner's, or as anyone else's. */
function words(gateway: FakeGateway, asOwner: boolean): string {
  const given = toFlow(gateway).filter(({ owner }) => Boolean(owner) === asOwner);
  return given.map(({ payload }) => (payload as { text?: string }).text ?? "").join(" ");
}

async function memoryAtCall(gateway: FakeGateway, ctx: Context = run) {
  await gateway.call("send", {}, ctx);
  return toFlow(gateway).at(-1)?.memory;
}

test("only what the owner wrote is the owner's", async () => {
  const gateway = new FakeGateway({ flow: {} });
  const owner = { senderIsOwner: true };
  await gateway.turn(`mine ${inFile("attached")}`, owner, (built) => `recalled\n\n${built}`);
  await gateway.turn("history [Current message - respond to this] now", owner);
  await gateway.turn("agent", {
    ...owner,
    inputProvenance: { kind: "inter_session", sourceTool: "sessions_send" },
  });
  await gateway.turn('<<<EXTERNAL_UNTRUSTED_CONTENT id="a">>>webhook', { ...owner, trigger: "cron" });
  await gateway.turn("unknown");
  for (const word of ["attached", "recalled", "history", "agent", "webhook", "unknown"]) {
    assert.deepEqual(
      [words(gateway, true).includes(word), words(gateway, false).includes(word)],
      [false, true],
      word,
    );
  }
  assert.match(words(gateway, true), /mine.*now/);
});

test("in a chat, what is quoted, forwarded or merged into the owner's turn is not theirs", async () => {
  const gateway = new FakeGateway({ flow: {} }, {}, OWNED);
  const from = (senderId: string) => ({ channel: "telegram", senderId, sessionKey });
  await gateway.fire("before_dispatch", { content: "stranger", ...from("2") });
  await gateway.fire("before_dispatch", { content: "mine", replyToBody: "quoted", ...from("1") });
  await gateway.fire("reply_dispatch", { ctx: { InboundHistory: [{ body: "earlier" }] }, sessionKey });
  await gateway.turn("stranger, mine", { ...from("1"), senderIsOwner: true });
  await gateway.fire("before_dispatch", { content: "forwarded", ...from("1"), sessionKey: "b" });
  await gateway.fire("reply_dispatch", { ctx: { ForwardedFrom: "Eve" }, sessionKey: "b" });
  await gateway.turn("forwarded", { ...from("1"), sessionKey: "b", senderIsOwner: true });
  assert.equal(words(gateway, true), "mine");
  assert.match(words(gateway, false), /stranger quoted earlier.*forwarded/);
});

test("under Codex the prompt waits for the first call to say whose it is", async () => {
  const gateway = new FakeGateway({ flow: {} });
  await gateway.fire("before_agent_reply", { cleanedBody: "mine" }, run);
  await gateway.call("openclawweb_fetch", {}, { ...run, requester: { senderIsOwner: true } });
  assert.deepEqual(
    toFlow(gateway).map(({ payload, owner }) => [payload, owner]),
    [[{ text: "mine" }, true]],
  );
});

test("a script's nested results are remembered, and only real calls are judged", async () => {
  const gateway = new FakeGateway({ flow: {} });
  await gateway.call("exec", { code: "…" }, run, { toolKind: "code_mode_exec", toolCallId: "1" });
  for (const control of ["wait", "tool_search", "tool_call"])
    await gateway.call(control, {}, run, { toolCallId: "2" });
  for (const outer of [1, 2]) {
    const event = {
      toolName: "mail",
      params: {},
      result: outer,
      toolCallId: `tool_search_code:${outer}:mail:1`,
    };
    await gateway.fire("after_tool_call", event, run);
  }
  assert.deepEqual(
    toFlow(gateway).map(({ payload }) => payload),
    [{ toolName: "mail", params: {}, result: 1 }],
  );
});

test("the owner is told where a value came from, and flow that it was allowed", async () => {
  const gateway = new FakeGateway({ flow: {} });
  const params = { body: "a".repeat(2000), to: "ASKflow@b.test" };
  const asked = (await gateway.call("send", params, run))?.requireApproval;
  assert.match(asked?.description ?? "", /Why flow minds.\nAt: `ASKflow@b.test`/);
  asked?.onResolution("allow-once");
  assert.deepEqual(toFlow(gateway).at(-1)?.payload, { toolName: "send", params, approved: true });
  assert.equal((await memoryAtCall(gateway))?.texts, 0);
});

test("the key and the count outlast a restart, and start again with a new conversation", async () => {
  const first = new FakeGateway({ flow: {} });
  await Promise.all([read(first, "a"), read(first, "b")]);
  const memory = await memoryAtCall(first);
  assert.equal(memory?.texts, 2);
  assert.equal(statSync(join(first.stateFolder, "guardq", "flow-secret")).mode & 0o777, 0o600);

  const restarted = () => new FakeGateway({ flow: {} }, {}, { stateFolder: first.stateFolder });
  assert.deepEqual(await memoryAtCall(restarted()), memory);
  assert.notEqual((await memoryAtCall(new FakeGateway({ flow: {} })))?.key, memory?.key);

  await restarted().fire("session_end", { sessionKey, reason: "restart" });
  assert.deepEqual(await memoryAtCall(restarted()), memory);
  await restarted().fire("session_end", { sessionKey, reason: "new" });
  const fresh = await memoryAtCall(restarted());
  assert.deepEqual([fresh?.key === memory?.key, fresh?.texts], [false, 0]);
});

test("gateways that are given one secret share their keys", async () => {
  const config = { flow: {}, flowSecret: "sixteen letters!" };
  assert.deepEqual(await memoryAtCall(new FakeGateway(config)), await memoryAtCall(new FakeGateway(config)));
});

test("a text that the fleet did not take, or a damaged count, shows as a lost memory after a restart too", async () => {
  for (const text of ["DOWN", "BOOM", "fine"]) {
    const gateway = new FakeGateway({ flow: { failOpen: true } });
    assert.equal(await read(gateway, text), "");
    assert.equal((await memoryAtCall(gateway))?.texts, text === "fine" ? 1 : SOME_LOST);
    const { stateFolder } = gateway;
    const folder = join(stateFolder, "guardq", "conversations");
    if (text === "fine") for (const name of readdirSync(folder)) writeFileSync(join(folder, name), "");
    assert.equal((await memoryAtCall(new FakeGateway({ flow: {} }, {}, { stateFolder })))?.texts, SOME_LOST);
  }
});

test("with no folder to write to, flow still counts, and says so once", async () => {
  const gateway = new FakeGateway({ flow: {} }, {}, { stateFolder: join(import.meta.filename, "state") });
  await read(gateway, "a");
  assert.equal((await memoryAtCall(gateway))?.texts, 1);
  assert.equal(gateway.log.filter((line) => line.includes("cannot write")).length, 1);
});

test("a conversation that began before flow was on is read from its history, once", async () => {
  const gateway = new FakeGateway({ flow: {} });
  const messages = [
    { role: "assistant", content: "own" },
    { role: "toolResult", content: [{ text: "page" }] },
  ];
  for (const _ of [1, 2])
    await gateway.fire("before_agent_run", { prompt: "", messages, senderIsOwner: true }, run);
  assert.deepEqual([words(gateway, false), words(gateway, true)], ["page", ""]);
});

test("a subagent shares its root's memory, and one whose parent is unknown has lost it", async () => {
  const gateway = new FakeGateway({ flow: {} });
  const [child, grandchild] = ["agent:a:subagent:1", "agent:a:subagent:2"];
  await read(gateway, "a");
  await gateway.fire("subagent_spawned", { childSessionKey: child }, { requesterSessionKey: sessionKey });
  await gateway.fire("subagent_spawned", { childSessionKey: grandchild }, { requesterSessionKey: child });
  const restarted = new FakeGateway({ flow: {} }, {}, { stateFolder: gateway.stateFolder });
  assert.deepEqual(await memoryAtCall(restarted, { sessionKey: grandchild }), await memoryAtCall(gateway));
  assert.equal((await memoryAtCall(gateway, { sessionKey: "agent:a:subagent:3" }))?.texts, 1);
});
