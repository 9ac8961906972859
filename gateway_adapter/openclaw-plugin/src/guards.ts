/** Generated from gateway_adapter/guardq/guards.py by `make generate`. */

export const GUARDS = ["channel", "agent", "content", "web", "file", "network", "command", "flow", "reply"] as const;
export type Guard = (typeof GUARDS)[number];

export const SHELL_TOOLS: readonly string[] = ["exec", "bash", "process", "gateway_exec", "gateway_process"];

export interface GuardRow {
  kind: "text" | "rules" | "leaks";
  onByDefault: boolean;
  timeoutMs: number;
  mayFailOpen: boolean;
  guardedTools: readonly string[];
  /** The keys of its section that are never sent to a worker. */
  pluginKeys: readonly string[];
}

export const GUARD_ROWS: Record<Guard, GuardRow> = {
  channel: {"kind": "text", "onByDefault": true, "timeoutMs": 10000, "mayFailOpen": true, "guardedTools": [], "pluginKeys": ["enabled", "notice", "failureNotice"]},
  agent: {"kind": "text", "onByDefault": true, "timeoutMs": 10000, "mayFailOpen": true, "guardedTools": [], "pluginKeys": ["enabled"]},
  content: {"kind": "text", "onByDefault": false, "timeoutMs": 15000, "mayFailOpen": false, "guardedTools": [], "pluginKeys": ["enabled"]},
  web: {"kind": "text", "onByDefault": true, "timeoutMs": 10000, "mayFailOpen": true, "guardedTools": [], "pluginKeys": ["enabled", "scanTools", "scanMcp", "scanToolDescriptions"]},
  file: {"kind": "rules", "onByDefault": false, "timeoutMs": 10000, "mayFailOpen": true, "guardedTools": ["read", "write", "edit", "apply_patch", "browser", "exec", "bash", "process", "gateway_exec", "gateway_process"], "pluginKeys": ["enabled"]},
  network: {"kind": "rules", "onByDefault": false, "timeoutMs": 10000, "mayFailOpen": true, "guardedTools": ["web_fetch", "browser", "exec", "bash", "process", "gateway_exec", "gateway_process"], "pluginKeys": ["enabled"]},
  command: {"kind": "rules", "onByDefault": false, "timeoutMs": 10000, "mayFailOpen": true, "guardedTools": ["exec", "bash", "process", "gateway_exec", "gateway_process"], "pluginKeys": ["enabled"]},
  flow: {"kind": "leaks", "onByDefault": false, "timeoutMs": 10000, "mayFailOpen": true, "guardedTools": [], "pluginKeys": ["enabled"]},
  reply: {"kind": "leaks", "onByDefault": false, "timeoutMs": 10000, "mayFailOpen": true, "guardedTools": [], "pluginKeys": ["enabled"]},
};
