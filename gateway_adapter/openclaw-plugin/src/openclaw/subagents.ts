/**
 * A subagent's result when its parent is in the middle of a turn. OpenClaw slips it into that turn past every hook
 * that can wait. So it is judged when the subagent ends, and the hooks that cannot wait only apply the verdict.
 */

import { agentOf } from "../filters.ts";
import type { Context, SessionMessage, TextTransform } from "./api.ts";
import { callerOf } from "./callers.ts";
import type { Enforcer } from "./enforcer.ts";
import { escaped, isSubagent, RESULT_BLOCK, textOf, unescaped } from "./framing.ts";
import { ADVISORY, agentNotice, CUT_NOTICE, UNCHECKED_RESULT, WITHHELD } from "./notices.ts";
import { type ChildResult, digest } from "./state.ts";

const NO_OUTPUT = "(no output)";
const WAITING_RESULTS = /## Child results awaiting delivery.*(?:\n- .*)*/g;

export function judgeResult(enforcer: Enforcer, messages: SessionMessage[], ctx: Context): void {
  const { sessionKey = "", agentId } = ctx;
  if (!isSubagent(sessionKey)) return;
  const text = textOf(messages.findLast(({ role }) => role === "assistant"));
  if (!text.trim()) return;
  const guards = enforcer.between(agentId, enforcer.state.parents.get(sessionKey));
  const judging = enforcer
    .judgeOrCut({ guards, payload: { text }, handOver: text, ...callerOf(enforcer, ctx), owner: false })
    .catch((error) => enforcer.errorVerdict(guards, error))
    .then((verdict) => {
      result.outcome = verdict ?? "pass";
    });
  const result: ChildResult = { digest: digestOfWords(text), judging };
  enforcer.state.results.set(sessionKey, result);
}

/** OpenClaw waits for this before it delivers a result, except to a parent that is itself a subagent. */
export async function awaitVerdict(enforcer: Enforcer, childSessionKey: string): Promise<undefined> {
  await enforcer.state.results.get(childSessionKey)?.judging;
}

/** The message as the session's history should keep it, if that differs. */
export function rewriteSteered(
  enforcer: Enforcer,
  message: SessionMessage,
  ctx: Context,
): SessionMessage | undefined {
  const source = message.provenance?.sourceSessionKey ?? "";
  if (message.role !== "user" || !message.idempotencyKey?.endsWith(":active-wake")) return undefined;
  if (!enforcer.enforces(enforcer.between(agentOf(source), ctx.agentId))) return undefined;
  const text = textOf(message);
  for (const [, block = ""] of text.matchAll(RESULT_BLOCK)) {
    const rewrite = rewriteFor(block, enforcer.state.results.get(source));
    if (rewrite) enforcer.state.rewrites.set(digest(block), rewrite);
    else enforcer.state.rewrites.delete(digest(block));
  }
  const rewritten = text.replace(RESULT_BLOCK, (whole, block) => applyRewrite(enforcer, whole, block));
  return rewritten === text ? undefined : { ...message, content: rewritten };
}

/** The running turn keeps its own copy of that message, and lists results that are still on their way. */
export function resultTransforms(enforcer: Enforcer): TextTransform[] {
  const hideUncleared = (section: string) => {
    const children = [...section.matchAll(/session_json=\\?"([^"\\]+)/g)];
    const uncleared = children.some(([, child = ""]) => {
      const result = enforcer.state.results.get(child);
      return result && result.outcome !== "pass";
    });
    return uncleared
      ? `## Child results awaiting delivery: ${WITHHELD}${section.endsWith('"') ? '"' : ""}`
      : section;
  };
  return [
    { from: RESULT_BLOCK, to: (whole, block) => applyRewrite(enforcer, whole, block) },
    { from: WAITING_RESULTS, to: hideUncleared },
  ];
}

function rewriteFor(block: string, result?: ChildResult): { notice: string; keep: boolean } | undefined {
  if (block === NO_OUTPUT) return undefined;
  const outcome = result?.digest === digestOfWords(unescaped(block)) ? result.outcome : undefined;
  if (outcome === "pass") return undefined;
  if (outcome?.action === "warn") return { notice: ADVISORY, keep: true };
  const cleaned = (outcome?.cleaned as { text: string } | undefined)?.text;
  if (cleaned) return { notice: `${CUT_NOTICE}\n\n${escaped(cleaned)}`, keep: false };
  return { notice: outcome ? agentNotice(outcome) : UNCHECKED_RESULT, keep: false };
}

function applyRewrite(enforcer: Enforcer, whole: string, block: string): string {
  const rewrite = enforcer.state.rewrites.get(digest(block));
  if (!rewrite) return whole;
  return `<prompt-data>\n${rewrite.notice}${rewrite.keep ? `\n\n${block}` : ""}\n</prompt-data>`;
}

/** OpenClaw drops control characters from a result, and trims it. */
function digestOfWords(text: string): string {
  return digest(text.replace(/[\s\p{Cc}\p{Cf}]/gu, ""));
}
