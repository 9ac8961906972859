/** Connections to the master. Each call has one to itself, so that no blocking pop holds up another. */

import { setTimeout as sleep } from "node:timers/promises";
import type { Address, Endpoint } from "./address.ts";
import { Connection } from "./connection.ts";
import { Fault } from "./faults.ts";
import { Probe, type Sighting } from "./probe.ts";

const MAX_IDLE = 64;
/** A burst must not overflow Redis's queue of new connections, which holds 511. */
const MAX_CONNECTING = 256;
/** A connection that takes longer no longer holds up the next. */
const CONNECTING_MS = 250;

export class Pool {
  /** When Redis last answered, on the clock of `performance.now()`. */
  heardAt = Number.NEGATIVE_INFINITY;
  readonly #address: Address;
  readonly #probes = { server: new Probe(), sentinels: new Probe() };
  readonly #waiting: (() => void)[] = [];
  #connecting = 0;
  #idle: Connection[] = [];
  #closed = false;
  #discovery?: Promise<Endpoint>;

  constructor(address: Address) {
    this.#address = address;
  }

  get usesSentinel(): boolean {
    return this.#address.master !== undefined;
  }

  /** Throws a Fault. */
  async take(): Promise<Connection> {
    for (let idle = this.#idle.pop(); idle; idle = this.#idle.pop()) {
      if (idle.isOpen) return idle;
    }
    const { endpoints, master, login, tls } = this.#address;
    const endpoint = master === undefined ? (endpoints[0] as Endpoint) : await this.#findMaster(master);
    const connection = await this.#inTurn(() => Connection.open(endpoint, login, tls));
    this.heardAt = performance.now();
    return connection;
  }

  probe(endpoints: Endpoint[]): Sighting | undefined {
    const probe = endpoints === this.#address.endpoints ? this.#probes.sentinels : this.#probes.server;
    return probe.look(endpoints, this.#address.tls !== undefined);
  }

  giveBack(connection: Connection): void {
    if (this.#closed || this.#idle.length >= MAX_IDLE) connection.close();
    else this.#idle.push(connection);
  }

  /** What broke one connection has probably broken the others, and each would take a second to show it. */
  dropIdle(): void {
    for (const connection of this.#idle.splice(0)) connection.close();
  }

  /** Calls in flight, and any that a running turn still makes, go on. They just keep no connection. */
  close(): void {
    this.#closed = true;
    this.dropIdle();
  }

  async #inTurn(open: () => Promise<Connection>): Promise<Connection> {
    if (this.#connecting < MAX_CONNECTING) this.#connecting++;
    else await new Promise<void>((start) => this.#waiting.push(start));
    const opening = open();
    void Promise.race([opening.catch(() => {}), sleep(CONNECTING_MS, undefined, { ref: false })]).then(() => {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#connecting--;
    });
    return opening;
  }

  /** Asks every sentinel at once, so that a frozen one costs nothing. */
  #findMaster(master: string): Promise<Endpoint> {
    this.#discovery ??= Promise.any(this.#address.endpoints.map((sentinel) => this.#ask(sentinel, master)))
      .catch(({ errors }: { errors: Fault[] }) => {
        const decisive = errors.find(({ reason }) => reason === "overloaded");
        if (decisive || !errors.some((fault) => fault.mayHeal)) throw decisive ?? errors[0];
        const doubt = { endpoints: this.#address.endpoints, timedOut: true };
        throw new Fault("redis_unavailable", "No sentinel names the master.", true, doubt);
      })
      .finally(() => {
        this.#discovery = undefined;
      });
    return this.#discovery;
  }

  async #ask(sentinel: Endpoint, master: string): Promise<Endpoint> {
    const connection = await Connection.open(sentinel, this.#address.sentinelLogin, this.#address.tls);
    const [reply] = await connection.send([["SENTINEL", "GET-MASTER-ADDR-BY-NAME", master]]);
    connection.close();
    if (!Array.isArray(reply)) throw new Fault("redis_unavailable", "No sentinel knows the master's name.");
    return { host: String(reply[0]), port: Number(reply[1]) };
  }
}
