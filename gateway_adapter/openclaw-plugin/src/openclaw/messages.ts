/** Channel and chat.send messages, stopped before they enter the session's history. */

import { MAX_TEXT_CHARS } from "../limits.ts";
import type { Caller } from "../request.ts";
import type { Verdict } from "../verdict.ts";
import type { Context, Message } from "./api.ts";
import { withoutBoilerplate } from "./boilerplate.ts";
import { callerOf } from "./callers.ts";
import { textsBeside } from "./earlier.ts";
import { type Enforcer, strictest } from "./enforcer.ts";
import { heardIn } from "./framing.ts";

/** How long a message that has passed may take to start its turn. */
const STARTING_MS = 10_000;
/** For `flow`, until a turn takes them. Older ones are joined, so that commands that start none cannot fill it. */
const MAX_INBOX = 100;

/** The verdict that blocks this message, if any. */
export async function checkMessage(
  enforcer: Enforcer,
  event: Message,
  ctx: Context,
): Promise<Verdict | undefined> {
  const {
    content = "",
    body = content,
    sessionKey = ctx.sessionKey ?? "",
    channel,
    senderId,
    ...rest
  } = event;
  const sender = { channel: channel ?? ctx.channelId, senderId: senderId ?? ctx.senderId };
  const caller = callerOf(enforcer, { sessionKey, ...sender });
  // The body is what the turn will hold: the same text, or a transcript of a voice note, for one.
  const texts = [...new Set([content, body])];
  const beside = textsBeside(rest);
  const verdicts = texts.map((text) => {
    const bare = withoutBoilerplate(text);
    return enforcer.judge({
      guards: bare ? ["channel"] : [],
      payload: { text: bare },
      handOver: text,
      ...caller,
    });
  });
  const quoted = beside.map((text) => enforcer.judgeEarlier(text, caller, true));
  const verdict = strictest(await Promise.all([...verdicts, ...quoted]));
  if (verdict?.action === "block") return verdict;

  const { busy, warnings } = enforcer.state;
  // A message that joins a running turn passes no hook that could add the advisory.
  const joins = busy.get(sessionKey);
  if (verdict) {
    const block =
      joins || !sessionKey || !enforcer.settings.canAdvise ? enforcer.undeliverable(verdict) : undefined;
    if (block) return block;
    warnings.set(sessionKey, verdict);
  }
  if (!joins && !content.startsWith("/")) busy.set(sessionKey, true, STARTING_MS);
  noteMessage(enforcer, caller, texts, beside);
  return undefined;
}

/** For what `flow` is told at the next turn or call. By then a reset of the session, which may follow, is past. */
export function noteOthersWords(enforcer: Enforcer, sessionKey: string | undefined, texts: string[]): void {
  if (!enforcer.settings.policies.flow) return;
  const { inbox } = enforcer.state.session({ sessionKey });
  const fresh = texts.filter((text) => !inbox.some((waiting) => waiting.text === text));
  inbox.push(...fresh.map((text) => ({ text, own: false, owner: false })));
  if (inbox.length > MAX_INBOX) {
    const text = inbox
      .splice(0, MAX_INBOX / 2)
      .map((waiting) => waiting.text)
      .join("\n\n");
    // What is kept of too much is still too much, so the memory counts as lost.
    inbox.unshift({ text: text.slice(0, MAX_TEXT_CHARS * 2 + 1), own: false, owner: false });
  }
}

/** The owner passed it on, and did not write it. Only the second dispatch hook says so. */
export function noteForwarded({ state }: Enforcer, sessionKey?: string): void {
  const session = state.session({ sessionKey });
  session.strangers.add("forwarded");
  for (const waiting of session.inbox) waiting.own = false;
}

function noteMessage(enforcer: Enforcer, caller: Caller, texts: string[], beside: string[]): void {
  const session = enforcer.state.session({ sessionKey: caller.sessionId });
  const { latestRun, strangers, inbox } = session;
  const owner = caller.owner === true;
  if (!owner && latestRun && latestRun.sender !== caller.sender) latestRun.joined = true;
  if (!owner && strangers.size < 2) strangers.add(caller.sender ?? "");
  if (enforcer.settings.policies.flow)
    inbox.push(...texts.flatMap(heardIn).map((heard) => ({ ...heard, owner })));
  noteOthersWords(enforcer, caller.sessionId, beside);
}
