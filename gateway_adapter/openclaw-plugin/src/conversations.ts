/** The adapter's side of the `flow` guard: where each conversation's memory is, and what it should hold. */

import { createHmac, randomBytes } from "node:crypto";
import { isRecord, type Memory } from "./request.ts";

const MIN_SECRET_CHARS = 16;
const MAX_CONVERSATIONS = 100_000;
const SLOT_DIGITS = 6;
/** More texts than any memory holds, so that it counts as lost. */
export const SOME_LOST = 2 ** 40;

export function newSecret(): string {
  return randomBytes(32).toString("hex");
}

export function checkedSecret(secret: string): string {
  if (secret.length >= MIN_SECRET_CHARS) return secret;
  throw new Error(`A flow secret is at least ${MIN_SECRET_CHARS} characters long.`);
}

export function memoryKey(secret: string, conversation: string): string {
  return createHmac("sha256", secret).update(conversation).digest("hex");
}

/** Any other payload is text for `flow` to remember. */
export function isCall(payload: unknown): boolean {
  return isRecord(payload) && "toolName" in payload && !("result" in payload);
}

export class Conversations {
  readonly #secret: string;
  readonly #texts = new Map<string, number>();
  /** By a few digits of their keys: conversations whose count was dropped, and which should still have a memory. */
  #dropped?: Uint8Array;

  constructor(secret = newSecret()) {
    this.#secret = checkedSecret(secret);
  }

  memoryOf(sessionId: string): Memory {
    const key = memoryKey(this.#secret, sessionId);
    return { key, texts: this.#countOf(key) };
  }

  /** Called when a request has ended. `taken` is false if the fleet may not have noted its text. */
  count({ key }: Memory, payload: unknown, taken: boolean): void {
    if (isCall(payload)) return;
    const texts = taken ? this.#countOf(key) + 1 : SOME_LOST;
    this.#texts.delete(key);
    this.#texts.set(key, texts);
    if (this.#texts.size <= MAX_CONVERSATIONS) return;
    const [oldest = ""] = this.#texts.keys();
    this.#texts.delete(oldest);
    this.#dropped ??= new Uint8Array(16 ** SLOT_DIGITS);
    this.#dropped[slotOf(oldest)] = 1;
  }

  #countOf(key: string): number {
    return this.#texts.get(key) ?? this.#dropped?.[slotOf(key)] ?? 0;
  }
}

function slotOf(key: string): number {
  return Number.parseInt(key.slice(0, SLOT_DIGITS), 16);
}
