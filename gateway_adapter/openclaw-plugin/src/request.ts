/** A question for a guard, as docs/wire-format.md gives it. */

import { createHash, randomBytes } from "node:crypto";
import { GUARD_ROWS, type Guard } from "./guards.ts";

export type { Guard };

export const FORMAT_VERSION = 1;
export const MAX_NAME_CHARS = 200;
export const MAX_TIMEOUT_MS = 600_000;

/** The keys that the adapter acts on. The rest only travel to the worker. */
export interface Policy {
  timeoutMs?: number;
  failOpen?: boolean;
  mode?: "enforce" | "monitor";
  logDetections?: boolean;
  logBlocks?: boolean;
  guardAgents?: string[];
  skipTargetAgents?: string[];
  guardedTools?: string[];
  configPath?: string;
  agentOverrides?: Record<string, unknown>;
  [key: string]: unknown;
}

export interface RuleFile {
  path: string;
  forAgent: boolean;
  text?: string;
  error?: string;
}

/** What only the gateway's machine knows, for the rule guards. */
export interface Host {
  cwd?: string;
  home?: string;
  platform?: string;
  ruleFiles?: RuleFile[];
  protected?: string[];
  /** Of Redis and the gateway, which a preset keeps closed on the loopback. */
  ports?: number[];
  links?: Record<string, string[]>;
}

/** Where the `flow` guard keeps one conversation. */
export interface Memory {
  key: string;
  /** How many it should hold by now. Fewer means that some were lost. */
  texts: number;
}

/** Who is talking, and where. */
export interface Caller {
  agentId?: string;
  sessionId?: string;
  /** As `channel:id`. */
  sender?: string;
  channel?: string;
  /** Unknown is never the owner. */
  owner?: boolean;
}

export interface Request extends Caller {
  v: number;
  id: string;
  guard: Guard;
  payload: unknown;
  policy: Policy;
  gateway: string;
  host?: Host;
  memory?: Memory;
}

export function newId(): string {
  return randomBytes(16).toString("hex");
}

export function timeoutFor(guard: Guard, policy: Policy): number {
  return policy.timeoutMs ?? GUARD_ROWS[guard].timeoutMs;
}

/** The caller's fields as they go on the wire. */
export function callerFields({ agentId, sessionId, sender, channel, owner }: Caller): Caller {
  const sendersChannel = sender?.includes(":") ? sender.split(":", 1)[0] : undefined;
  return {
    agentId,
    sessionId: boundedName(sessionId),
    sender: boundedName(sender),
    channel: boundedName(channel ?? sendersChannel),
    owner: owner === true || undefined,
  };
}

/** Strangers choose these, so none is refused, and two long ones stay different. */
function boundedName(given?: string): string | undefined {
  if (!given) return undefined;
  const name = given.replace(/\p{Cs}/gu, (half) => `\\u${half.charCodeAt(0).toString(16)}`);
  const letters = [...name];
  if (letters.length <= MAX_NAME_CHARS) return name;
  const hash = createHash("sha256").update(name).digest("hex").slice(0, 32);
  return `${letters.slice(0, MAX_NAME_CHARS - 33).join("")}~${hash}`;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
