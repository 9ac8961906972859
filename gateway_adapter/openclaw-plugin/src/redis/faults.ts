/** What an error from Redis means for a call. Its own message is never passed on: it can quote a command. */

import type { Reason } from "../verdict.ts";
import type { Endpoint } from "./address.ts";

/** Load on either side can cause the same error, so it is an outage only if a probe of these servers agrees. */
interface Doubt {
  endpoints: Endpoint[];
  timedOut: boolean;
}

export class Fault extends Error {
  readonly reason: Reason;
  /** Worth another connection. */
  readonly mayHeal: boolean;
  readonly doubt?: Doubt;

  constructor(reason: Reason, detail: string, mayHeal = false, doubt?: Doubt) {
    super(detail);
    this.reason = reason;
    this.mayHeal = mayHeal;
    this.doubt = doubt;
  }
}

const TOO_MANY_CLIENTS = "Redis has too many clients.";
const UNREACHABLE = "Redis cannot be reached.";

export const silent = () => new Fault("timeout", "Redis stopped answering.", true);
export const tooManyClients = () => new Fault("overloaded", TOO_MANY_CLIENTS);
export const unreachable = (endpoint: Endpoint, timedOut = false) =>
  new Fault("redis_unavailable", UNREACHABLE, true, { endpoints: [endpoint], timedOut });

const KNOWN: [RegExp, Reason, string, mayHeal?: boolean][] = [
  [/^OOM /, "overloaded", "Redis is out of memory."],
  [/max number of clients/, "overloaded", TOO_MANY_CLIENTS],
  [
    /^(EMFILE|ENFILE|EADDRNOTAVAIL|ENOBUFS|ENOMEM)/,
    "overloaded",
    "This process has too many connections open.",
  ],
  [/^(WRONGPASS|NOAUTH|ERR AUTH)/, "redis_unavailable", "Redis refused the user name or password."],
  [/^NOPERM/, "redis_unavailable", "Redis's ACL does not let this user send the command."],
  [/^\w*(CERT|UNABLE_TO_VERIFY)/, "redis_unavailable", "Redis's TLS certificate is not trusted."],
  [/^ERR_SSL_(?!UNEXPECTED_EOF)/, "redis_unavailable", UNREACHABLE, true],
  [
    /^(MOVED|ASK|CROSSSLOT|CLUSTERDOWN)\b|in cluster mode/,
    "detector_error",
    "This Redis is a cluster. Use a single server, or Sentinel.",
  ],
  [/^BUSY/, "timeout", "Redis stopped answering.", true],
  [/^LOADING/, "redis_unavailable", "Redis is still loading.", true],
  [
    /^(READONLY|MASTERDOWN|UNBLOCKED|NOREPLICAS)/,
    "redis_unavailable",
    "This Redis does not take writes.",
    true,
  ],
];

export function faultFrom(error: unknown, endpoint: Endpoint): Fault {
  if (error instanceof Fault) return error;
  const { code, name, message } = error as NodeJS.ErrnoException;
  const text = String(code ?? message).replace(/^EXECABORT [^:]*: /, "");
  for (const [pattern, ...fault] of KNOWN) {
    if (pattern.test(text)) return new Fault(...fault);
  }
  if (name === "ReplyError" || name === "ParserError") {
    return new Fault("detector_error", `Redis gave an unexpected answer (${name}).`);
  }
  return unreachable(endpoint, code === "ETIMEDOUT");
}
