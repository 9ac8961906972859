/**
 * What a channel shows the model beside a new message: a group's history, a thread, a chain of replies, and names.
 * They come from the channel's own cache, so they include messages that were blocked and ones that no hook has seen.
 */

import { agentOf } from "../filters.ts";
import { isRecord } from "../request.ts";
import type { Enforcer } from "./enforcer.ts";
import { ADVISORY, CUT_NOTICE, WITHHELD } from "./notices.ts";

type Holder = Record<string, unknown>;
type Place = { holder: Holder; key: string; text: string };

/** The fields of an inbound context that OpenClaw puts in the prompt. The rest steer its routing. */
const SHOWN =
  /^(?:Thread(?:StarterBody|HistoryBody|Label)|ReplyChain|ReplyTo(?:QuoteText|Sender)|InboundHistory|(?:Channel|Untrusted)\w*Context|(?:Sender|Topic)Name|Group(?:Subject|Members)|ConversationLabel|Forwarded(?:From|FromTitle|FromSignature)|Location(?:Name|Address|Caption))$/;
/** With a value that is one short token, these name a thing and say nothing. */
const LABEL_KEY =
  /(?:^|_|[a-z](?=[A-Z]))(?:[Ii]d(?:Full)?|[Tt]ype|[Kk]ind|[Pp]ath|[Rr]ef|order|relation|source|label)$|^timestamp/;

/** Rewrites them in place, and returns what the model will read. One bad message must not silence a whole group. */
export function checkEarlier(enforcer: Enforcer, inbound: Holder, sessionKey?: string): Promise<string[]> {
  const channel = typeof inbound.Provider === "string" ? inbound.Provider : undefined;
  const caller = { agentId: agentOf(sessionKey), sessionId: sessionKey, channel };
  const places = Object.keys(inbound).flatMap((key) => (SHOWN.test(key) ? placesIn(inbound, key) : []));
  return Promise.all(
    places.map(async ({ holder, key, text }) => {
      const verdict = text === WITHHELD ? undefined : await enforcer.judgeEarlier(text, caller);
      const cleaned = (verdict?.cleaned as { text: string } | undefined)?.text;
      if (!verdict) return text;
      if (text === key) delete holder[key];
      else if (verdict.action === "block") holder[key] = cleaned ? `${CUT_NOTICE}\n\n${cleaned}` : WITHHELD;
      else if (!text.startsWith(ADVISORY)) holder[key] = `${ADVISORY}\n\n${text}`;
      return String(holder[key] ?? "");
    }),
  );
}

/** Every text in the rest of a message's event, whatever its shape. */
export function textsBeside(fields: Holder): string[] {
  const places = Object.keys(fields).flatMap((key) => placesIn(fields, key));
  return [...new Set(places.map(({ text }) => text))];
}

/** A key counts as a text too, unless it is a field's plain name. */
function placesIn(holder: Holder, key: string): Place[] {
  return [...(/^\w{1,40}$/.test(key) ? [] : [{ holder, key, text: key }]), ...placesInValue(holder, key)];
}

function placesInValue(holder: Holder, key: string): Place[] {
  const value = holder[key];
  if (typeof value === "string") {
    const isLabel = LABEL_KEY.test(key) && /^[!-~]{0,200}$/.test(value);
    return value && !isLabel ? [{ holder, key, text: value }] : [];
  }
  if (typeof value !== "object" || value === null) return [];
  const isOwnReply =
    isRecord(value) && String(value.message_id).startsWith("session:") && value.sender === "OpenClaw";
  return isOwnReply ? [] : Object.keys(value).flatMap((inner) => placesIn(value as Holder, inner));
}
