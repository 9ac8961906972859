/**
 * Finds other people's words in a prompt that OpenClaw wrote around them.
 *
 * Its own sentences are commands to the model, and would raise alarms. Only what the host vouches for
 * (provenance, trigger, session key) decides that a prompt is framed: a text that imitates one is scanned whole.
 */

import { isRecord } from "../request.ts";
import type { Context, SessionMessage } from "./api.ts";
import { CURRENT_MESSAGE, QUEUED_MESSAGE } from "./boilerplate.ts";
import type { Heard } from "./state.ts";

export interface Passage {
  from: "sender" | "agent";
  text: string;
  /** The session of the agent that wrote it, where known. */
  source?: string;
  /** The turn's sender wrote it. What OpenClaw or a plugin added, or a webhook brought, is not theirs. */
  direct?: boolean;
  /** A subagent's task, which its parent wrote from the conversation that the two share. */
  isTask?: boolean;
}

type Origin = Pick<Context, "sessionKey" | "trigger" | "inputProvenance">;

const OWN_TRIGGERS = ["heartbeat", "cron", "memory"];
const ROUTING_NOTE = /^\[Inter-session message\] sourceSession=(\S+) .*?sourceTool=(\S+) isUser=false\n.*\n/;
const ANNOUNCE_STEP = "Agent-to-agent announce step.";
/** Widest match: a reply that imitates these lines only adds to what is scanned. */
const LAST_REPLY = /\nLatest reply: (.*)\nIf you want to remain silent, reply exactly/s;
const TASK_HEAD = new RegExp(
  String.raw`^\[Subagent Context\] You are running as a subagent \(depth \d+/\d+\)\. Complete the current ` +
    String.raw`\[Subagent Task\]; inherited conversation is background context, not your assignment\.\n\n` +
    String.raw`(?:\[Subagent Context\] This subagent session is persistent and remains available for thread ` +
    String.raw`follow-up messages\.\n\n)?\[Subagent Task\]\n\n`,
);
const TASK_TAIL = "\n\nBegin. Execute the assigned task to completion.";
const QUEUED_RESULTS_HEAD = "[OpenClaw runtime event] Agent steering queue items arrived";
const QUEUED_RESULTS_TAIL = "\n\nCurrent parent turn:\n\n";

/** A file's own text cannot hold these markers: OpenClaw rewrites them. */
export const ATTACHED_FILE =
  /<<<EXTERNAL_UNTRUSTED_CONTENT id="([\da-f]{16})">>>\nSource: External\n(?:(?!<<<EXTERNAL_UNTRUSTED_CONTENT).)*?<<<END_EXTERNAL_UNTRUSTED_CONTENT id="\1">>>/gs;

/** OpenClaw escapes angle brackets inside these blocks, so a subagent's result cannot close its own. */
export const RESULT_BLOCK = /<prompt-data>\n([^<]*)\n<\/prompt-data>/g;

export function partsOf(message?: SessionMessage): string[] {
  const content = message?.content;
  const parts = Array.isArray(content) ? content.map((part) => isRecord(part) && part.text) : [content];
  return parts.filter((part) => typeof part === "string");
}

export function textOf(message?: SessionMessage): string {
  return partsOf(message).join("\n");
}

export function isSubagent(sessionKey?: string): boolean {
  return sessionKey?.includes(":subagent:") === true;
}

/** A sender's message, with what it only attaches or carries along set apart from their own words. */
export function heardIn(message: string): Heard[] {
  const files = [...message.matchAll(ATTACHED_FILE)].map(([text]) => ({ text, own: false }));
  const rest = message.replace(ATTACHED_FILE, " ");
  const start = Math.max(0, rest.lastIndexOf(CURRENT_MESSAGE));
  const text = rest.slice(start);
  const own = !text.includes("EXTERNAL_UNTRUSTED_CONTENT") && !text.includes(QUEUED_MESSAGE);
  return [...files, { text: rest.slice(0, start), own: false }, { text, own }].filter((heard) =>
    heard.text.trim(),
  );
}

