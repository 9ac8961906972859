/** The conversation with Redis that turns a request into a worker's verdict, as docs/wire-format.md gives it. */

import { setTimeout as sleep } from "node:timers/promises";
import { enqueueCommands, keysFor } from "./job.ts";
import type { Command, Connection } from "./redis/connection.ts";
import { Fault } from "./redis/faults.ts";
import { Failures } from "./redis/outage.ts";
import type { Pool } from "./redis/pool.ts";
import { type Guard, type Request, timeoutFor } from "./request.ts";
import { parseVerdict, type Verdict } from "./verdict.ts";

const POP_SLICE_MS = 500;
const LONGEST_SLICE_MS = 5000;
/** With many calls in flight, pops are longer: about 50 a second between them. */
const SLICE_MS_A_CALL = 20;
const RECONNECT_PAUSE_MS = 100;
const PATIENCE_MS = 1000;
const SENTINEL_PATIENCE_MS = 5000;

/** What one client's calls have learnt between them. */
export class Traffic {
  calls = 0;
  /** When each guard last gave a verdict. */
  readonly answeredAt = new Map<Guard, number>();
  /** The guards last found with no worker. */
  readonly unserved = new Set<Guard>();
}

/** One request, sent as often as it takes. */
interface Job {
  request: Request;
  keys: ReturnType<typeof keysFor>;
  sent?: boolean;
  /** A worker had it and is gone: the text may be what killed it. */
  taken?: boolean;
  foundNobody?: boolean;
}

export class Exchange {
  readonly #pool: Pool;
  readonly #traffic: Traffic;
  readonly #namespace: string;
  readonly #deadline: number;
  #connection?: Connection;

  /** `deadline` is on the clock of `performance.now()`. */
  constructor(pool: Pool, traffic: Traffic, namespace: string, deadline: number) {
    this.#pool = pool;
    this.#traffic = traffic;
    this.#namespace = namespace;
    this.#deadline = deadline;
  }

  /** Undefined at the deadline. Throws a Fault when the adapter has to make the verdict itself. */
  async ask(request: Request): Promise<Verdict | undefined> {
    const job: Job = { request, keys: keysFor(this.#namespace, request) };
    const half = timeoutFor(request.guard, request.policy) / 2;
    const patienceMs = Math.min(this.#pool.usesSentinel ? SENTINEL_PATIENCE_MS : PATIENCE_MS, half);
    const failures = new Failures(this.#pool, patienceMs);
    while (this.msLeft() > 0) {
      try {
        const verdict = await this.#waitASlice(job);
        if (verdict) return verdict;
        failures.inARow = 0;
      } catch (error) {
        const final = error instanceof Fault ? failures.add(error) : error;
        if (final) throw final;
        job.sent = job.foundNobody = false;
        this.#disconnect();
        // An idle connection that Redis has closed fails once, and is worth no pause.
        if (failures.inARow !== 1) await sleep(Math.min(RECONNECT_PAUSE_MS, patienceMs / 4));
      }
    }
    return undefined;
  }

  /** Throws a Fault. */
  async send(commands: Command[], blocksForMs = 0): Promise<unknown[]> {
    this.#connection ??= await this.#pool.take();
    try {
      const replies = await this.#connection.send(commands, blocksForMs);
      this.#pool.heardAt = performance.now();
      return replies;
    } catch (fault) {
      this.#connection = undefined; // it has closed itself
      throw fault;
    }
  }

  end(): void {
    if (this.#connection?.isOpen) this.#pool.giveBack(this.#connection);
    this.#connection = undefined;
  }

  msLeft(): number {
    return this.#deadline - performance.now();
  }

  async #waitASlice(job: Job): Promise<Verdict | undefined> {
    const { request, keys } = job;
    this.#connection ??= await this.#pool.take(); // first, or the time to connect would be added to the job's life
    if (this.msLeft() <= 0) return undefined;
    const began = performance.now();
    const enqueue = job.sent ? [] : enqueueCommands(this.#namespace, request, this.msLeft());
    const verdict = await this.#pop(job, enqueue, Math.min(this.#sliceMs(request), this.msLeft()));
    if (verdict || this.msLeft() <= 0) return verdict;

    // A gateway may not read a job. This is how it learns that the job is still there.
    const checks: Command[] = [["PEXPIRE", keys.job, Math.max(1, Math.ceil(this.msLeft()))]];
    const isServed = (this.#traffic.answeredAt.get(request.guard) ?? -1) >= began;
    if (!job.taken && !isServed) checks.push(["PUBSUB", "NUMSUB", keys.presence]);
    const [stored, workers] = await this.send(checks);
    if (!stored) {
      const late = await this.#pop(job, [], 0); // answered this moment, or Redis was emptied
      job.sent = false;
      return late;
    }
    if (Array.isArray(workers) && workers[1] === 0) await this.#withdraw(job);
    else if (workers) this.#traffic.unserved.delete(request.guard);
    return undefined;
  }

  #sliceMs({ guard, policy }: Request): number {
    const crowd = this.#traffic.unserved.has(guard) ? 0 : this.#traffic.calls;
    const sliceMs = Math.max(POP_SLICE_MS, crowd * SLICE_MS_A_CALL);
    return Math.min(sliceMs, LONGEST_SLICE_MS, timeoutFor(guard, policy) / 4);
  }

  async #pop(job: Job, first: Command[], ms: number): Promise<Verdict | undefined> {
    const waitMs = Math.max(10, Math.round(ms));
    const popped = (await this.send([...first, ["BLPOP", job.keys.reply, waitMs / 1000]], waitMs)).at(-1);
    job.sent = true;
    if (!Array.isArray(popped)) return undefined;
    this.#traffic.answeredAt.set(job.request.guard, performance.now());
    this.#traffic.unserved.delete(job.request.guard);
    const verdict = parseVerdict(String(popped[1]), job.request);
    if (!verdict) throw new Fault("detector_error", "The reply was not a verdict for this request.");
    return verdict;
  }

  /** No worker is present. The second time that the job is found untouched, that is the verdict. */
  async #withdraw(job: Job): Promise<void> {
    const { guard } = job.request;
    this.#traffic.unserved.add(guard);
    const [removed] = await this.send([["LREM", job.keys.queue, 0, job.keys.jobId]]);
    if (removed && job.foundNobody) throw new Fault("no_worker", `No worker serves the ${guard} guard.`);
    job.foundNobody = Boolean(removed);
    job.taken = !removed;
    if (job.taken && !this.#pool.usesSentinel) return;
    job.sent = false;
    this.#disconnect(); // the workers may have followed a failover
  }

  #disconnect(): void {
    this.#connection?.close();
    this.#connection = undefined;
    this.#pool.dropIdle();
  }
}
