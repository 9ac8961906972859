/**
 * Messages that OpenClaw saves before a hook can block them: one with an attached file, whose text is read after
 * `before_dispatch`, or a chat.send that skipped that hook. They stay in the history, or join a running turn,
 * so they are taken out of what goes to the model.
 */

import type { Context, RunStart, SessionMessage, TextTransform } from "./api.ts";
import { QUEUED_MESSAGE } from "./boilerplate.ts";
import { callerOf } from "./callers.ts";
import type { Enforcer } from "./enforcer.ts";
import { ATTACHED_FILE, partsOf, textOf } from "./framing.ts";
import { ADVISORY, mayHoldNotice, UNCHECKED_FILE, WITHHELD, type Wording } from "./notices.ts";
import type { Hidden } from "./state.ts";

/** Judges each message that may have been blocked. That needs no record of blocks, so it holds after a restart. */
export async function checkHistory(
  enforcer: Enforcer,
  { prompt, messages = [] }: RunStart,
  ctx: Context,
): Promise<void> {
  const { runId = "", sessionKey = "" } = ctx;
  const caller = callerOf(enforcer, ctx);
  const files = new Map<string, string | undefined>(filesIn(prompt).map(({ id }) => [id, undefined]));
  const hidden: Hidden = { sessionKey, texts: [], files };
  const suspects = messages.flatMap((message, at) => {
    if (message.role !== "user" || message.provenance) return [];
    // OpenClaw joins an unanswered message to the next one, as a part of it.
    const parts = partsOf(message);
    const answered = isAnswered(messages[at + 1], enforcer.settings.wording) ? (parts.pop() ?? "") : "";
    if (answered.includes(QUEUED_MESSAGE)) parts.push(answered);
    return [...parts, ...filesIn(answered).map(({ text }) => text)];
  });
  await Promise.all(
    suspects.map(async (text) => {
      if ((await enforcer.judgeEarlier(text, caller))?.action === "block") withhold(hidden, text);
    }),
  );
  enforcer.state.hidden.set(runId, hidden);
}

/** OpenClaw may put an unanswered message before the next prompt. If it was blocked, only it is withheld. */
export async function withoutBlockedMessage(
  enforcer: Enforcer,
  added: string,
  ctx: Context,
): Promise<string> {
  const at = added.indexOf(QUEUED_MESSAGE);
  const hidden = enforcer.state.hidden.get(ctx.runId ?? "");
  if (at < 0 || !hidden) return added;
  const rest = added.slice(at + QUEUED_MESSAGE.length).trim();
  const text = rest.endsWith(ADVISORY) ? rest.slice(0, -ADVISORY.length).trim() : rest; // it is the prompt's
  const caller = { ...callerOf(enforcer, ctx), sender: undefined, owner: false };
  const verdict = await enforcer.judgeInTurn(["channel"], text, caller, ctx.runId);
  if (verdict?.action !== "block") return added;
  withhold(hidden, text);
  return added.slice(0, at);
}

/** This hook cannot wait, so a file that joins a running turn is hidden until it has passed. */
export function checkJoining(enforcer: Enforcer, message: SessionMessage, ctx: Context): void {
  if (message.role !== "user") return;
  const hidden = enforcer.state.hidden.values().findLast(({ sessionKey }) => sessionKey === ctx.sessionKey);
  for (const { id, text } of filesIn(textOf(message))) {
    if (!hidden || hidden.files.has(id)) continue;
    if (enforcer.enforces(["channel"])) hidden.files.set(id, UNCHECKED_FILE);
    void enforcer
      .judgeEarlier(text, callerOf(enforcer, ctx))
      .then((verdict) => (verdict?.action === "warn" ? enforcer.undeliverable(verdict) : verdict))
      .catch((error) => enforcer.errorVerdict(["channel"], error))
      .then((block) => hidden.files.set(id, block && WITHHELD));
  }
}

/** OpenClaw does not say whose request it is transforming, so what any run hides is hidden from all. */
export function historyTransform({ state }: Enforcer): TextTransform {
  const hide = (request: string) => {
    let shown = request;
    for (const { texts, files } of state.hidden.values()) {
      for (const text of texts) shown = shown.replaceAll(text, WITHHELD);
      if (files.size > 0) shown = shown.replace(ATTACHED_FILE, (whole, id) => files.get(id) ?? whole);
    }
    return shown;
  };
  return { from: /^.+$/s, to: hide };
}

function withhold(hidden: Hidden, text: string): void {
  hidden.texts.push(text);
  for (const { id } of filesIn(text)) hidden.files.set(id, WITHHELD);
}

function filesIn(message: string): { id: string; text: string }[] {
  return [...message.matchAll(ATTACHED_FILE)].map(([text, id = ""]) => ({ id, text }));
}

/** By the model: with a tool call, or with words other than our notice. */
function isAnswered(next: SessionMessage | undefined, wording: Wording): boolean {
  if (next?.role !== "assistant") return false;
  const text = textOf(next);
  return !text || !mayHoldNotice(text, wording);
}
