/** For the cases that a real gateway cannot be made to produce quickly. tests/openclaw has the real one. */

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Answer, CheckOptions } from "../src/client.ts";
import { applyCuts, MARK, type Place } from "../src/cuts.ts";
import { skipDetail } from "../src/filters.ts";
import { GUARD_ROWS } from "../src/guards.ts";
import type { Api, Context, Decision, HookSettings, HostConfig, TextTransform } from "../src/openclaw/api.ts";
import { type Checker, Enforcer } from "../src/openclaw/enforcer.ts";
import { registerHooks } from "../src/openclaw/hooks.ts";
import { readSettings } from "../src/openclaw/settings.ts";
import { State } from "../src/openclaw/state.ts";
import { type Guard, newId, type Policy } from "../src/request.ts";
import { unscored, type Verdict } from "../src/verdict.ts";

type Handler = (event: never, ctx: Context) => unknown;

const FOLDERS = mkdtempSync(join(tmpdir(), "guardq-"));
process.on("exit", () => rmSync(FOLDERS, { recursive: true }));

export const saying = (text: string, details?: unknown) => ({ content: [{ type: "text", text }], details });

/**
 * Its fleet blocks EVIL, warns of IFFY, has no worker for DOWN, never answers SLOW, and breaks on BOOM.
 * A guard cuts CUT and its own name, such as CUTweb. It asks about ASKcommand, and refuses DENYcommand.
 */
export class FakeGateway {
  readonly asked: (CheckOptions & { guard: Guard; payload: unknown; policy: Policy })[] = [];
  readonly answers: [Guard, Answer][] = [];
  readonly log: string[] = [];
  readonly stateFolder: string;
  readonly #handlers: [string, Handler][] = [];
  readonly #transforms: TextTransform[] = [];

  constructor(
    pluginConfig: object = {},
    hooks: HookSettings = {},
    host: HostConfig & { stateFolder?: string } = {},
  ) {
    const write = (line: string) => this.log.push(line);
    this.stateFolder = host.stateFolder ?? join(FOLDERS, newId());
    const api: Api = {
      pluginConfig,
      config: {
        ...host,
        plugins: { entries: { guardq: { hooks: { allowConversationAccess: true, ...hooks } } } },
      },
      runtime: { state: { resolveStateDir: () => this.stateFolder } },
      logger: { info: write, warn: write, error: write },
      on: (hook, handler) => this.#handlers.push([hook, handler]),
      registerAgentToolResultMiddleware: (handler) => this.#handlers.push(["result", handler]),
      registerTextTransforms: ({ input }) => this.#transforms.push(...input),
    };
    const client: Checker = {
      check: (guard, payload, { policy = {}, ...options } = {}) => {
        this.asked.push({ guard, payload, policy, ...options });
        return verdictOn(guard, payload, policy, options.agentId);
      },
      record: async ({ guard }, answer) => void this.answers.push([guard, answer]),
      close() {},
    };
    registerHooks(api, new Enforcer(readSettings(api), new State(), api.logger, client));
  }

  get hooks(): string[] {
    return this.#handlers.map(([name]) => name);
  }

  /** The hook's answer as JSON, or "" for none. */
  async fire(hook: string, event: object, ctx: Context = {}): Promise<string> {
    return JSON.stringify(await this.#answer(hook, event, ctx)) ?? "";
  }

  call(toolName: string, params: object, ctx: Context = {}, more: object = {}): Promise<Decision> {
    return this.#answer("before_tool_call", { toolName, params, ...more }, ctx) as Promise<Decision>;
  }

  /** The prompt that the model gets, or undefined if the turn is blocked. */
  async turn(
    prompt: string,
    { senderIsOwner, ...given }: Context & { senderIsOwner?: boolean } = {},
    add = (built: string) => built,
  ): Promise<string | undefined> {
    const ctx = { runId: newId(), sessionKey: "agent:main:a", agentId: "main", ...given };
    const { prependContext } = JSON.parse((await this.fire("before_prompt_build", { prompt }, ctx)) || "{}");
    const final = add(prependContext ? `${prependContext}\n\n${prompt}` : prompt);
    const { outcome } = JSON.parse(
      await this.fire("before_agent_run", { prompt: final, senderIsOwner }, ctx),
    );
    await this.fire("agent_end", { messages: [] }, ctx);
    return outcome === "pass" ? final : undefined;
  }

  toModel(text: string): string {
    return this.#transforms.reduce((shown, { from, to }) => shown.replace(from, to), text);
  }

  async #answer(hook: string, event: object, ctx: Context): Promise<unknown> {
    const handlers = this.#handlers.filter(([name]) => name === hook);
    return (await Promise.all(handlers.map(([, handler]) => handler(event as never, ctx)))).find(Boolean);
  }
}

async function verdictOn(guard: Guard, payload: unknown, policy: Policy, agentId?: string): Promise<Verdict> {
  const asked = { id: newId(), guard, policy };
  const skipped = skipDetail({ guard, payload, policy, agentId });
  if (skipped) return unscored(asked, "skipped", skipped);
  const text = JSON.stringify(payload);
  if (text.includes("BOOM")) throw new TypeError(text);
  if (text.includes("SLOW")) await new Promise(() => {});
  const detail = "Line one.\nLine two.";
  if (text.includes("DOWN")) return unscored(asked, "no_worker", detail);
  if (text.includes("IFFY")) return { ...unscored(asked, "injection", detail), action: "warn" };
  if (text.includes("EVIL")) return unscored(asked, "injection", detail);
  const block = unscored(asked, GUARD_ROWS[guard].kind === "text" ? "injection" : "rule", detail);
  const cuts = placesOf(new RegExp(`CUT${guard}`, "g"), payload).map((place) => ({ ...place, mark: MARK }));
  if (cuts.length > 0) return { ...block, cuts, cleaned: applyCuts(payload, cuts) };
  const places = placesOf(new RegExp(`(?:ASK|DENY)${guard}\\S*`, "g"), payload);
  const breaches = places.map((place) => ({ rule: `${guard}_rule`, message: `Why ${guard} minds.`, place }));
  return places.length > 0
    ? { ...block, breaches, ask: !text.includes(`DENY${guard}`) }
    : unscored(asked, "clean", detail);
}

function placesOf(word: RegExp, value: unknown, path: Place["path"] = []): Place[] {
  if (typeof value === "string") {
    return [...value.matchAll(word)].map(({ 0: found, index }) => ({
      path,
      start: index,
      end: index + found.length,
    }));
  }
  return Object.entries(value ?? {}).flatMap(([key, inner]) =>
    placesOf(word, inner, [...path, Array.isArray(value) ? Number(key) : key]),
  );
}
