/** What a tool returned, before the model reads it. */

import { agentOf } from "../filters.ts";
import { type Caller, type Guard, isRecord } from "../request.ts";
import type { Verdict } from "../verdict.ts";
import type { Context, NestedOutcome, ToolOutcome, ToolResult } from "./api.ts";
import { callerOf } from "./callers.ts";
import type { Check, Enforcer } from "./enforcer.ts";
import type { Flow } from "./flow.ts";
import { withMedia, withoutMedia } from "./media.ts";
import { ADVISORY, CUT_NOTICE, noticeAsResult, resultNotice } from "./notices.ts";
import { isInScript, isScriptResult, takeOuterCall } from "./scripts.ts";
import {
  AGENT_READERS,
  isMcp,
  isScanned,
  MCP_TOOL,
  SEARCH_TOOLS,
  SPILL_READER,
  toolsNamed,
} from "./tools.ts";

const SPILLED_PAGE = /<<<EXTERNAL_UNTRUSTED_CONTENT id="\w+">>>\s+Source: Web Fetch/;
/** OpenClaw puts this around a script's result once the script has seen anything from outside, a description too. */
const FROM_OUTSIDE = /<<<EXTERNAL_UNTRUSTED_CONTENT id="\w+">>>\s+Source: API/;

type Replacement = { result: ToolResult } | undefined;

export async function checkToolResult(
  { enforcer, flow }: { enforcer: Enforcer; flow?: Flow },
  event: ToolOutcome,
  ctx: Context,
): Promise<Replacement> {
  const caller = callerOf(enforcer, ctx);
  const run = enforcer.state.run(ctx);
  const outer = takeOuterCall(run, event);
  if (outer?.notice && event.toolName === "tool_call") return noticeAsResult(outer.notice); // nothing ran

  // Codex's own tools come by a relay, which names no thread. It repeats OpenClaw's too, and ignores our answer.
  const isRelayed = ctx.runtime === "codex" && !event.threadId;
  if (isRelayed && run.relayed.delete(event.toolCallId ?? "")) return undefined;
  if (ctx.runtime === "codex" && !isRelayed) run.relayed.add(event.toolCallId ?? "");

  const isScript = isScriptResult(event, outer);
  const ofScripts = isScript ? [...run.scriptTools, ...enforcer.state.session(ctx).storedTools] : [];
  const tools = [...toolsOf(event), ...(outer?.tools ?? []), ...ofScripts];
  const verdict = await enforcer.judgeOrCut(checkFor(enforcer, event, { tools, isScript }, caller));
  const isWithheld = verdict?.action === "block" && !verdict.cleaned;
  if (!isWithheld || isRelayed) flow?.remember(forFlow(event, isScript), { ...caller, owner: false });
  if (isRelayed && verdict?.action === "block") run.stoppedBy = verdict;
  if (!verdict || isWithheld) return withhold(verdict);

  const cleaned = (verdict.cleaned as ToolOutcome | undefined)?.result;
  const result = cleaned ? (withMedia(cleaned, event.result) as ToolResult) : event.result;
  const text = cleaned ? CUT_NOTICE : ADVISORY;
  return { result: { ...result, content: [{ type: "text", text }, ...result.content] } };
}

/** A script can pass one tool's result to the next without the model, or any other hook, seeing it. */
export function rememberNested(enforcer: Enforcer, flow: Flow, event: NestedOutcome, ctx: Context): void {
  if (!isInScript(enforcer.state.run(ctx), event.toolCallId)) return;
  const result = withoutMedia(event.result ?? event.error ?? "");
  flow.remember(
    { toolName: event.toolName, params: event.params, result },
    { ...callerOf(enforcer, ctx), owner: false },
  );
}

export function withhold(verdict: Verdict | undefined): Replacement {
  return verdict && noticeAsResult(resultNotice(verdict));
}

