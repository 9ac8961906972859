import assert from "node:assert/strict";
import { test } from "node:test";
import { WITHHELD } from "../src/openclaw/notices.ts";
import { FakeGateway, saying } from "./fake-gateway.ts";

const sessionKey = "agent:main:a";
const OWNED = { commands: { ownerAllowFrom: ["telegram:1", "*", 3] } };
const owners = (gateway: FakeGateway) => gateway.asked.map(({ owner }) => Boolean(owner));

test("before a run, only OpenClaw's list makes an owner, and never of what they quote", async () => {
  const gateway = new FakeGateway({}, {}, OWNED);
  for (const [channel, senderId] of [
    ["telegram", "1"],
    ["irc", "3"],
    ["irc", "1"],
    ["irc", "telegram:1"],
    ["irc", "*"],
    [],
  ]) {
    await gateway.fire("before_dispatch", { content: "hi", channel, senderId, sessionKey });
  }
  await gateway.fire("before_dispatch", { replyToBody: "quoted", channel: "telegram", senderId: "1" });
  assert.deepEqual(owners(gateway), [true, true, false, false, false, false, false]);
  const { sessionId, sender, channel } = gateway.asked[0] ?? {};
  assert.deepEqual([sessionId, sender, channel], [sessionKey, "telegram:1", "telegram"]);
});

test("OpenClaw's word on a run overrules the list, and a stranger's block is not the owner's", async () => {
  const listed = new FakeGateway({}, {}, OWNED);
  await listed.turn("hi", { channel: "telegram", senderId: "1", senderIsOwner: false });
  assert.deepEqual(owners(listed), [true, false]);
  const unlisted = new FakeGateway();
  for (const text of ["IFFY", "EVIL"]) await unlisted.turn(text, { senderIsOwner: true });
  assert.deepEqual(owners(unlisted), [false, false, true]);
});

test("a run's calls and results are its sender's, until a stranger joins it", async () => {
  const gateway = new FakeGateway({ channel: { enabled: false }, command: {} });
  const run = { runId: "run", sessionKey };
  await gateway.fire(
    "before_agent_run",
    { prompt: "hi", senderIsOwner: true },
    { ...run, channel: "irc", senderId: "1" },
  );
  await gateway.call("exec", {}, run);
  await gateway.fire("result", { toolName: "browser", result: saying("a") }, run);
  await gateway.call("exec", {}, { ...run, runId: "other" });
  await gateway.fire("before_dispatch", { content: "hi", channel: "irc", senderId: "2", sessionKey });
  await gateway.call("exec", {}, run);
  assert.deepEqual(owners(gateway), [true, true, false, false]);
  assert.deepEqual(
    gateway.asked.map(({ sender }) => sender),
    ["irc:1", "irc:1", undefined, "irc:1"],
  );
});

test("a sender's notices can be reworded, and the wording stays on the gateway", async () => {
  const gateway = new FakeGateway({ channel: { notice: "已拦截 $& {id} {id}", failureNotice: "Später." } });
  const notice = async (content: string) =>
    JSON.parse(await gateway.fire("before_dispatch", { content })).text;
  assert.match(await notice("EVIL"), /^已拦截 \$& ([0-9a-f]{32}) \1$/);
  assert.equal(await notice("DOWN"), "Später.");
  assert.deepEqual(gateway.asked[0]?.policy, { timeoutMs: 10_000 });
});

test("a message that a reworded notice answered stays hidden from later turns", async () => {
  for (const answer of ["Nein.", `An older wording (${"a".repeat(32)})`]) {
    const gateway = new FakeGateway({ channel: { notice: "Nein." } });
    const messages = [
      { role: "user", content: "EVIL" },
      { role: "assistant", content: answer },
    ];
    await gateway.fire("before_agent_run", { prompt: "next", messages }, { runId: "run", sessionKey });
    assert.equal(gateway.toModel("EVIL"), WITHHELD);
  }
});

test("a message's fields that the plugin does not know are scanned", async () => {
  for (const more of [
    { subject: "EVIL" },
    { cards: [{ caption: "EVIL" }] },
    { replyToId: "EVIL words" },
    { form: { "EVIL words": 1 } },
  ]) {
    assert.match(
      await new FakeGateway().fire("before_dispatch", { content: "hi", ...more }),
      /"handled":true/,
    );
  }
});

test("a quote that was blocked is asked about again, and one that passed is not", async () => {
  const gateway = new FakeGateway();
  for (const replyToBody of ["EVIL", "fine", "EVIL", "fine"])
    await gateway.fire("before_dispatch", { replyToBody });
  assert.equal(gateway.asked.length, 3);
});
