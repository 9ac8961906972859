/** Asks the guards that are on, logs what they find, and says what must be enforced. */

import { type Answer, type CheckOptions, Client } from "../client.ts";
import { skipDetail } from "../filters.ts";
import { type Caller, type Guard, newId, type Policy } from "../request.ts";
import { failed, unscored, type Verdict } from "../verdict.ts";
import type { Logger } from "./api.ts";
import { withoutBoilerplate } from "./boilerplate.ts";
import type { Settings } from "./settings.ts";
import { digest, type Judgement, type State } from "./state.ts";

export const AGENT_GUARDS: Guard[] = ["agent", "content"];
/** How often one guard's cuts are put to the others. */
const MAX_CUT_ROUNDS = 3;

export interface Check extends CheckOptions {
  guards: Guard[];
  payload: unknown;
  /** Keys that replace those of each guard's own policy. */
  policy?: Policy;
  /** For the guards between agents, where the agent that wrote the text is not the one that is running. */
  author?: { agentId?: string };
  /** Names text that will reach a turn, so that the turn does not scan it again. */
  handOver?: string;
}

export type Checker = Pick<Client, "check" | "record" | "close">;

export class Enforcer {
  readonly settings: Settings;
  readonly state: State;
  /** Why every call blocks, when the settings are unusable. */
  readonly problem?: string;
  readonly #client?: Checker;
  readonly #logger: Logger;

  constructor(settings: Settings, state: State, logger: Logger, client?: Checker) {
    this.settings = settings;
    this.state = state;
    this.#logger = logger;
    try {
      for (const key of ["redisUrl", "flowSecret"] as const) {
        if (typeof (settings.connection[key] ?? "") === "string") continue;
        throw new Error(`The secret reference in ${key} was not resolved.`);
      }
      this.#client = client ?? new Client(settings.connection);
    } catch (error) {
      this.problem = `The plugin's settings are wrong. ${(error as Error).message}`;
    }
  }

  /** The guards between two agents that the filters leave. An unknown agent is always guarded. */
  between(sender: string | undefined, receiver: string | undefined): Guard[] {
    const payload = { params: { agentId: receiver } };
    return AGENT_GUARDS.filter((guard) => {
      const policy = this.settings.policies[guard];
      return policy && !skipDetail({ guard, policy, payload, agentId: sender });
    });
  }

  /** The warns and blocks that must be enforced. */
  findings({ guards, payload, author, handOver, ...options }: Check): Promise<Verdict[]> {
    return this.enforced(guards, (guard, policy) => {
      const agentId = (author && AGENT_GUARDS.includes(guard) ? author : options).agentId;
      const verdict = this.ask(guard, payload, {
        ...options,
        agentId,
        policy: { ...policy, ...options.policy },
      });
      if (handOver === undefined) return verdict;
      const key = textKey(guard, policy, handOver, options);
      const judgement = { verdict, owner: options.owner === true };
      this.state.handedOver.set(key, judgement);
      if (guard === "channel") this.state.judged.set(key, judgement); // it comes back as an earlier message
      return verdict;
    });
  }

  /** The strictest of them, for a place where the host cannot carry a cut. */
  async judge(check: Check): Promise<Verdict | undefined> {
    return strictest(await this.findings(check));
  }

  /** The same where it can. The verdict has `cleaned` only if every guard has passed that. */
  async judgeOrCut(check: Check): Promise<Verdict | undefined> {
    let cut: Verdict | undefined;
    for (let round = 0, next = check; round < MAX_CUT_ROUNDS; round++) {
      const findings = await this.findings(next);
      const blocks = findings.filter(({ action }) => action === "block");
      const whole = blocks.find(({ cleaned }) => cleaned === undefined);
      if (whole || blocks.length === 0) return whole ?? cut ?? strictest(findings);
      cut = blocks[0] as Verdict;
      const { guard: cutter, cleaned } = cut;
      const others = check.guards.filter((guard) => guard !== cutter && this.enforces([guard]));
      if (others.length === 0) return cut;
      next = { ...check, guards: others, payload: cleaned, handOver: undefined };
    }
    return cut && { ...cut, cleaned: undefined };
  }

  /** For a text in a turn's prompt, which an earlier hook has often judged already. */
  async judgeInTurn(
    guards: Guard[],
    text: string,
    caller: Caller,
    runId?: string,
  ): Promise<Verdict | undefined> {
    const { judged, handedOver } = this.state;
    const bare = withoutBoilerplate(text);
    const owner = caller.owner === true;
    const findings = this.enforced(bare ? guards : [], (guard, policy) => {
      const key = textKey(guard, policy, text, caller);
      const scan = () => this.ask(guard, { text: bare }, { ...caller, policy });
      const known = runId ? judged.get(runId + key) : undefined;
      const earlier = known ?? handedOver.take(key);
      const stands = (old: Verdict) => holdsFor(owner, old, earlier) && (known || standsAgain(old));
      const verdict = earlier?.verdict.then((old) => (stands(old) ? old : scan())) ?? scan();
      if (runId) judged.set(runId + key, { verdict, owner });
      return verdict;
    });
    return strictest(await findings);
  }

