/** One connection to Redis. It never reconnects or queues: any fault closes it, and the caller decides. */

import { isIP } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { Redis } from "ioredis";
import type { Endpoint, Login } from "./address.ts";
import { type Fault, faultFrom, silent, unreachable } from "./faults.ts";
import { afterTicks } from "./ticks.ts";

export type Command = [name: string, ...args: (string | number)[]];

/** How long Redis may stay silent, past any blocking pop, before its connection counts as dead. */
export const SILENCE_MS = 1000;

export class Connection {
  readonly #redis: Redis;
  readonly #endpoint: Endpoint;
  #firstError: unknown;

  private constructor({ host, port }: Endpoint, tls?: ConnectionOptions) {
    this.#endpoint = { host, port };
    this.#redis = new Redis({
      host,
      port,
      tls: tls && { ...tls, servername: isIP(host) ? undefined : host },
      protocol: 2,
      lazyConnect: true,
      retryStrategy: null,
      enableOfflineQueue: false,
      enableReadyCheck: false, // a gateway's ACL has no INFO
      disableClientInfo: true,
      connectTimeout: 0,
      disconnectTimeout: 0,
    });
    this.#redis.on("error", (error) => {
      this.#firstError ??= error;
    });
  }

  /** Throws a Fault. */
  static async open(endpoint: Endpoint, login: Login, tls?: ConnectionOptions): Promise<Connection> {
    const connection = new Connection(endpoint, tls);
    const redis = connection.#redis;
    const accepted = () => redis.stream?.connecting === false;
    await connection.#within(SILENCE_MS, redis.connect(), () =>
      accepted() ? silent() : unreachable(endpoint, true),
    );
    redis.stream.unref(); // a call's timer holds the process open; an idle connection must not
    // By hand, because ioredis carries on after a refused SELECT.
    const greeting: Command[] = [];
    if (login.username) greeting.push(["AUTH", login.username, login.password ?? ""]);
    else if (login.password) greeting.push(["AUTH", login.password]);
    if (login.db) greeting.push(["SELECT", login.db]);
    await connection.send([...greeting, ["PING"]]);
    return connection;
  }

  get isOpen(): boolean {
    return this.#redis.status === "ready" && !this.#redis.stream.destroyed;
  }

  /** Sends the commands in one write and gives their replies. Throws a Fault. */
  async send(commands: Command[], blocksForMs = 0): Promise<unknown[]> {
    const { stream } = this.#redis;
    stream.cork();
    const replies = commands.map(async ([name, ...args]) => {
      const reply = await this.#redis.call(name, ...args);
      const refusal = Array.isArray(reply) && reply.find((part) => part instanceof Error); // inside EXEC
      if (refusal) throw refusal;
      return reply;
    });
    const uploadMs = stream.writableLength / 1000; // at 1 MB a second
    stream.uncork();
    return this.#within(blocksForMs + uploadMs + SILENCE_MS, Promise.all(replies), silent);
  }

  close(): void {
    this.#redis.disconnect();
    this.#redis.stream?.destroy();
  }

  async #within<T>(ms: number, work: Promise<T>, fault: () => Fault): Promise<T> {
    let cancel = () => {};
    const silence = new Promise<never>((_, reject) => {
      cancel = afterTicks(ms, () => reject(fault()));
    });
    try {
      return await Promise.race([work, silence]);
    } catch (error) {
      this.close();
      throw faultFrom(this.#firstError ?? error, this.#endpoint); // ioredis itself says only "Connection is closed"
    } finally {
      cancel();
    }
  }
}
