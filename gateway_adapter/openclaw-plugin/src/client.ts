/** Asks the fleet for verdicts. It knows nothing of OpenClaw, so any Node program can import it. */

import { hostname } from "node:os";
import { Conversations } from "./conversations.ts";
import { applyCuts } from "./cuts.ts";
import { Exchange, Traffic } from "./exchange.ts";
import { skipDetail } from "./filters.ts";
import { GUARDS } from "./guards.ts";
import { type Answer, auditCommand, tidyCommands } from "./job.ts";
import { limitExceeded } from "./limits.ts";
import { describeHost, type Machine } from "./machine/host.ts";
import { followLinks } from "./machine/links.ts";
import { parseAddress } from "./redis/address.ts";
import { Fault } from "./redis/faults.ts";
import { Pool } from "./redis/pool.ts";
import {
  type Caller,
  callerFields,
  FORMAT_VERSION,
  type Guard,
  MAX_NAME_CHARS,
  type Memory,
  newId,
  type Policy,
  type Request,
  timeoutFor,
} from "./request.ts";
import { failed, unscored, type Verdict } from "./verdict.ts";

export type { Answer, Guard, Policy, Verdict };

/** Each call holds a connection, and one flooded gateway must not use up all that Redis allows. */
const MAX_CALLS = 1000;

export interface ClientOptions {
  redisUrl?: string;
  namespace?: string;
  gatewayName?: string;
  /** Keys the memory of `flow`. Without one, that memory ends with this client. */
  flowSecret?: string;
}

export interface CheckOptions extends Caller, Machine {
  policy?: Policy;
  /** For a caller of `flow` that keeps its own count. By default it follows from `sessionId`. */
  memory?: Memory;
}

export class Client {
  readonly #pool: Pool;
  readonly #namespace: string;
  readonly #gateway: string;
  readonly #ports: number[];
  readonly #conversations: Conversations;
  readonly #traffic = new Traffic();

  /** Opens nothing yet. Throws for a bad setting. */
  constructor({
    redisUrl = "redis://localhost:6379",
    namespace = "guardq",
    gatewayName,
    flowSecret,
  }: ClientOptions = {}) {
    if (!/^[\w-]{1,40}$/.test(namespace)) {
      throw new Error("A namespace is 1 to 40 letters, digits, dashes or underscores.");
    }
    if (gatewayName === "" || (gatewayName?.length ?? 0) > MAX_NAME_CHARS) {
      throw new Error(`A gateway's name is 1 to ${MAX_NAME_CHARS} characters long.`);
    }
    const address = parseAddress(redisUrl);
    this.#pool = new Pool(address);
    this.#ports = address.endpoints.map(({ port }) => port);
    this.#conversations = new Conversations(flowSecret);
    this.#namespace = namespace;
    this.#gateway = gatewayName ?? (hostname().slice(0, 64) || "gateway");
  }

  /** The verdict on a text or a hook payload, by the deadline, whatever fails. Throws only for an unknown guard. */
  check(guard: Guard, payload: unknown, options: CheckOptions = {}): Promise<Verdict> {
    if (!GUARDS.includes(guard)) throw new Error(`Unknown guard. The guards are ${GUARDS.join(", ")}.`);
    const began = performance.now();
    const { policy = {}, sessionId } = options;
    const timeoutMs = timeoutFor(guard, policy);
    const counts = guard === "flow" && sessionId && !options.memory;
    const ownMemory = counts ? this.#conversations.memoryOf(sessionId) : undefined;
    const request: Request = {
      v: FORMAT_VERSION,
      id: newId(),
      guard,
      payload,
      policy,
      gateway: this.#gateway,
      ...callerFields(options),
      memory: options.memory ?? ownMemory,
    };
    const exchange = new Exchange(this.#pool, this.#traffic, this.#namespace, began + timeoutMs);
    const timedOut = () => unscored(request, "timeout", `No verdict came within ${timeoutMs} ms.`);

    return new Promise((resolve) => {
      // The timer and the exchange race. The first verdict stands.
      let outcome: Verdict | undefined;
      const settle = ({ paths: _, ...verdict }: Verdict): Verdict => {
        if (outcome) return outcome;
        clearTimeout(timer);
        outcome = {
          ...withCleaned(verdict, payload),
          ms: Math.round((performance.now() - began) * 100) / 100,
        };
        if (ownMemory) this.#conversations.count(ownMemory, payload, !failed(outcome));
        resolve(outcome);
        return outcome;
      };
      // After a stall of the event loop, a verdict that is already on the socket gets read first.
      const timer = setTimeout(() => setImmediate(() => settle(timedOut())), timeoutMs);
      const tidy = async (own: Verdict) => {
        const verdict = settle(own);
        if (verdict.reason === "redis_unavailable" || this.#traffic.calls > MAX_CALLS) return;
        await exchange.send(tidyCommands(this.#namespace, request, verdict));
      };

      this.#traffic.calls++;
      this.#judge(request, options, exchange)
        .then(
          async (answer) => (answer && !outcome ? settle(answer) : tidy(timedOut())),
          (error) => tidy(failure(request, error)),
        )
        .catch(() => {}) // an untidied job expires by itself
        .finally(() => {
          this.#traffic.calls--;
          exchange.end();
        });
    });
  }

  /** Puts the owner's answer to a verdict with `ask` in the trail. Rejects if Redis cannot take it. */
  async record(verdict: Verdict, answer: Answer, { policy = {}, agentId }: CheckOptions = {}): Promise<void> {
    const command = auditCommand(
      this.#namespace,
      { gateway: this.#gateway, agentId, policy },
      verdict,
      answer,
    );
    const exchange = new Exchange(this.#pool, this.#traffic, this.#namespace, Number.POSITIVE_INFINITY);
    // The owner takes minutes, in which Redis may have closed an idle connection.
    await exchange
      .send([command])
      .catch(() => {
        this.#pool.dropIdle();
        return exchange.send([command]);
      })
      .finally(() => exchange.end());
  }

  close(): void {
    this.#pool.close();
  }

  async #judge(request: Request, options: CheckOptions, exchange: Exchange): Promise<Verdict | undefined> {
    const skipped = skipDetail(request);
    if (skipped) return unscored(request, "skipped", skipped);
    const excess = limitExceeded(request.payload);
    if (excess) throw new Fault("too_large", excess);
    if (this.#traffic.calls > MAX_CALLS)
      throw new Fault("overloaded", "This gateway has too many calls waiting.");
    const ports = [...new Set([...(options.ports ?? []), ...this.#ports])];
    if (request.guard === "network") request.host = { ports };
    if (request.guard !== "file" && request.guard !== "command") return exchange.ask(request);

    const host = await describeHost(request.policy, options);
    const verdict = await exchange.ask(Object.assign(request, { host }));
    const links = await followLinks(verdict?.paths ?? [], () => exchange.msLeft() <= 0);
    if (Object.keys(links).length === 0) return verdict;
    return exchange.ask(Object.assign(request, { id: newId(), host: { ...host, links } }));
  }
}

/** With no `cleaned`, all of it is withheld. */
function withCleaned(verdict: Verdict, payload: unknown): Verdict {
  const cleaned = verdict.action === "block" && verdict.cuts ? applyCuts(payload, verdict.cuts) : undefined;
  return cleaned === undefined ? verdict : { ...verdict, cleaned };
}

function failure(request: Request, error: unknown): Verdict {
  if (error instanceof Fault) return unscored(request, error.reason, error.message);
  return unscored(request, "detector_error", `The adapter failed (${(error as Error)?.name}).`);
}
