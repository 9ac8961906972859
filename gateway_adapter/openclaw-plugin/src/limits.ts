/** How much input a guard takes. Anything more is blocked, never cut. */

import { isRecord } from "./request.ts";

export const MAX_TEXT_CHARS = 1_000_000;
const MAX_PAGE_CHARS = 5_000_000;
const MAX_PAYLOAD_CHARS = 6_000_000;
const MAX_VALUES = 200_000;
const MAX_DEPTH = 64;

/** A sentence that names the limit which this payload breaks, if any. */
export function limitExceeded(payload: unknown): string | undefined {
  const page = isRecord(payload) ? payload.html : undefined;
  if (typeof page === "string" && characters(page) > MAX_PAGE_CHARS) return "The page is larger than 5 MB.";
  let total = 0;
  let values = 0;
  let level = [payload];
  for (let depth = 0; depth <= MAX_DEPTH; depth++) {
    const below: unknown[][] = [];
    for (const value of level) {
      if (typeof value === "string") {
        const length = characters(value);
        if (length > MAX_TEXT_CHARS && value !== page) return "The text is longer than 1,000,000 characters.";
        total += length;
      } else if (typeof value === "object" && value !== null) {
        const keys = Array.isArray(value) ? undefined : Object.keys(value);
        const { length } = keys ?? (value as unknown[]);
        values += length;
        if (values > MAX_VALUES) return "The payload holds more than 200,000 values.";
        below.push(keys ?? [], Object.values(value));
        total += length;
      }
      if (total > MAX_PAYLOAD_CHARS) return "The payload holds more than 6,000,000 characters.";
    }
    if (below.length === 0) return undefined;
    level = below.flat();
  }
  return `The JSON is nested more than ${MAX_DEPTH} deep.`;
}

/** Code points, as the worker counts them. */
function characters(text: string): number {
  if (!/[\ud800-\udbff]/.test(text)) return text.length;
  let count = 0;
  for (const _ of text) count++;
  return count;
}
