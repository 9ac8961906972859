/** OpenClaw's tools, by what they mean for the guards. Names are in lower case. */

import { GUARD_ROWS, SHELL_TOOLS } from "../guards.ts";
import { matchesGlob } from "../machine/glob.ts";
import { type Guard, isRecord, type Policy } from "../request.ts";
import type { ToolCall } from "./api.ts";
import type { Settings } from "./settings.ts";

/** Stands for any tool that was given a long page's file, and for an MCP tool whose name does not show it. */
export const SPILL_READER = "(spill file)";
export const MCP_TOOL = "(mcp)";

export const SEARCH_TOOLS = ["tool_search", "tool_describe"];
/** Each can show what another agent wrote, so a withheld reply cannot be fetched by another way. */
export const AGENT_READERS = [
  "sessions_send",
  "sessions_history",
  "sessions_search",
  "sessions_list",
  "subagents",
  "agents_wait",
];
/** The parameter that the other agent will read. */
export const AGENT_MESSAGES = new Map([
  ["sessions_send", "message"],
  ["sessions_spawn", "task"],
]);
/** These speak to people. */
export const SENDING_TOOLS = ["message", "conversations_send", "conversations_turn", "tts"];
export const WRITING_TOOLS = [...SHELL_TOOLS, "terminal", "write", "edit", "apply_patch"];

const WEB_TOOLS = ["web_fetch", "web_search", "x_search", "browser", SPILL_READER];
const MCP_TOOLS = [MCP_TOOL, "*__*", "list_mcp_resource*", "read_mcp_resource"];
/** Codex's names for the gateway's shell. */
const ALIASES = new Map([
  ["gateway_exec", "exec"],
  ["gateway_process", "process"],
]);
/** Asked about whatever `guardedTools` says: they can switch the plugin off. */
const SETTINGS_TOOLS = ["gateway", "plugins", "openclaw"];
/** A long page goes whole into such a file, which the model is invited to read. */
const SPILL_FILE = "openclaw-web-fetch-";

export function plainName(name: string): string {
  return name
    .slice(name.lastIndexOf(":") + 1)
    .trim()
    .toLowerCase();
}

/** Every tool that a call names, through any depth of `tool_call`, and what its parameters give away. */
export function toolsNamed(name: unknown, params: unknown): string[] {
  const tools = JSON.stringify(params ?? {}).includes(SPILL_FILE) ? [SPILL_READER] : [];
  for (let [id, args] = [name, params]; typeof id === "string"; ) {
    tools.push(plainName(id), ...(id.startsWith("mcp:") ? [MCP_TOOL] : []));
    if (plainName(id) !== "tool_call" || !isRecord(args)) break;
    [id, args] = [args.id, args.args];
  }
  return tools;
}

export function isMcp(tool: string): boolean {
  return MCP_TOOLS.some((glob) => matchesGlob(tool, glob));
}

/** Whether `web` reads this tool's results. */
export function isScanned(tool: string, { scanTools, scanMcp }: Settings): boolean {
  const names = [tool, ALIASES.get(tool) ?? tool];
  const isListed = scanTools.some((glob) => names.some((name) => matchesGlob(name, glob)));
  return isListed || WEB_TOOLS.includes(tool) || (scanMcp && isMcp(tool));
}

/** The name by which a rule guard covers this tool, if it does. An alias goes by the name that every worker knows. */
export function guardedName(guard: Guard, policy: Policy, tool: string): string | undefined {
  const chosen = policy.guardedTools?.map((name) => name.toLowerCase()) ?? [];
  if (chosen.includes(tool)) return tool;
  const always = ["process", ...(guard === "file" ? SETTINGS_TOOLS : [])];
  const name = ALIASES.get(tool) ?? tool;
  return [...(chosen.length > 0 ? chosen : GUARD_ROWS[guard].guardedTools), ...always].includes(name)
    ? name
    : undefined;
}

/** Codex reports a call to one of OpenClaw's own tools a second time, with its namespace before the name. */
export function isRelayedCopy(tool: string): boolean {
  return /^openclaw(?:_direct)?[a-z]/.test(tool) && !isMcp(tool);
}

/** Typing into the operator's terminal is the same act as writing to a running shell. Codex calls a patch `command`. */
export function inUsualForm({ toolName: given, params, derivedPaths }: ToolCall): ToolCall {
  const toolName = given.toLowerCase();
  if (toolName === "terminal" && params.data !== undefined) {
    return { toolName: "process", params: { ...params, action: "write" } };
  }
  if (toolName !== "apply_patch" || "input" in params) return { toolName, params, derivedPaths };
  const { command: input, ...others } = params;
  return { toolName, params: { input, ...others }, derivedPaths };
}
