/** The answer to a request, and the one table that says what a failure does. */

import { type Cut, MARK, type Place } from "./cuts.ts";
import { GUARD_ROWS } from "./guards.ts";
import { FORMAT_VERSION, type Guard, isRecord, type Request } from "./request.ts";

const ACTIONS = ["pass", "warn", "block"] as const;
const PASSING = ["clean", "skipped"] as const;
const ON_MERIT = [...PASSING, "injection", "rule", "url_refused"] as const;
// Neither a text nor its sender can cause these, so they alone may fail open.
const OUTAGES = ["no_worker", "redis_unavailable", "detector_unavailable"] as const;
export const REASONS = [
  ...ON_MERIT,
  ...OUTAGES,
  ...(["timeout", "overloaded", "too_large", "bad_request", "detector_error", "fetch_failed"] as const),
];

export type Action = (typeof ACTIONS)[number];
export type Reason = (typeof REASONS)[number];

/** One rule that a request broke. */
export interface Breach {
  rule: string;
  message: string;
  place?: Place;
}

export interface Verdict {
  v: number;
  id: string;
  guard: Guard;
  action: Action;
  score: number | null;
  reason: Reason;
  detail: string;
  detector: string | null;
  ms: number;
  span: [number, number] | null;
  /** A rule guard's verdict holds only if none of these is a link or a glob. The client checks, then drops them. */
  paths?: string[];
  breaches?: Breach[];
  /** The owner may overrule this block. */
  ask?: boolean;
  /** With these made, the payload of a block is safe to deliver. */
  cuts?: Cut[];
  /** The payload with its cuts made. The client fills it in, so it is never in Redis. */
  cleaned?: unknown;
}

type Asked = Pick<Request, "id" | "guard" | "policy">;

/** The verdict for anything but a score: a skip or a failure. */
export function unscored({ id, guard, policy }: Asked, reason: Reason, detail: string): Verdict {
  const failsOpen = policy.failOpen === true && GUARD_ROWS[guard].mayFailOpen;
  const action = among(PASSING, reason) || (failsOpen && among(OUTAGES, reason)) ? "pass" : "block";
  const unjudged = { score: null, detector: null, ms: 0, span: null };
  return { v: FORMAT_VERSION, id, guard, action, reason, detail, ...unjudged };
}

/** True when the guard could not judge, whatever the action. */
export function failed(verdict: Verdict): boolean {
  return !among(ON_MERIT, verdict.reason);
}

/** The verdict in a worker's reply. Undefined for anything that is not a valid answer to this request. */
export function parseVerdict(reply: string, asked: Pick<Request, "id" | "guard">): Verdict | undefined {
  let fields: unknown;
  try {
    fields = JSON.parse(reply);
  } catch {
    return undefined;
  }
  if (!isRecord(fields) || fields.id !== asked.id || fields.guard !== asked.guard) return undefined;
  const { v = FORMAT_VERSION, action, reason, score = null, detail = "", detector = null } = fields;
  const { ms = 0, span = null, paths = [], ask = false } = fields;
  const breaches = listOf(fields.breaches, parseBreach);
  const cuts = listOf(fields.cuts, parseCut);
  const valid =
    isInteger(v) &&
    v <= FORMAT_VERSION &&
    among(ACTIONS, action) &&
    among(REASONS, reason) &&
    (score === null || (typeof score === "number" && score >= 0 && score <= 1)) &&
    typeof detail === "string" &&
    (detector === null || typeof detector === "string") &&
    typeof ms === "number" &&
    Number.isFinite(ms) &&
    (span === null || isSpan(span)) &&
    Array.isArray(paths) &&
    paths.every((path) => typeof path === "string") &&
    typeof ask === "boolean";
  if (!valid || !breaches || !cuts) return undefined;
  const verdict = { v, id: asked.id, guard: asked.guard, action, score, reason, detail, detector, ms, span };
  const lists = Object.entries({ paths, breaches, cuts }).filter(([, list]) => list.length > 0);
  return { ...verdict, ...Object.fromEntries(lists), ...(ask && { ask }) };
}

function listOf<T>(list: unknown, parse: (item: Record<string, unknown>) => T | undefined): T[] | undefined {
  if (list === undefined) return [];
  if (!Array.isArray(list)) return undefined;
  const items = list.map((item) => (isRecord(item) ? parse(item) : undefined));
  return items.every((item) => item !== undefined) ? items : undefined;
}

function parseBreach({ rule, message = "", place = null }: Record<string, unknown>): Breach | undefined {
  if (typeof rule !== "string" || typeof message !== "string") return undefined;
  if (place === null) return { rule, message };
  const parsed = isRecord(place) ? parsePlace(place) : undefined;
  return parsed && { rule, message, place: parsed };
}

function parseCut({ mark = MARK, ...fields }: Record<string, unknown>): Cut | undefined {
  const place = parsePlace(fields);
  return place && typeof mark === "string" ? { ...place, mark } : undefined;
}

function parsePlace({ path = [], start, end }: Record<string, unknown>): Place | undefined {
  const isPath = Array.isArray(path) && path.every((step) => typeof step === "string" || isInteger(step));
  return isPath && isInteger(start) && isInteger(end) && start >= 0 && end >= 0
    ? { path, start, end }
    : undefined;
}

function among<T>(choices: readonly T[], value: unknown): value is T {
  return choices.includes(value as T);
}

function isInteger(value: unknown): value is number {
  return Number.isInteger(value);
}

function isSpan(value: unknown): value is [number, number] {
  return Array.isArray(value) && value.length === 2 && value.every(isInteger);
}
