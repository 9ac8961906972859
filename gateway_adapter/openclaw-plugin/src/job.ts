/** A request as an RQ job, and the names that adapters and workers share in Redis. */

import type { Command } from "./redis/connection.ts";
import type { Request } from "./request.ts";
import type { Verdict } from "./verdict.ts";

const JOB_FUNCTION = "guardq_worker.jobs.judge";
const AUDIT_LENGTH = 10_000;
/** Of an entry's cuts and rules, each. */
const MAX_LISTED = 32;
const ONE_PACKET_BYTES = 1000;

/** What became of a question to the owner. */
export type Answer = "allow-once" | "allow-always" | "deny" | "timeout" | "cancelled";

export function keysFor(namespace: string, { id, guard }: Pick<Request, "id" | "guard">) {
  return {
    queueName: `${namespace}:${guard}`,
    queue: `rq:queue:${namespace}:${guard}`,
    jobId: `${namespace}-${id}`,
    job: `rq:job:${namespace}-${id}`,
    reply: `${namespace}:reply:${id}`,
    presence: `${namespace}:presence:${guard}`,
    audit: `${namespace}:audit:adapters`,
  };
}

export function jobData(request: Request): string {
  return JSON.stringify([JOB_FUNCTION, null, [request], {}]);
}

export function enqueueCommands(namespace: string, request: Request, msLeft: number): Command[] {
  const keys = keysFor(namespace, request);
  const fields = {
    data: jobData(request),
    origin: keys.queueName,
    status: "queued",
    created_at: new Date().toISOString().replace("Z", "000Z"),
    description: "guardq", // RQ's default would show the text
    gateway: request.gateway,
  };
  const commands: Command[] = [
    ["HSET", keys.job, ...Object.entries(fields).flat()],
    ["PEXPIRE", keys.job, Math.max(1, Math.ceil(msLeft))],
    ["RPUSH", keys.queue, keys.jobId],
  ];
  // Text must never be stored without its expiry. One packet arrives whole or not at all.
  return Buffer.byteLength(fields.data) <= ONE_PACKET_BYTES ? commands : [["MULTI"], ...commands, ["EXEC"]];
}

/** Takes the text out of Redis, and records a verdict that no worker saw. */
export function tidyCommands(namespace: string, request: Request, verdict: Verdict): Command[] {
  const keys = keysFor(namespace, request);
  return [["DEL", keys.job], ["LREM", keys.queue, 0, keys.jobId], auditCommand(namespace, request, verdict)];
}

/** Who was talking is left to the workers' entries, so that their settings decide what the whole trail holds. */
export function auditCommand(
  namespace: string,
  { gateway, agentId, policy }: Pick<Request, "gateway" | "agentId" | "policy">,
  verdict: Verdict,
  answer?: Answer,
): Command {
  const mode = policy.mode ?? "enforce";
  const entry = JSON.stringify({ verdict: withoutText(verdict), gateway, agentId, mode, answer });
  return ["XADD", keysFor(namespace, verdict).audit, "MAXLEN", "~", AUDIT_LENGTH, "*", "entry", entry];
}

/** A place's path is made of the payload's keys, so only its span is kept. */
function withoutText({ paths: _, cleaned: __, cuts, breaches, ...verdict }: Verdict): object {
  const rules = breaches && [...new Set(breaches.map(({ rule }) => rule))];
  return {
    ...verdict,
    cuts: cuts?.slice(0, MAX_LISTED).map(({ start, end }) => ({ start, end })),
    breaches: rules?.slice(0, MAX_LISTED).map((rule) => ({ rule })),
  };
}