export function escaped(text: string): string {
  return text.replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export function unescaped(block: string): string {
  return block.replaceAll("&lt;", "<").replaceAll("&gt;", ">");
}

export function passagesOf(prompt: string, { sessionKey, trigger, inputProvenance }: Origin): Passage[] {
  const source = inputProvenance?.sourceSessionKey;
  if (inputProvenance?.kind === "inter_session") {
    const results = inputProvenance.sourceTool === "sessions_send" ? [] : childResults(prompt, source);
    if (results.length > 0) return results;
    return prompt === ANNOUNCE_STEP ? [] : [{ from: "agent", text: prompt, source }];
  }
  if (OWN_TRIGGERS.includes(trigger ?? "") || inputProvenance?.kind === "internal_system") {
    return [...childResults(prompt), ...externalContent(prompt)];
  }
  if (isSubagent(sessionKey) && TASK_HEAD.test(prompt)) {
    return [{ from: "agent", text: prompt.replace(TASK_HEAD, "").replace(TASK_TAIL, ""), isTask: true }];
  }
  return [{ from: "sender", text: prompt, direct: !isSubagent(sessionKey) }];
}

/** What OpenClaw or another plugin put before or after the prompt: queued results of subagents, for one. */
export function addedPassages(added: string, origin: Origin): Passage[] {
  return passagesAdded(added, origin).map((passage) => ({ ...passage, direct: false }));
}

function passagesAdded(added: string, origin: Origin): Passage[] {
  if (!added.startsWith(QUEUED_RESULTS_HEAD)) return passagesOf(added, origin);
  const end = added.indexOf(QUEUED_RESULTS_TAIL, added.indexOf("</prompt-data>"));
  const rest = end < 0 ? "" : added.slice(end + QUEUED_RESULTS_TAIL.length);
  return [...childResults(added), ...(childResults(rest).length > 0 ? [] : passagesOf(rest, origin))];
}

/** The turn that closes an exchange between agents has the last reply in its system prompt. */
export function closingReply(systemPrompt: string, { inputProvenance }: Origin): Passage[] {
  const [, text] = (inputProvenance?.kind === "inter_session" && LAST_REPLY.exec(systemPrompt)) || [];
  return text ? [{ from: "agent", text, source: inputProvenance?.sourceSessionKey }] : [];
}

/** Before a run there is no provenance, only a note that claims it. Good for blocking early, never for passing. */
export function claimedOrigin(body: string): {
  prompt: string;
  inputProvenance?: Context["inputProvenance"];
} {
  const [note, sourceSessionKey, sourceTool] = ROUTING_NOTE.exec(body) ?? [];
  if (!note) return { prompt: body };
  const inputProvenance = { kind: "inter_session", sourceSessionKey, sourceTool };
  return { prompt: body.slice(note.length), inputProvenance };
}

function childResults(prompt: string, source?: string): Passage[] {
  const blocks = [...prompt.matchAll(RESULT_BLOCK)];
  const errors = blocks.length > 0 ? [...prompt.matchAll(/^status: (?:error|failed|timeout): (.*)$/gm)] : [];
  return [...blocks, ...errors].map(([, text = ""]) => ({
    from: "agent",
    text: unescaped(text),
    source,
  }));
}

/** A webhook's or an email's text, in a turn that OpenClaw started by itself. */
function externalContent(prompt: string): Passage[] {
  const start = prompt.search(/<<<EXTERNAL_UNTRUSTED_CONTENT id="\w+">>>/);
  if (start < 0) return [];
  const end = prompt.lastIndexOf("<<<END_EXTERNAL_UNTRUSTED_CONTENT");
  return [
    { from: "sender", text: prompt.slice(prompt.indexOf(">>>", start) + 3, end > start ? end : undefined) },
  ];
}
