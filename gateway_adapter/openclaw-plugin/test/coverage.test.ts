import assert from "node:assert/strict";
import { test } from "node:test";
import plugin from "../src/index.ts";
import type { Api, HostConfig } from "../src/openclaw/api.ts";

const ENTRIES = { guardq: { hooks: { allowConversationAccess: true } } };

/** The warnings and errors at start, and the hooks that were registered. */
function start(config: HostConfig = {}, changes: Partial<Api> = {}): { log: string; hooks: string[] } {
  const [lines, hooks]: [string[], string[]] = [[], []];
  plugin.register({
    registrationMode: "full",
    config: { tools: { codeMode: false }, plugins: { entries: ENTRIES }, ...config },
    runtime: { version: "2026.10.1" },
    logger: { info() {}, warn: (line) => lines.push(line), error: (line) => lines.push(line) },
    on: (hook) => hooks.push(hook),
    registerTextTransforms() {},
    registerAgentToolResultMiddleware() {},
    ...changes,
  });
  return { log: lines.join("\n"), hooks };
}

test("a host that leaves nothing open gets no warning", () => assert.equal(start().log, ""));

test("an old host is guarded as far as it allows, and told what is left", () => {
  const refuse = () => assert.fail("not for installed plugins");
  for (const changes of [
    { runtime: { version: "2026.6.5-beta.1" } },
    { registerAgentToolResultMiddleware: undefined },
    { registerAgentToolResultMiddleware: refuse },
  ]) {
    const { log, hooks } = start({}, changes);
    assert.match(log, /RESULTS ARE NOT GUARDED/);
    assert.ok(hooks.includes("before_tool_call") && hooks.includes("before_dispatch"));
  }
  assert.match(start({}, { runtime: { version: "2026.6.11" } }).log, /^guardq: OpenClaw 2026.6.11 is older/);
});

test("the sandboxed executor is advised wherever a script could run without it", () => {
  const sandboxed = { enabled: "auto", executor: "quickjs" } as const;
  const advised = (config: HostConfig) => start(config).log.includes("quickjs");
  assert.ok(advised({ tools: {} }));
  assert.ok(advised({ agents: { defaults: { models: { a: { codeMode: true } } } } }));
  assert.ok(
    advised({
      tools: { codeMode: sandboxed },
      agents: { entries: { a: { tools: { codeMode: { executor: "node" } } } } },
    }),
  );
  assert.ok(!advised({ tools: { codeMode: sandboxed } }));
  assert.ok(!advised({ tools: { codeMode: {} } }));
});

test("each runtime that the settings name, and the ways past reply, are named", () => {
  assert.match(start({ plugins: { entries: { ...ENTRIES, codex: {} } } }).log, /Under Codex/);
  const models = (id: string) => ({ providers: { a: { models: [{ agentRuntime: { id } }] } } });
  assert.match(
    start({ models: models("claude-cli") }).log,
    /claude-cli runtime, tools' results are NOT GUARDED/,
  );
  assert.equal(start({ models: models("openclaw") }).log, "");
  assert.match(start({}, { pluginConfig: { reply: {} } }).log, /reply cannot guard HTTP/);
});

test("a flow secret that is too short, or unresolved, blocks and says why", () => {
  for (const flowSecret of ["sesame", { source: "env" }]) {
    const { log } = start({}, { pluginConfig: { flowSecret } });
    assert.ok(log.includes("WILL BE BLOCKED") && !log.includes("sesame"));
  }
});
