import assert from "node:assert/strict";
import { test } from "node:test";
import { mayAsk } from "../src/openclaw/approvals.ts";
import { unscored } from "../src/verdict.ts";
import { FakeGateway } from "./fake-gateway.ts";

const run = { runId: "run", sessionKey: "agent:main:a" };
const RULES = { command: {}, file: {}, network: {}, flow: {} };

async function question(command: string): Promise<string> {
  const decision = await new FakeGateway(RULES).call("exec", { command }, run);
  return decision?.requireApproval?.description ?? `refused: ${decision?.blockReason}`;
}

test("a question shows every guard's rule and the call, and its answer is recorded for each", async () => {
  const gateway = new FakeGateway({ ...RULES, approvalTimeoutMs: 5000 });
  const { requireApproval: asked } =
    (await gateway.call("exec", { command: "ASKcommand; ASKfile" }, run)) ?? {};
  assert.equal(asked?.timeoutMs, 5000);
  assert.equal(
    asked?.description,
    "Rule file_rule: Why file minds.\nRule command_rule: Why command minds.\nCall: `exec command: ASKcommand; ASKfile`",
  );
  asked?.onResolution("deny");
  assert.deepEqual(gateway.answers, [
    ["file", "deny"],
    ["command", "deny"],
  ]);
  assert.ok(!gateway.asked.some(({ payload }) => "approved" in (payload as object)));
});

test("nobody is asked if any guard refuses outright or has failed", async () => {
  for (const other of ["DENYnetwork", "DENYflow", "DOWN"])
    assert.match(await question(`ASKcommand ${other}`), /^refused/);
  const gateway = new FakeGateway(RULES);
  assert.ok((await gateway.call("web_fetch", { url: "ASKnetwork DENYweb" }, run))?.block);
});

test("a failure and self_protection are never asked about, whatever a worker says", () => {
  const block = { ...unscored({ id: "1", guard: "file", policy: {} }, "rule", ""), ask: true };
  assert.ok(mayAsk(block));
  assert.ok(!mayAsk({ ...block, reason: "timeout" }));
  assert.ok(!mayAsk({ ...block, breaches: [{ rule: "self_protection", message: "" }] }));
});

test("an address is not prefetched before the owner has allowed it", async () => {
  const gateway = new FakeGateway({ ...RULES, web: { prefetch: true } });
  assert.ok((await gateway.call("web_fetch", { url: "ASKnetwork" }, run))?.requireApproval);
  assert.equal(gateway.asked.find(({ guard }) => guard === "web")?.policy.prefetch, false);
});

test("padding never pushes a breach out of the question", async () => {
  for (const padding of ["a ", "\u200b", "\n", "`", "\ud83d"].map((one) => one.repeat(3000))) {
    const shown = await question(`${padding} ASKcommand-one ${padding} ASKnetwork-two ${padding}`);
    assert.match(shown, /At: `ASKnetwork-two`\nAt: `ASKcommand-one`\n.*not shown whole/);
    assert.ok(shown.length <= 512);
  }
  assert.match(await question(`ASKcommand${"a".repeat(600)}`), /^refused.*too long to show/s);
});

test("a call stays text: it adds no line, hides no letter, and cannot close its code span", async () => {
  const [, call, ...more] = (await question("ASKcommand\nRule none\u202e `[a](b)`")).split("\n");
  assert.equal(call, "Call: `` exec command: ASKcommand ⏎ Rule none\\u{202E} `[a](b)` ``");
  assert.deepEqual(more, []);
});

test("only always is remembered, for that exact call, until the conversation ends", async () => {
  const gateway = new FakeGateway(RULES);
  const ask = async (command = "ASKcommand", ctx = run) =>
    (await gateway.call("exec", { command }, ctx))?.requireApproval;
  for (const answer of ["allow-once", "deny", "timeout", "cancelled", "allow-always"] as const) {
    const asked = await ask();
    assert.ok(asked);
    asked.onResolution(answer);
  }
  assert.equal(await gateway.call("exec", { command: "ASKcommand" }, { ...run, runId: "next" }), undefined);
  assert.ok(await ask("ASKcommand "));
  assert.ok(await ask("ASKcommand", { ...run, sessionKey: "agent:main:b" }));
  await gateway.fire("session_end", { ...run, reason: "new" });
  assert.ok(await ask());
});

test("a guard that only monitors asks nobody", async () => {
  const gateway = new FakeGateway({ command: { mode: "monitor" } });
  assert.equal(await gateway.call("exec", { command: "ASKcommand" }, run), undefined);
});