  /**
   * For a chat's earlier message, which comes again with each new one. Who wrote it is not known.
   * With `rescanBlock`, a block is not reused, so that an exception in the fleet's policy takes effect at once.
   */
  async judgeEarlier(
    text: string,
    { agentId, sessionId, channel }: Caller,
    rescanBlock = false,
  ): Promise<Verdict | undefined> {
    const { judged } = this.state;
    const bare = withoutBoilerplate(text);
    const findings = this.enforced(bare ? ["channel"] : [], async (guard, policy) => {
      const key = textKey(guard, policy, text, { sessionId });
      const scan = () => {
        const verdict = this.ask(guard, { text: bare }, { agentId, sessionId, channel, policy });
        judged.set(key, { verdict, owner: false });
        return verdict;
      };
      const known = judged.get(key)?.verdict;
      const verdict = await (known?.then((old) => (rescanBlock && old.action === "block" ? scan() : old)) ??
        scan());
      if (failed(verdict)) judged.delete(key);
      return verdict;
    });
    return strictest(await findings);
  }

  /** Asks each guard that is on, and waits for those that do not only monitor. */
  async enforced(
    guards: Guard[],
    ask: (guard: Guard, policy: Policy) => Promise<Verdict>,
  ): Promise<Verdict[]> {
    const verdicts = guards.flatMap((guard) => {
      const policy = this.settings.policies[guard];
      if (!policy) return [];
      const verdict = ask(guard, policy);
      if (policy.mode !== "monitor") return [verdict];
      verdict.catch((error) => this.errorVerdict([guard], error)); // an unhandled rejection ends the gateway
      return [];
    });
    return (await Promise.all(verdicts)).filter(({ action }) => action !== "pass");
  }

  async ask(guard: Guard, payload: unknown, options: CheckOptions & { policy: Policy }): Promise<Verdict> {
    const { policy } = options;
    const verdict = this.#client
      ? await this.#client.check(guard, payload, options)
      : unscored({ id: newId(), guard, policy }, "bad_request", this.problem ?? "");
    return this.#logged(verdict, policy);
  }

  /** Puts the owner's answer in the log and the trail. */
  recordAnswer(verdict: Verdict, answer: Answer, { agentId }: Caller): void {
    const { guard, id } = verdict;
    this.#logger.info(`guardq: ${guard} answer ${answer} id=${id}`);
    this.#client
      ?.record(verdict, answer, { agentId, policy: this.settings.policies[guard] })
      .catch(() => this.#logger.warn(`guardq: the trail did not take the answer to id=${id}.`));
  }

  enforces(guards: readonly Guard[]): boolean {
    return guards.some((guard) => (this.settings.policies[guard] ?? { mode: "monitor" }).mode !== "monitor");
  }

  /** A warning whose advisory cannot reach the model blocks, unless its guard fails open. */
  undeliverable(warning: Verdict): Verdict | undefined {
    const policy = this.settings.policies[warning.guard] ?? {};
    if (policy.failOpen) return undefined;
    const detail = `${warning.detail} Its advisory could not be delivered.`;
    return this.#logged({ ...warning, action: "block", detail }, policy);
  }

  /** The block for an error in a hook. Its message is left out, as it could quote the text. */
  errorVerdict(guards: readonly Guard[], error: unknown): Verdict | undefined {
    const enforced = guards.find((guard) => this.enforces([guard]));
    const guard = enforced ?? guards[0] ?? "channel";
    const detail = `The plugin failed (${(error as Error)?.name}).`;
    const verdict = unscored({ id: newId(), guard, policy: {} }, "detector_error", detail);
    this.#logged(verdict, { mode: enforced ? "enforce" : "monitor" });
    return enforced && verdict;
  }

  warnOnce(line: string): void {
    if (!this.state.logged.has(line)) this.#logger.warn(`guardq: ${oneLine(line)}`);
    this.state.logged.add(line);
  }

  close(): void {
    this.#client?.close();
  }

  #logged(verdict: Verdict, policy: Policy): Verdict {
    const { guard, action, reason, id, detail } = verdict;
    const wanted = action !== "pass" && policy.logDetections !== false && policy.logBlocks !== false;
    if (wanted || failed(verdict)) {
      const outcome = policy.mode === "monitor" ? `would ${action}` : action;
      this.#logger.warn(oneLine(`guardq: ${guard} ${outcome} ${reason} id=${id}: ${detail}`));
    }
    return verdict;
  }
}

export function strictest(verdicts: (Verdict | undefined)[]): Verdict | undefined {
  const first = (action: string) => verdicts.find((verdict) => verdict?.action === action);
  return first("block") ?? first("warn");
}

function oneLine(line: string): string {
  return line.replace(/[\p{Cc}\p{Cf}\u2028\u2029]/gu, " ");
}

/** Between agents, the receiving session is often unknown when the text is first judged. */
function textKey(guard: Guard, policy: Policy, text: string, { sessionId }: Caller): string {
  return digest(guard, policy, guard === "channel" ? sessionId : null, withoutBoilerplate(text));
}

/** The owner may have other thresholds. What got through as a stranger's is not scanned again as theirs. */
function holdsFor(owner: boolean, verdict: Verdict, earlier?: Judgement): boolean {
  return verdict.guard !== "channel" || earlier?.owner === owner || (owner && verdict.action !== "block");
}

/** A skip holds for one pair of agents only, and a failure that blocked one copy says nothing about the next. */
function standsAgain(verdict: Verdict): boolean {
  return verdict.reason !== "skipped" && !(failed(verdict) && verdict.action === "block");
}
