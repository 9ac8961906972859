/** What this host, its runtimes and its settings leave unguarded, in words for the gateway's log. */

import { isRecord } from "../request.ts";
import type { Api, CodeMode, HostConfig } from "./api.ts";
import { PLUGIN_ID, type Settings } from "./settings.ts";

/** The first that lets an installed plugin see a tool's result, and the one that the tests run on. */
const OLDEST_HOST = "2026.6.6";
const TESTED_HOST = "2026.9.6";
const EMBEDDED = ["openclaw", "pi", "auto"];
const USE_EMBEDDED = 'To guard them, set agentRuntime.id to "openclaw" on the provider or the model.';

export const OLD_HOST =
  "TOOLS' RESULTS ARE NOT GUARDED, fetched pages among them: this OpenClaw does not show them to a plugin. " +
  `Upgrade it to ${TESTED_HOST}. The oldest that does is ${OLDEST_HOST}.`;

export interface Gap {
  level: "error" | "warn";
  message: string;
}

export function gapsOf(api: Api, settings: Settings): Gap[] {
  const version = api.runtime?.version;
  const config = settings.hostConfig();
  const isTooOld = !api.registerAgentToolResultMiddleware || isBefore(version, OLDEST_HOST);
  const errors = [
    !settings.seesTurns &&
      "HTTP REQUESTS, `openclaw agent` AND OTHER AGENTS' REPLIES ARE NOT GUARDED. Run: " +
        `openclaw config set plugins.entries.${PLUGIN_ID}.hooks.allowConversationAccess true`,
    isTooOld && OLD_HOST,
  ];
  const warnings = [
    !isTooOld &&
      isBefore(version, TESTED_HOST) &&
      `OpenClaw ${version} is older than ${TESTED_HOST}, and its hooks have not been tested. Upgrade it.`,
    !api.registerTextTransforms &&
      "On this OpenClaw, blocked attachments and subagents' results that join a running turn are NOT GUARDED.",
    mayRunUnsandboxedScripts(config) &&
      "Code Mode's default executor is no sandbox, so a script can act without calling a tool, unseen by any guard. " +
        'Set tools.codeMode to { enabled: "auto", executor: "quickjs" }.',
    settings.policies.reply &&
      "reply cannot guard HTTP responses (chat completions), `openclaw agent`, or the Control UI and its history: " +
        "OpenClaw has no hook for them.",
    ...runtimesIn(config).map(runtimeGap),
  ];
  const gaps = (level: Gap["level"], messages: unknown[]) =>
    messages.flatMap((message) => (typeof message === "string" ? [{ level, message }] : []));
  return [...gaps("error", errors), ...gaps("warn", warnings)];
}

export function runtimeGap(runtime?: string): string | undefined {
  if (!runtime || EMBEDDED.includes(runtime)) return undefined;
  if (runtime === "codex") {
    return (
      "Under Codex, its hosted web search and tool search are NOT GUARDED. An attack in an attachment, or in a " +
      "result of its own shell, patch or MCP tools, cannot be withheld: one that is found only stops the turn's " +
      `later tool calls. ${USE_EMBEDDED}`
    );
  }
  return `Under the ${runtime} runtime, tools' results are NOT GUARDED, fetched pages among them. ${USE_EMBEDDED}`;
}

/** Codex takes OpenAI's models by itself once its plugin is on. */
function runtimesIn({ plugins, models, agents }: HostConfig): string[] {
  const codex = plugins?.entries?.codex;
  return [
    ...new Set([...(codex && codex.enabled !== false ? ["codex"] : []), ...namedRuntimes([models, agents])]),
  ];
}

function namedRuntimes(value: unknown): string[] {
  if (typeof value !== "object" || value === null) return [];
  const id = isRecord(value) && isRecord(value.agentRuntime) ? value.agentRuntime.id : undefined;
  return [...(typeof id === "string" ? [id] : []), ...Object.values(value).flatMap(namedRuntimes)];
}

/** Unset, Code Mode goes by the model. An object without `enabled` turns it off, and an agent's keys win. */
function mayRunUnsandboxedScripts({ tools, agents }: HostConfig): boolean {
  const asObject = (given?: CodeMode) =>
    isRecord(given) ? given : given === undefined ? {} : { enabled: given };
  const entries = Object.values(agents?.entries ?? agents?.list ?? {});
  return (entries.length > 0 ? entries : [{}]).some((agent) => {
    const { enabled, executor } = {
      ...asObject(tools?.codeMode ?? "auto"),
      ...asObject(agent.tools?.codeMode),
    };
    const models = Object.values({ ...agents?.defaults?.models, ...agent.models });
    return executor !== "quickjs" && (enabled || models.some((model) => model?.codeMode));
  });
}

function isBefore(version: string | undefined, other: string): boolean {
  const release = /^\d+\.\d+\.\d+/.exec(version ?? "")?.[0];
  return release !== undefined && release.localeCompare(other, "en", { numeric: true }) < 0;
}
