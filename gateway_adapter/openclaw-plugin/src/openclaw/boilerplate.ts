/**
 * Fixed words that OpenClaw puts in a sender's prompt. They are orders to the model, and could raise alarms.
 * Only exact words and random ids go, and the rest stays one text, so an imitation hides nothing.
 */

import { withoutOwnWords } from "./notices.ts";

export const QUEUED_MESSAGE =
  "[Queued user message from a previous active turn; preserved as context only. Continue with the active prompt below.]";
export const CURRENT_MESSAGE = "[Current message - respond to this]";

/** Quoted from OpenClaw: what it says when it tries a turn again, and around other people's messages. */
const PHRASES = [
  "Continue the current task from the existing transcript, preserving completed work. If an action was interrupted, inspect its state before deciding whether to retry it. Do not restart the task or repeat completed actions.",
  "If a tool failed, say so; never claim completion or success.",
  "The previous attempt did not produce a user-visible answer. Continue from the current state and produce the visible answer now. Do not restart from scratch.",
  "The previous assistant turn recorded reasoning but did not produce a user-visible answer. Continue from that partial turn and produce the visible answer now. Do not restate the reasoning or restart from scratch.",
  "The previous attempt compacted the conversation context before producing a final user-visible answer. Continue from the compacted transcript and produce the final answer now. Do not restart from scratch, do not repeat completed work, and do not rerun tools unless the transcript clearly lacks required evidence.",
  "The previous assistant turn completed its tool calls but did not produce a user-visible answer. Continue from the current transcript and produce the final user-visible answer now. Do not repeat completed tool calls or restart from scratch. Tools are unavailable in this step: it is a text-only pass, so reply with plain text and do not attempt any tool call.",
  "Continue from the recovered transcript and finish the interrupted work.",
  QUEUED_MESSAGE,
  "[User sent media without caption]",
  "[Chat messages since your last reply - for context]",
  CURRENT_MESSAGE,
];
/** Around an attached file. */
const MARKERS = new RegExp(
  [
    String.raw`<<<EXTERNAL_UNTRUSTED_CONTENT id="[\da-f]{16}">>>\nSource: External\n---`,
    String.raw`<<<END_EXTERNAL_UNTRUSTED_CONTENT id="[\da-f]{16}">>>`,
    String.raw`(?:openclaw-staged-|---)[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}`,
  ].join("|"),
  "g",
);

export function withoutBoilerplate(text: string): string {
  const unmarked = text.replace(MARKERS, " ");
  return withoutOwnWords(PHRASES.reduce((rest, phrase) => rest.replaceAll(phrase, " "), unmarked));
}
