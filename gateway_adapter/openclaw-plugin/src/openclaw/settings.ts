/** The plugin's entry in openclaw.json. OpenClaw has already checked it against the manifest's schema. */

import { homedir } from "node:os";
import { join } from "node:path";
import type { ClientOptions } from "../client.ts";
import { GUARD_ROWS, GUARDS } from "../guards.ts";
import { type Guard, isRecord, type Policy, timeoutFor } from "../request.ts";
import type { Api, HookSettings, HostConfig } from "./api.ts";
import type { Wording } from "./notices.ts";

export const PLUGIN_ID = "guardq";

const APPROVAL_TIMEOUT_MS = 120_000;
/** When an operator's own limit on one of these hooks runs out, the text passes. */
const HOOKS_THAT_FAIL_OPEN: Partial<Record<Guard, string[]>> = {
  channel: ["before_dispatch", "reply_dispatch", "before_agent_reply"],
  reply: ["reply_payload_sending", "message_sending"],
};

export interface Settings {
  connection: ClientOptions;
  /** Holds only the guards that are on. */
  policies: Partial<Record<Guard, Policy>>;
  scanTools: string[];
  scanMcp: boolean;
  scanToolDescriptions: boolean;
  wording: Wording;
  approvalTimeoutMs: number;
  seesTurns: boolean;
  canAdvise: boolean;
  /** OpenClaw's state folder, and the plugin's own inside it. */
  stateFolder: string;
  ownFolder: string;
  /** OpenClaw's own settings, which can change without the plugin being loaded again. */
  hostConfig(): HostConfig;
}

export function readSettings(api: Pick<Api, "config" | "pluginConfig" | "runtime">): Settings {
  const config = isRecord(api.pluginConfig) ? api.pluginConfig : {};
  const sectionOf = (guard: Guard) => (isRecord(config[guard]) ? config[guard] : {});
  const hooks = api.config?.plugins?.entries?.[PLUGIN_ID]?.hooks ?? {};
  const isOn = (guard: Guard) =>
    (isRecord(config[guard]) || GUARD_ROWS[guard].onByDefault) && sectionOf(guard).enabled !== false;
  const { redisUrl, namespace, gatewayName, flowSecret } = config as ClientOptions;
  const { scanTools, scanMcp, scanToolDescriptions } = sectionOf("web");
  const { notice, failureNotice } = sectionOf("channel") as Wording;
  const seesTurns = hooks.allowConversationAccess === true;
  const stateFolder =
    api.runtime?.state?.resolveStateDir?.() || process.env.OPENCLAW_STATE_DIR || join(homedir(), ".openclaw");
  return {
    connection: { redisUrl, namespace, gatewayName, flowSecret },
    policies: Object.fromEntries(
      GUARDS.filter(isOn).map((guard) => [guard, policyOf(guard, sectionOf(guard), hooks)]),
    ),
    scanTools: Array.isArray(scanTools) ? scanTools.map((name) => String(name).toLowerCase()) : [],
    scanMcp: scanMcp !== false,
    scanToolDescriptions: scanToolDescriptions !== false,
    wording: { notice, failureNotice },
    approvalTimeoutMs: Number(config.approvalTimeoutMs ?? APPROVAL_TIMEOUT_MS),
    seesTurns,
    canAdvise: seesTurns && hooks.allowPromptInjection !== false,
    stateFolder,
    ownFolder: join(stateFolder, PLUGIN_ID),
    hostConfig: () => api.runtime?.config?.current?.() ?? api.config ?? {},
  };
}

function policyOf(guard: Guard, section: Record<string, unknown>, hooks: HookSettings): Policy {
  const sent = Object.entries(section).filter(([key]) => !GUARD_ROWS[guard].pluginKeys.includes(key));
  const policy: Policy = Object.fromEntries(sent);
  // A page that a worker fetched is never cut, so a prefetch would refuse what could have been delivered.
  if (guard === "web") policy.prefetch = policy.prefetch === true && policy.redact !== true;
  const limits = (HOOKS_THAT_FAIL_OPEN[guard] ?? []).map(
    (hook) => hooks.timeouts?.[hook] ?? hooks.timeoutMs ?? Number.POSITIVE_INFINITY,
  );
  const longestMs = Math.max(1, Math.floor(Math.min(...limits) * 0.9));
  return { ...policy, timeoutMs: Math.min(timeoutFor(guard, policy), longestMs) };
}
