/** Telling an outage, which may fail open, from load, which never does. */

import { SILENCE_MS } from "./connection.ts";
import { Fault, tooManyClients } from "./faults.ts";
import type { Pool } from "./pool.ts";

/** One call's run of failed attempts to reach Redis. */
export class Failures {
  inARow = 0;
  readonly #pool: Pool;
  readonly #patienceMs: number;
  readonly #callBegan = performance.now();
  #firstAt = 0;
  #lastAt = 0;

  constructor(pool: Pool, patienceMs: number) {
    this.#pool = pool;
    this.#patienceMs = patienceMs;
  }

  /** The fault that ends the call, or undefined to try again. */
  add(fault: Fault): Fault | undefined {
    if (!fault.mayHeal) return fault;
    if (fault.reason !== "redis_unavailable") {
      this.inARow = 0;
      return undefined;
    }
    const now = performance.now();
    if (++this.inARow === 1) this.#firstAt = this.#lastAt = now;
    const previousAt = this.#lastAt;
    this.#lastAt = now;
    const lasting = now - this.#firstAt >= this.#patienceMs;
    if (!fault.doubt) return lasting ? fault : undefined;

    const sighting = this.#pool.probe(fault.doubt.endpoints);
    if (!sighting || sighting.at < previousAt) return undefined;
    if (sighting.health === "full") return tooManyClients();
    if (!lasting) return undefined;
    if (sighting.health === "up") {
      const hangsUp = new Fault("overloaded", "Redis is up, but keeps closing this call's connection.");
      return fault.doubt.timedOut ? undefined : hangsUp;
    }
    const onlyBusy = sighting.health === "noAnswer" && this.#pool.heardAt > this.#callBegan - SILENCE_MS;
    return onlyBusy ? undefined : fault;
  }
}
