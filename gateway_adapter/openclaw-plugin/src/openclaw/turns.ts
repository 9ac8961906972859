/** A turn's prompt, whoever sent it. It passes three hooks: one can answer, one can advise, and the last must decide. */

import { agentOf } from "../filters.ts";
import type { Caller } from "../request.ts";
import type { Verdict } from "../verdict.ts";
import type { Context, RunStart } from "./api.ts";
import { callerOf } from "./callers.ts";
import { type Enforcer, strictest } from "./enforcer.ts";
import { addedPassages, claimedOrigin, closingReply, heardIn, type Passage, passagesOf } from "./framing.ts";
import { withoutBlockedMessage } from "./history.ts";
import { ADVISORY } from "./notices.ts";
import { digest, type Run } from "./state.ts";

/**
 * A block here ends the turn with our notice as its reply. A block in the last hook counts as a failed run,
 * after which OpenClaw offers a subagent's result to its parent again and again.
 */
export async function checkEarly(
  enforcer: Enforcer,
  body: string,
  ctx: Context,
): Promise<Verdict | undefined> {
  const { prompt, inputProvenance } = claimedOrigin(body);
  const passages = passagesOf(prompt, { ...ctx, inputProvenance });
  const verdict = await judge(enforcer, passages, ctx);
  if (verdict?.action === "block") {
    endTurn(enforcer, ctx);
    return verdict;
  }
  noteRun(enforcer, passages, ctx);
  if (verdict && ctx.runId) enforcer.state.warnings.set(ctx.runId, verdict);
  return undefined;
}

/** The advisory that this turn needs, if any. */
export async function advise(enforcer: Enforcer, prompt: string, ctx: Context): Promise<string | undefined> {
  const { prompts, warnings } = enforcer.state;
  const { runId = "", sessionKey = "" } = ctx;
  prompts.set(runId, { length: prompt.length, digest: digest(prompt) });
  const passages = passagesOf(prompt, ctx);
  const verdict = await judge(enforcer, passages, ctx);
  // Codex and Copilot have no later hook that could stop the run. The others undo this there.
  noteRun(enforcer, passages, ctx).stoppedBy = verdict?.action === "block" && runId ? verdict : undefined;
  if (verdict?.action === "block") return ADVISORY;
  const warning = warnings.take(sessionKey) ?? warnings.get(runId) ?? verdict;
  if (warning?.action !== "warn") return undefined;
  warnings.set(runId, warning);
  return areAdvised(passages) ? undefined : ADVISORY;
}

/** The verdict that blocks this run, if any. */
export async function checkRun(
  enforcer: Enforcer,
  { prompt, systemPrompt = "", senderIsOwner, senderId }: RunStart,
  ctx: Context,
): Promise<Verdict | undefined> {
  const { busy, prompts, warnings } = enforcer.state;
  const { runId = "", sessionKey = "" } = ctx;
  const caller = callerOf(enforcer, { senderId, ...ctx }, senderIsOwner);
  const [added, own, after] = splitAround(prompt, prompts.take(runId));
  const before = own ? await withoutBlockedMessage(enforcer, added, ctx) : added;
  const passages = [
    ...addedPassages(before, ctx),
    ...passagesOf(own, ctx),
    ...addedPassages(after, ctx),
    ...closingReply(systemPrompt, ctx),
  ];
  const verdict = strictest([
    await judge(enforcer, passages, ctx, caller),
    warnings.take(runId),
    warnings.take(sessionKey),
  ]);
  const advised = enforcer.settings.canAdvise ? prompt.includes(ADVISORY) : areAdvised(passages);
  const unadvised = verdict?.action === "warn" && !advised;
  const block = unadvised
    ? enforcer.undeliverable(verdict)
    : verdict?.action === "block"
      ? verdict
      : undefined;
  if (!block) busy.set(sessionKey, true);
  Object.assign(noteRun(enforcer, block ? [] : passages, ctx), { gated: true, stoppedBy: undefined });
  return block;
}

export function endTurn(enforcer: Enforcer, { runId = "", sessionKey = "" }: Context): void {
  enforcer.state.hidden.delete(runId);
  enforcer.state.busy.delete(sessionKey);
}

function noteRun({ settings, state }: Enforcer, passages: Passage[], ctx: Context): Run {
  const run = state.run(ctx);
  state.session(ctx).latestRun = run;
  run.workspace = ctx.workspaceDir ?? run.workspace;
  const heard = settings.policies.flow ? passages.filter(({ isTask }) => !isTask) : [];
  run.prompt = heard.flatMap(({ text, direct }) => (direct ? heardIn(text) : [{ text, own: false }]));
  return run;
}

async function judge(
  enforcer: Enforcer,
  passages: Passage[],
  ctx: Context,
  caller: Caller = callerOf(enforcer, ctx),
): Promise<Verdict | undefined> {
  const verdicts = passages.map(({ from, text, source, direct }) => {
    if (from === "sender") {
      const owner = caller.owner && direct && heardIn(text).every(({ own }) => own);
      return enforcer.judgeInTurn(["channel"], text, { ...caller, owner }, ctx.runId);
    }
    const author = { ...caller, agentId: agentOf(source), owner: false };
    return enforcer.judgeInTurn(enforcer.between(author.agentId, ctx.agentId), text, author, ctx.runId);
  });
  return strictest(await Promise.all(verdicts));
}

/** An advisory counts only at the head of a text. Anywhere else, its author could have talked it away. */
function areAdvised(passages: Passage[]): boolean {
  const spoken = passages.filter(({ text }) => text.trim());
  return spoken.length > 0 && spoken.every(({ text }) => text.startsWith(ADVISORY));
}

/** Finds the prompt that `advise` saw. Additions join it with a blank line, and mostly come before it. */
function splitAround(prompt: string, seen?: { length: number; digest: string }): [string, string, string] {
  if (!seen) return ["", prompt, ""];
  if (!seen.length) return [prompt, "", ""];
  const joints = [...prompt.matchAll(/\n\n/g)].slice(0, 50).map(({ index }) => index + 2);
  for (const start of [prompt.length - seen.length, 0, ...joints]) {
    const own = prompt.slice(start, start + seen.length);
    if (start >= 0 && own.length === seen.length && digest(own) === seen.digest) {
      return [prompt.slice(0, start), own, prompt.slice(start + seen.length)];
    }
  }
  return ["", prompt, ""];
}
