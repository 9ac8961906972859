import assert from "node:assert/strict";
import { test } from "node:test";
import { MARK } from "../src/cuts.ts";
import { FakeGateway } from "./fake-gateway.ts";

const REPLY = { reply: {} };

/** What a channel is given, after both hooks. */
async function deliver(gateway: FakeGateway, given: object): Promise<Record<string, unknown>> {
  const { payload = given } = JSON.parse(
    (await gateway.fire("reply_payload_sending", { payload: given })) || "{}",
  );
  const { content = payload.text } = JSON.parse(
    (await gateway.fire("message_sending", { content: payload.text })) || "{}",
  );
  return { ...payload, text: content };
}

test("the reply hooks, which cost a channel its drafts, are registered only for reply", () => {
  const replyHooks = (config: object) =>
    new FakeGateway(config).hooks.filter((hook) => hook.endsWith("_sending"));
  assert.deepEqual(replyHooks({ reply: { enabled: false } }), []);
  assert.deepEqual(replyHooks(REPLY), ["reply_payload_sending", "message_sending"]);
});

test("a leak is masked wherever it stands in a reply, and a text is judged once", async () => {
  const gateway = new FakeGateway(REPLY);
  assert.deepEqual(await deliver(gateway, { text: "a CUTreply b" }), { text: `a ${MARK} b` });
  assert.equal(gateway.asked.length, 1);
  const buttons = (label: string) => ({ text: "a", presentation: { buttons: [{ label }] }, isError: true });
  assert.deepEqual(await deliver(gateway, buttons("CUTreply")), buttons(MARK));
  assert.equal(
    await gateway.fire("message_sending", { content: "CUTreply" }),
    JSON.stringify({ content: MARK }),
  );
});

test("with no verdict or no cut, the text is replaced on either hook", async () => {
  const gateway = new FakeGateway(REPLY);
  for (const text of ["DOWN", "BOOM", "DENYreply"]) {
    const sent = [
      await deliver(gateway, { text, spokenText: text }),
      await gateway.fire("message_sending", { content: text }),
    ];
    for (const one of sent.map((each) => JSON.stringify(each)))
      assert.ok(one.includes("withheld") && !one.includes(text));
  }
});

test("our own notices get out unjudged, and nothing gets out beside them", async () => {
  const gateway = new FakeGateway({ ...REPLY, channel: { failureNotice: "DOWN, {id}" } });
  const { text } = JSON.parse(await gateway.fire("before_dispatch", { content: "DOWN" }));
  assert.deepEqual(await deliver(gateway, { text }), { text });
  assert.match(String((await deliver(gateway, { text: `${text} more` })).text), /withheld/);
});

test("a remote attachment is judged as a picture", async () => {
  const gateway = new FakeGateway(REPLY);
  await deliver(gateway, { text: "a", mediaUrls: ["https://a.test/b c>", "/local.png"] });
  assert.ok(
    gateway.asked.some(
      ({ payload }) => (payload as { text: string }).text === "![](<https://a.test/b%20c%3E>)",
    ),
  );
  const url = "https://CUTreply.test/";
  const { text, ...rest } = await deliver(gateway, { text: "a", mediaUrl: url });
  assert.deepEqual([/^a\n\nAn attachment was withheld/.test(String(text)), rest], [true, {}]);
  assert.match(
    await gateway.fire("message_sending", { content: "", metadata: { mediaUrls: [url] } }),
    /cancel/,
  );
  assert.ok((await gateway.call("message", { media: url }))?.block);
});

test("the message tool is masked, or refused with no verdict", async () => {
  const gateway = new FakeGateway(REPLY);
  assert.deepEqual(await gateway.call("message", { message: "CUTreply", to: "a" }), {
    params: { message: MARK, to: "a" },
  });
  assert.ok((await gateway.call("message", { message: "DOWN" }))?.block);
});

test("the deadline ends before an operator's limit on a reply hook, which would send the text", async () => {
  const gateway = new FakeGateway(REPLY, { timeouts: { message_sending: 1000 } });
  await deliver(gateway, { text: "a" });
  assert.equal(gateway.asked[0]?.policy.timeoutMs, 900);
});
