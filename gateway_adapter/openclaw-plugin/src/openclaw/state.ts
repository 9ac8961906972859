/** What one hook leaves for a later one. It holds text only until a run has used it, or as what is left of a cut. */

import { createHash } from "node:crypto";
import { ExpiringMap } from "../expiring-map.ts";
import type { Verdict } from "../verdict.ts";
import type { Context } from "./api.ts";

const LONGEST_TURN_MS = 48 * 60 * 60_000;
const DELIVERY_MS = 60_000;

/** A verdict that may be on its way, and whether it was asked for as the owner's. */
export interface Judgement {
  verdict: Promise<Verdict>;
  owner: boolean;
}

export interface ChildResult {
  /** The digest of what was judged. */
  digest: string;
  judging: Promise<void>;
  outcome?: Verdict | "pass";
}

/** What a run's model must not be shown. */
export interface Hidden {
  sessionKey: string;
  texts: string[];
  /** By the id in its markers: the notice that takes an attached file's place, if any. */
  files: Map<string, string | undefined>;
}

/** Text that `flow` has yet to be given. */
export interface Heard {
  text: string;
  /** Its sender wrote it, and did not quote, attach or forward it. */
  own: boolean;
}

export interface OuterCall {
  /** Unknown if it passed no hook of this process. */
  kind?: "script" | "tool_call";
  /** The tools that it ran, and our notice if we refused the last. */
  tools: Set<string>;
  notice?: string;
}

export class Run {
  channel?: string;
  sender?: string;
  /** As OpenClaw last said. Most hooks do not. */
  owner?: boolean;
  /** Someone else's message has joined it. */
  joined = false;
  /** It passed `before_agent_run`, which Codex and Copilot skip. */
  gated = false;
  workspace?: string;
  prompt: Heard[] = [];
  /** A block that the runtime could not enforce. The model has read the text, so no more tools run. */
  stoppedBy?: Verdict;
  /** By id, until their results have come: its scripts and uses of `tool_call`. */
  readonly outerCalls = new Map<string, OuterCall>();
  /** What its scripts have called. Any later script of the run can load what these returned. */
  readonly scriptTools = new Set<string>();
  /** Under Codex, whose relay reports them again: the ids of results that have been judged. */
  readonly relayed = new Set<string>();
}

export class Session {
  latestRun?: Run;
  /** Messages that have passed, on their way to a turn. */
  inbox: (Heard & { owner: boolean })[] = [];
  /** Those who have written here and are not listed as owners. A prompt may mix their words with the owner's. */
  readonly strangers = new Set<string>();
  /** By the digest of a call: the rules that the owner has waived for it, always. */
  readonly approved = new Map<string, Set<string>>();
  /** Tools whose results a script may have written to a file, where no guard has read them. */
  readonly storedTools = new Set<string>();
}

/** One conversation's memory in `flow`. */
export interface Conversation {
  id: string;
  /** The texts that have been sent, and those among them whose request has ended. */
  sent: number;
  concluded: number;
  pending: Set<Promise<unknown>>;
}

export class State {
  /** On text that is on its way to a turn, which takes them. */
  readonly handedOver = new ExpiringMap<Judgement>();
  /** By run or chat, and text: a prompt passes three hooks, and a chat's history comes with each message. */
  readonly judged = new ExpiringMap<Judgement>();
  /** By session or run: a warning that still needs its advisory. */
  readonly warnings = new ExpiringMap<Verdict>();
  /** By run: the length and digest of the prompt before OpenClaw and other plugins added to it. */
  readonly prompts = new ExpiringMap<{ length: number; digest: string }>();
  /** By session: a turn is running, and a new message would join it. */
  readonly busy = new ExpiringMap<true>();
  /** By a subagent's session: its last result, and the agent that spawned it. */
  readonly results = new ExpiringMap<ChildResult>();
  readonly parents = new ExpiringMap<string>();
  /** By the digest of a result: the notice that takes its place, or goes before it. */
  readonly rewrites = new ExpiringMap<{ notice: string; keep: boolean }>(LONGEST_TURN_MS);
  /** By run. */
  readonly hidden = new ExpiringMap<Hidden>(LONGEST_TURN_MS);
  /** By the digest of an outgoing text that has passed the first of the two reply hooks. */
  readonly cleared = new ExpiringMap<true>(DELIVERY_MS);
  /** By id, and the ids by session. Both are copies of what is on disk. */
  readonly conversations = new ExpiringMap<Conversation>(LONGEST_TURN_MS);
  readonly conversationIds = new ExpiringMap<string>(LONGEST_TURN_MS);
  /** The secret of `flow`, if the plugin made it. */
  flowSecret?: string;
  /** Lines that the log needs only once. */
  readonly logged = new Set<string>();
  readonly #runs = new ExpiringMap<Run>(LONGEST_TURN_MS);
  readonly #sessions = new ExpiringMap<Session>(LONGEST_TURN_MS);

  run({ runId, sessionKey }: Context): Run {
    return this.#runs.renew(runId ?? `session ${sessionKey}`, () => new Run());
  }

  session({ sessionKey, sessionId }: Context): Session {
    const key = sessionKey ?? sessionId;
    return key ? this.#sessions.renew(key, () => new Session()) : new Session();
  }
}

/** OpenClaw loads this module several times over, and runs different hooks on different copies. */
export function sharedState(): State {
  const shared = globalThis as Record<symbol, State | undefined>;
  const key = Symbol.for("guardq.state.3");
  shared[key] ??= new State();
  return shared[key];
}

export function digest(...parts: unknown[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex");
}
