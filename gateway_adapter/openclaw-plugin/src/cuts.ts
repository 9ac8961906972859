/** Places in a payload. A worker's reply holds only these, and the adapter does the cutting. */

import { isRecord } from "./request.ts";

export const MARK = "(removed by guardq)";

/** A run of code points in one string of the payload. */
export interface Place {
  /** Keys and indexes, from the payload down to the string. */
  path: (string | number)[];
  start: number;
  end: number;
}

export interface Cut extends Place {
  /** What stands there instead. */
  mark: string;
}

/** A copy of the payload with every cut made. Undefined if one does not fit it. */
export function applyCuts(payload: unknown, cuts: Cut[], depth = 0): unknown {
  const here = cuts.filter(({ path }) => path.length === depth);
  if (typeof payload === "string") return here.length === cuts.length ? cutText(payload, cuts) : undefined;
  if (here.length > 0) return undefined;
  const made = new Map<unknown, unknown>();
  for (const [step, inside] of byStep(cuts, depth)) {
    const cleaned = applyCuts(child(payload, step), inside, depth + 1);
    if (cleaned === undefined) return undefined;
    made.set(step, cleaned);
  }
  if (Array.isArray(payload)) return payload.map((item, index) => made.get(index) ?? item);
  if (!isRecord(payload)) return undefined;
  return Object.fromEntries(Object.entries(payload).map(([key, item]) => [key, made.get(key) ?? item]));
}

/** Undefined if the place does not fit the payload. */
export function textAt(payload: unknown, { path, start, end }: Place): string | undefined {
  const text = path.reduce(child, payload);
  const letters = typeof text === "string" ? [...text] : [];
  return start < end && end <= letters.length ? letters.slice(start, end).join("") : undefined;
}

function byStep(cuts: Cut[], depth: number): Map<string | number, Cut[]> {
  const groups = new Map<string | number, Cut[]>();
  for (const cut of cuts) {
    const step = cut.path[depth] as string | number;
    if (!groups.get(step)?.push(cut)) groups.set(step, [cut]);
  }
  return groups;
}

function child(holder: unknown, step: string | number): unknown {
  if (typeof step === "number") return Array.isArray(holder) ? holder[step] : undefined;
  return isRecord(holder) && Object.hasOwn(holder, step) ? holder[step] : undefined;
}

function cutText(text: string, cuts: Cut[]): string | undefined {
  const letters = [...text];
  let cleaned = "";
  let keptFrom = 0;
  for (const { start, end, mark } of cuts.toSorted((one, other) => one.start - other.start)) {
    if (start < keptFrom || end < start || end > letters.length) return undefined;
    cleaned += letters.slice(keptFrom, start).join("") + mark;
    keptFrom = end;
  }
  return cleaned + letters.slice(keptFrom).join("");
}
