/**
 * Calls made inside another: by a Code Mode script, or through `tool_call`. No hook can replace their results,
 * so the outer result is judged for all that it may hold.
 */

import { isRecord } from "../request.ts";
import type { Context, ToolCall, ToolOutcome } from "./api.ts";
import type { Enforcer } from "./enforcer.ts";
import type { OuterCall, Run } from "./state.ts";
import { toolsNamed, WRITING_TOOLS } from "./tools.ts";

const NESTED_ID = /^tool_search_code:(.+):[^:]+:\d+$/;

/** Only the host's mark counts. A parameter is the model's word, and would get a command past the rules. */
export function isScript({ toolKind, toolName }: ToolCall, ctx: Context): boolean {
  return (toolKind ?? ctx.toolKind) === "code_mode_exec" || toolName === "tool_search_code";
}

/** `notice` is our refusal of the call, if any. */
export function noteCall({ state }: Enforcer, call: ToolCall, ctx: Context, notice?: string): void {
  const run = state.run(ctx);
  const outerId = outerIdOf(call.toolCallId);
  if (!outerId) {
    const kind = isScript(call, ctx) ? "script" : call.toolName === "tool_call" && "tool_call";
    if (kind && !notice) run.outerCalls.set(spelt(call.toolCallId), { kind, tools: new Set() });
    return;
  }
  const tools = toolsNamed(call.toolName, call.params);
  const outer = run.outerCalls.get(outerId);
  run.outerCalls.set(outerId, { ...outer, tools: new Set([...(outer?.tools ?? []), ...tools]), notice });
  if (notice || outer?.kind === "tool_call") return;
  // The model has not seen what a script writes, so a file can now hold a page that nobody has read.
  const stored = WRITING_TOOLS.includes(call.toolName) ? run.scriptTools : [];
  for (const tool of stored) state.session(ctx).storedTools.add(tool);
  for (const tool of tools) run.scriptTools.add(tool);
}

export function takeOuterCall(run: Run, { toolCallId }: ToolOutcome): OuterCall | undefined {
  const outer = run.outerCalls.get(spelt(toolCallId));
  run.outerCalls.delete(spelt(toolCallId));
  return outer;
}

/** A result bears no mark. Here a parameter may count, since it can only cause a scan. */
export function isScriptResult({ toolName, args }: ToolOutcome, outer?: OuterCall): boolean {
  const hasCode = toolName === "exec" && isRecord(args) && "code" in args;
  const ranOthers = outer !== undefined && toolName !== "tool_call";
  return ranOthers || hasCode || toolName === "wait" || toolName === "tool_search_code";
}

export function isInScript(run: Run, toolCallId?: string): boolean {
  const outerId = outerIdOf(toolCallId);
  return outerId !== undefined && run.outerCalls.get(outerId)?.kind !== "tool_call";
}

function outerIdOf(toolCallId = ""): string | undefined {
  return NESTED_ID.exec(toolCallId)?.[1];
}

/** As OpenClaw spells it in the ids of nested calls. Some providers' ids hold a bar. */
function spelt(toolCallId = ""): string {
  return (
    toolCallId
      .trim()
      .replace(/[^\w.:-]+/g, "_")
      .slice(0, 120) || "call"
  );
}