function checkFor(
  enforcer: Enforcer,
  event: ToolOutcome,
  { tools, isScript }: { tools: string[]; isScript: boolean },
  caller: Caller,
): Check {
  const { settings } = enforcer;
  const describes = isScript
    ? scriptMayDescribe(event, tools, settings.scanMcp)
    : searchDescribes(event, tools);
  const isForWeb =
    tools.some((tool) => isScanned(tool, settings)) || (describes && settings.scanToolDescriptions);
  // A script's value is its own invention, and says nothing of who wrote what.
  const own = isScript ? undefined : ownResult(event).details;
  const author = { agentId: agentOf(dig(own, "sessionKey")) };
  const isForAgents = tools.some((tool) => AGENT_READERS.includes(tool));
  // A channel message that answers it goes straight into its result, past the inbound hooks.
  const isFromPerson = tools.includes("conversations_turn");
  const guards: Guard[] = [
    ...(isForWeb ? (["web"] as const) : []),
    ...(isForAgents ? enforcer.between(author.agentId, caller.agentId) : []),
    ...(isFromPerson ? (["channel"] as const) : []),
  ];
  if (guards.length === 0) return { guards, payload: undefined };

  const payload = { toolName: event.toolName, result: withoutMedia(event.result) };
  if (isFromPerson) {
    const reply = dig(own, "reply", "text");
    const text = typeof reply === "string" ? reply : textOf(event.result); // an older worker reads only this
    return { guards, payload: { text, ...payload }, ...caller, author, owner: false };
  }
  const reply = dig(own, "reply"); // it comes a second time, as a turn
  return {
    guards,
    payload,
    ...caller,
    author,
    handOver: isForAgents && typeof reply === "string" ? reply : undefined,
  };
}

/** Through `tool_call`, an error or a large result no longer names its tool, so every clue counts. */
function toolsOf(event: ToolOutcome): string[] {
  const tools = toolsNamed(event.toolName, event.args);
  for (let details = event.result.details; isRecord(details); details = dig(details, "result", "details")) {
    if (details.mcpServer || dig(details, "tool", "source") === "mcp") tools.push(MCP_TOOL);
    if (event.toolName === "tool_call") tools.push(...toolsNamed(dig(details, "tool", "name"), {}));
  }
  return SPILLED_PAGE.test(textOf(event.result)) ? [...tools, SPILL_READER] : tools;
}

/** OpenClaw's own descriptions are full of orders, and come from code that the operator installed. */
function searchDescribes({ result }: ToolOutcome, tools: string[]): boolean {
  if (!tools.some((tool) => SEARCH_TOOLS.includes(tool))) return false;
  const entries = [dig(result.details, "results") ?? result.details].flat();
  const found = entries.flatMap((entry) => dig(entry, "candidates") ?? [entry]);
  return FROM_OUTSIDE.test(textOf(result)) || found.some((entry) => dig(entry, "source") !== "openclaw");
}

/** No hook sees a script search the catalogue. With `scanMcp` off, an MCP call alone explains OpenClaw's mark. */
function scriptMayDescribe({ result }: ToolOutcome, tools: string[], scanMcp: boolean): boolean {
  const text = textOf(result);
  if (/"source":\s*"(?:mcp|client)"/.test(text)) return true;
  const lookUps = ["searchCount", "describeCount"].map((key) => dig(result.details, "telemetry", key));
  return FROM_OUTSIDE.test(text) && (scanMcp || !tools.some(isMcp) || lookUps.some((count) => count !== 0));
}

/** Without the layer that `tool_call` or a script puts around it, where OpenClaw has kept that apart. */
function forFlow(event: ToolOutcome, isScript: boolean): object {
  const { details } = event.result;
  if (isScript && isRecord(details) && "telemetry" in details) {
    return {
      toolName: event.toolName,
      result: { value: details.value, output: details.output, error: details.error },
    };
  }
  const inner = event.toolName === "tool_call" && dig(details, "tool", "name");
  const result = withoutMedia(ownResult(event));
  if (typeof inner === "string") return { toolName: inner, params: event.args?.args, result };
  return { toolName: event.toolName, params: isScript ? undefined : event.args, result };
}

function ownResult({ toolName, result }: ToolOutcome): Partial<ToolResult> {
  const inner = toolName === "tool_call" ? dig(result.details, "result") : undefined;
  return isRecord(inner) ? inner : result;
}

function textOf({ content }: ToolResult): string {
  return Array.isArray(content) ? content.map((block) => block?.text ?? "").join("\n") : "";
}

function dig(value: unknown, ...keys: string[]): unknown {
  return keys.reduce((inner, key) => (isRecord(inner) ? inner[key] : undefined), value);
}
