/** What the agent is about to say. OpenClaw sends the text after an error or a long wait here, so neither may happen. */

import { type Caller, isRecord } from "../request.ts";
import type { Verdict } from "../verdict.ts";
import type { Context, OutgoingMessage, ReplyPayload } from "./api.ts";
import { callerOf } from "./callers.ts";
import { type Enforcer, strictest } from "./enforcer.ts";
import { isOwnNotice, withheldAttachment, withheldReply } from "./notices.ts";
import { digest } from "./state.ts";

/** The gateway or the channel fetches these by itself. OpenClaw moves a Markdown picture here before any hook runs. */
const MEDIA_KEYS = ["mediaUrl", "mediaUrls", "media", "attachments", "fileUrl", "filePath", "path", "image"];
const REMOTE = /^\s*(?:MEDIA:\s*)?(?:https?:|\/\/)/i;

/** The payload to send in its place, if it must change. */
export async function checkReply(
  enforcer: Enforcer,
  payload: ReplyPayload,
  ctx: Context,
): Promise<ReplyPayload | undefined> {
  const caller = recipientOf(enforcer, ctx);
  const { text = "", replyToId: _, ...rest } = payload;
  const others = Object.fromEntries(Object.entries(rest).filter(([, value]) => stringsIn(value).length > 0));
  const hasOthers = Object.keys(others).length > 0;
  const [said, beside, media] = await Promise.all([
    judgeText(enforcer, text, caller),
    enforcer.judgeOrCut({
      guards: hasOthers ? ["reply"] : [],
      payload: { toolName: "message", params: others },
      ...caller,
    }),
    judgeMedia(enforcer, others, caller),
  ]);
  const whole = [said, beside].find((verdict) => verdict && !verdict.cleaned);
  if (whole) return withheldPayload(payload, whole);

  const sent: ReplyPayload = { ...payload, ...(beside?.cleaned as { params: object } | undefined)?.params };
  if (said) sent.text = cleanedText(said);
  if (media) {
    for (const key of MEDIA_KEYS) delete sent[key];
    sent.text = [sent.text, withheldAttachment(media)].filter(Boolean).join("\n\n");
  }
  if (sent.text) enforcer.state.cleared.set(digest(caller.sessionId, sent.text), true);
  return said || beside || media ? sent : undefined;
}

/** The second hook, and the only one that the `message` tool and scheduled deliveries pass. */
export async function checkOutgoing(
  enforcer: Enforcer,
  { content, metadata }: OutgoingMessage,
  ctx: Context,
): Promise<{ content?: string; cancel?: true } | undefined> {
  const caller = recipientOf(enforcer, ctx);
  const isCleared = enforcer.state.cleared.take(digest(caller.sessionId, content));
  const [said, media] = await Promise.all([
    isCleared ? undefined : judgeText(enforcer, content, caller),
    judgeMedia(enforcer, metadata, caller),
  ]);
  const changed = said && { content: said.cleaned ? cleanedText(said) : withheldReply(said) };
  return media ? { ...changed, cancel: true } : changed; // this hook cannot take an attachment out
}

/** A remote attachment is judged as the picture that it amounts to. */
export async function judgeMedia(
  enforcer: Enforcer,
  holder: unknown,
  caller: Caller,
): Promise<Verdict | undefined> {
  const given = isRecord(holder) ? MEDIA_KEYS.flatMap((key) => stringsIn(holder[key])) : [];
  const addresses = new Set(
    given.filter((one) => REMOTE.test(one)).map((one) => one.replace(/^\s*MEDIA:/i, "").trim()),
  );
  const verdicts = [...addresses].map((address) => {
    const text = `![](<${address.replace(/[\s<>\\]/g, encodeURIComponent)}>)`;
    return enforcer.judge({ guards: ["reply"], payload: { text }, ...caller });
  });
  return strictest(await Promise.all(verdicts));
}

export function withheldPayload(payload: ReplyPayload | undefined, verdict: Verdict): ReplyPayload {
  return { text: withheldReply(verdict), replyToId: payload?.replyToId };
}

async function judgeText(enforcer: Enforcer, text: string, caller: Caller): Promise<Verdict | undefined> {
  // A notice that says that the fleet is down must get out while it is.
  if (!text || isOwnNotice(text, enforcer.settings.wording)) return undefined;
  return enforcer.judgeOrCut({ guards: ["reply"], payload: { text }, ...caller });
}

/** Here `channelId` is the channel's name. In a run's hooks it is the chat's. */
function recipientOf(enforcer: Enforcer, ctx: Context): Caller {
  return callerOf(enforcer, { ...ctx, channel: ctx.channelId });
}

function cleanedText({ cleaned }: Verdict): string {
  return (cleaned as { text: string }).text;
}

function stringsIn(value: unknown): string[] {
  if (typeof value === "string") return [value];
  return typeof value === "object" && value !== null ? Object.values(value).flatMap(stringsIn) : [];
}
