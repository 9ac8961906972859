/** What the rule guards need to know of this machine, which the worker cannot see. */

import { homedir } from "node:os";
import { resolve } from "node:path";
import { type Host, isRecord, type Policy } from "../request.ts";
import { realPath } from "./links.ts";
import { readRuleFile } from "./rule-file.ts";

export interface Machine {
  agentId?: string;
  /** The agent's working folder. */
  cwd?: string;
  /** Files and folders that no tool may change, beside the policy's own rule files. */
  protect?: string[];
  /** Of services on the loopback that no tool may reach, beside Redis. */
  ports?: number[];
}

/** A relative `configPath` starts at this process's folder, never at the agent's. */
export async function describeHost(policy: Policy, machine: Machine): Promise<Host> {
  const base = policy.configPath ? [absolute(policy.configPath)] : [];
  const overrides = Object.entries(policy.agentOverrides ?? {}).flatMap(([agentId, override]) =>
    isRecord(override) && typeof override.configPath === "string" && override.configPath
      ? [{ agentId, path: absolute(override.configPath) }]
      : [],
  );
  const ruleFiles = await Promise.all([
    ...base.map((path) => readRuleFile(path, false)),
    ...overrides
      .filter(({ agentId }) => agentId === machine.agentId)
      .map(({ path }) => readRuleFile(path, true)),
  ]);
  const policyFile = process.env.GUARDQ_POLICY_FILE;
  const given = [...(machine.protect ?? []), ...(policyFile ? [policyFile, `${policyFile}.key`] : [])];
  const own = [...given.map(absolute), ...base, ...overrides.map(({ path }) => path)];
  const guarded = [...own, ...(await Promise.all(own.map(realPath)))];
  return {
    cwd: absolute(machine.cwd ?? "."),
    home: homedir(),
    platform: process.platform,
    ruleFiles,
    protected: [...new Set(guarded)],
  };
}

function absolute(path: string): string {
  return resolve(path.replace(/^~(?=$|[\\/])/, homedir));
}
