/**
 * Whether a server is up, found out on a socket of its own. A call's own failure cannot tell: a stalled event loop
 * times a connection out, and a Redis with no client slot left hangs up before its refusal can be read.
 */

import { connect } from "node:net";
import type { Endpoint } from "./address.ts";
import { faultFrom } from "./faults.ts";
import { afterTicks } from "./ticks.ts";

/** Shorter than a call's next attempt. */
const TIMEOUT_MS = 800;
/** Liveliest first. `noAnswer` is a lost host, or one whose queue of new connections is full. */
const HEALTHS = ["up", "full", "noAnswer", "down"] as const;

type Health = (typeof HEALTHS)[number];

export interface Sighting {
  health: Health;
  /** On the clock of `performance.now()`. */
  at: number;
}

/** Shared by a client's calls, and looks once at a time. */
export class Probe {
  #latest?: Sighting;
  #looking = false;

  /** The latest sighting. It also starts on the next. */
  look(endpoints: Endpoint[], tls: boolean): Sighting | undefined {
    if (this.#looking) return this.#latest;
    this.#looking = true;
    void Promise.all(endpoints.map((endpoint) => healthOf(endpoint, tls).catch(() => "down"))).then(
      (seen) => {
        this.#latest = { health: HEALTHS.find((one) => seen.includes(one)) ?? "down", at: performance.now() };
        this.#looking = false;
      },
    );
    return this.#latest;
  }
}

function healthOf(endpoint: Endpoint, tls: boolean): Promise<Health> {
  return new Promise((resolve) => {
    const socket = connect(endpoint);
    const cancel = afterTicks(TIMEOUT_MS, () => end(socket.connecting ? "noAnswer" : "up"));
    const end = (health: Health) => {
      cancel();
      socket.destroy();
      resolve(health);
    };
    // Over TLS a full Redis hangs up without a word, so a hang-up proves nothing.
    socket.on("connect", () => (tls ? end("up") : socket.write("PING\r\n")));
    socket.on("data", (answer) => {
      const isRedis = /^[+-]/.test(answer.toString());
      end(answer.includes("max number of clients") ? "full" : isRedis ? "up" : "down");
    });
    socket.on("error", (error) => end(faultFrom(error, endpoint).reason === "overloaded" ? "full" : "down"));
    socket.on("close", () => end("down")); // a proxy, with nothing behind it
  });
}
