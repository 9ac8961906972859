/** A tool call, before it runs. In a script or through `tool_call` the hook fires again for the real tool. */

import { join } from "node:path";
import { GUARD_ROWS, GUARDS } from "../guards.ts";
import type { Machine } from "../machine/host.ts";
import type { Caller } from "../request.ts";
import type { Verdict } from "../verdict.ts";
import type { Api, Context, Decision, ToolCall } from "./api.ts";
import { askOwner, mayAsk } from "./approvals.ts";
import { callerOf } from "./callers.ts";
import { AGENT_GUARDS, type Enforcer } from "./enforcer.ts";
import type { Flow } from "./flow.ts";
import { ADVISORY, CUT_NOTICE, refusal } from "./notices.ts";
import { judgeMedia } from "./replies.ts";
import { isScript, noteCall } from "./scripts.ts";
import {
  AGENT_MESSAGES,
  guardedName,
  inUsualForm,
  isRelayedCopy,
  SEARCH_TOOLS,
  SENDING_TOOLS,
} from "./tools.ts";

const RULE_GUARDS = GUARDS.filter((guard) => GUARD_ROWS[guard].kind === "rules");
/** They do nothing themselves. */
const CONTROL_TOOLS = ["tool_call", "wait", ...SEARCH_TOOLS];
const DEFAULT_PORT = 18789;

type Params = ToolCall["params"];

export interface Parts {
  api: Api;
  enforcer: Enforcer;
  flow?: Flow;
}

export async function checkToolCall(parts: Parts, call: ToolCall, ctx: Context): Promise<Decision> {
  const decision = await decide(parts, call, ctx);
  noteCall(parts.enforcer, call, ctx, decision?.blockReason);
  return decision;
}

async function decide({ api, enforcer, flow }: Parts, call: ToolCall, ctx: Context): Promise<Decision> {
  const caller = callerOf(enforcer, ctx);
  const run = enforcer.state.run(ctx);
  if (run.stoppedBy)
    return refusal(run.stoppedBy, "It applies to text that this turn has read, so no more tools run.");
  flow?.rememberHeard(ctx);
  if (isScript(call, ctx)) return undefined;

  const tool = call.toolName.toLowerCase();
  const acts = !CONTROL_TOOLS.includes(tool) && (run.gated || !isRelayedCopy(tool));
  const payload = { toolName: call.toolName, params: call.params };
  const [rulings, held = []] = await Promise.all([
    ruleFindings(enforcer, call, { ...caller, ...machineOf(api, enforcer, ctx) }),
    acts ? flow?.findings(payload, caller) : [],
  ]);
  const breaches = [...rulings, ...held];
  const final = breaches.find((verdict) => !mayAsk(verdict));
  if (final) return refusal(final);

  // The rules go first, so that a prefetch never reaches an address that they forbid.
  const policy = breaches.length > 0 ? { prefetch: false } : {};
  const address =
    tool === "web_fetch" && (await enforcer.judge({ guards: ["web"], payload, policy, ...caller }));
  if (address) return refusal(address);
  const sent = await checkWhatIsSent(enforcer, payload, caller);
  if (sent?.block || breaches.length === 0) return sent;
  const asked = askOwner({ enforcer, flow, call, ctx, caller }, breaches);
  return asked?.block ? asked : (asked || sent) && { ...sent, ...asked };
}

async function ruleFindings(
  enforcer: Enforcer,
  call: ToolCall,
  options: Caller & Machine,
): Promise<Verdict[]> {
  const { toolName: tool, ...rest } = inUsualForm(call);
  const findings = RULE_GUARDS.map((guard) => {
    const policy = enforcer.settings.policies[guard];
    const toolName = policy && guardedName(guard, policy, tool);
    return toolName ? enforcer.findings({ guards: [guard], payload: { toolName, ...rest }, ...options }) : [];
  });
  return (await Promise.all(findings)).flat();
}

/** What a call says to another agent or to a person. */
async function checkWhatIsSent(enforcer: Enforcer, payload: ToolCall, caller: Caller): Promise<Decision> {
  const { toolName, params } = payload;
  if (SENDING_TOOLS.includes(toolName)) {
    const [leak, media] = await Promise.all([
      enforcer.judgeOrCut({ guards: ["reply"], payload, ...caller }),
      judgeMedia(enforcer, params, caller),
    ]);
    return refusal(media) ?? (leak?.cleaned ? { params: cleanedParams(leak) } : refusal(leak));
  }
  const field = AGENT_MESSAGES.get(toolName);
  if (!field) return undefined;
  const handOver = typeof params[field] === "string" ? params[field] : undefined;
  const verdict = await enforcer.judgeOrCut({ guards: AGENT_GUARDS, payload, handOver, ...caller });
  if (!verdict) return undefined;
  const isWarning = verdict.action === "warn";
  if (handOver === undefined) return refusal(isWarning ? enforcer.undeliverable(verdict) : verdict);
  if (!isWarning && !verdict.cleaned) return refusal(verdict);
  // In the message itself, because some modes of sessions_send start no turn to advise.
  const [notice, kept] = isWarning ? [ADVISORY, params] : [CUT_NOTICE, cleanedParams(verdict)];
  return { params: { ...kept, [field]: `${notice}\n\n${kept[field]}` } };
}

function cleanedParams({ cleaned }: Verdict): Params {
  return (cleaned as ToolCall).params;
}

function machineOf(api: Api, { settings, state }: Enforcer, ctx: Context): Machine {
  const { file, command } = settings.policies;
  const ports = [
    Number(process.env.OPENCLAW_GATEWAY_PORT) || settings.hostConfig().gateway?.port || DEFAULT_PORT,
  ];
  if (!file && !command) return { ports };
  const cwd =
    state.run(ctx).workspace ??
    api.runtime?.agent?.resolveAgentWorkspaceDir?.(api.config, ctx.agentId ?? "main");
  const config = process.env.OPENCLAW_CONFIG_PATH || join(settings.stateFolder, "openclaw.json");
  // OpenClaw runs a copy of the plugin, and restores its configuration from these backups.
  const copy = join(import.meta.dirname, "..", "..");
  const configs = [config, `${config}.bak`, `${config}.last-good`, command?.configPath];
  const protect = [api.rootDir, copy, settings.ownFolder, ...configs];
  return { cwd, ports, protect: protect.filter((path) => path !== undefined) };
}
