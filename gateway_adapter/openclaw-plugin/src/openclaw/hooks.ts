/** Ties the guards to OpenClaw's hooks. Some let a text through when they throw, so none may. */

import { agentOf } from "../filters.ts";
import { GUARDS } from "../guards.ts";
import { type Guard, MAX_TIMEOUT_MS } from "../request.ts";
import type { Verdict } from "../verdict.ts";
import type {
  Api,
  Context,
  Message,
  NestedOutcome,
  OutgoingMessage,
  ReplyPayload,
  RunStart,
  SessionMessage,
  ToolCall,
  ToolOutcome,
} from "./api.ts";
import { OLD_HOST, runtimeGap } from "./coverage.ts";
import { checkEarlier } from "./earlier.ts";
import { AGENT_GUARDS, type Enforcer } from "./enforcer.ts";
import { Flow } from "./flow.ts";
import { isSubagent } from "./framing.ts";
import { checkHistory, checkJoining, historyTransform } from "./history.ts";
import { checkMessage, noteForwarded, noteOthersWords } from "./messages.ts";
import { agentNotice, refusal, senderNotice, withheldReply } from "./notices.ts";
import { checkOutgoing, checkReply, withheldPayload } from "./replies.ts";
import { awaitVerdict, judgeResult, resultTransforms, rewriteSteered } from "./subagents.ts";
import { checkToolCall, type Parts } from "./tool-calls.ts";
import { checkToolResult, rememberNested, withhold } from "./tool-results.ts";
import { advise, checkEarly, checkRun, endTurn } from "./turns.ts";

const DROPPED = { handled: true, queuedFinal: false, counts: { tool: 0, block: 0, final: 0 } };
const TURN_GUARDS: Guard[] = ["channel", ...AGENT_GUARDS, "flow"];
const CALL_GUARDS = GUARDS.filter((guard) => guard !== "channel");
/** After any other end, the session goes on with what it has read. */
const FRESH_STARTS = ["new", "reset", "idle", "daily", "deleted"];
/** A higher one runs first, and what goes out must be judged after every other plugin's rewriting. */
const LAST = -1_000_000;

export function registerHooks(api: Api, enforcer: Enforcer): void {
  const { policies, seesTurns } = enforcer.settings;
  const parts = { api, enforcer, flow: policies.flow && new Flow(enforcer, policies.flow) };
  hookMessages(parts);
  if (seesTurns) hookTurns(parts);
  if (seesTurns && (policies.agent || policies.content)) hookSubagents(parts);
  if (policies.reply) hookReplies(parts); // with these, a channel streams no drafts
  hookConversations(parts);
  hookTools(parts);
}

function hookMessages({ api, enforcer }: Parts): void {
  const guards: Guard[] = ["channel", "flow"];
  const answer = (block?: Verdict) => block && { handled: true, text: noticeFor(enforcer, block) };
  const dispatch = async (event: Message, ctx: Context) => answer(await checkMessage(enforcer, event, ctx));
  const context = async ({ ctx, sessionKey }: { ctx: Record<string, unknown>; sessionKey?: string }) => {
    if (ctx.ForwardedFrom) noteForwarded(enforcer, sessionKey);
    noteOthersWords(enforcer, sessionKey, await checkEarlier(enforcer, ctx, sessionKey));
  };
  api.on("before_dispatch", failingClosed(enforcer, guards, dispatch, answer));
  const { policies } = enforcer.settings;
  if (!policies.channel && !policies.flow) return; // the first also tells when a stranger joins a run
  api.on(
    "reply_dispatch",
    failingClosed(enforcer, guards, context, () => DROPPED),
  );
}

function hookTurns({ api, enforcer, flow }: Parts): void {
  const answer = (block?: Verdict) =>
    block && { handled: true, reply: { text: noticeFor(enforcer, block) }, reason: block.reason };
  const early = async (event: { cleanedBody: string }, ctx: Context) =>
    answer(await checkEarly(enforcer, event.cleanedBody, ctx));
  const build = async (event: RunStart, ctx: Context) => {
    flow?.rememberHistory(event.messages ?? [], ctx);
    const prependContext = await advise(enforcer, event.prompt, ctx);
    return prependContext ? { prependContext } : undefined;
  };
  const stop = (block: Verdict) => ({
    outcome: "block",
    reason: block.reason,
    message: noticeFor(enforcer, block),
  });
  const run = async (event: RunStart, ctx: Context) => {
    flow?.rememberHistory(event.messages ?? [], ctx);
    await checkHistory(enforcer, event, ctx);
    const block = await checkRun(enforcer, event, ctx);
    if (block) enforcer.state.hidden.delete(ctx.runId ?? "");
    else flow?.rememberHeard(ctx);
    return block ? stop(block) : { outcome: "pass" };
  };
  const end = (_event: unknown, ctx: Context) => {
    endTurn(enforcer, ctx);
    flow?.rememberHeard(ctx);
  };
  const limit = hookTimeout(enforcer);
  api.on("before_agent_reply", failingClosed(enforcer, TURN_GUARDS, early, answer), limit);
  // After an error here, before_agent_run judges the prompt and finds no advisory.
  const adviser = (event: RunStart, ctx: Context) => build(event, ctx).catch(() => undefined);
  if (enforcer.settings.canAdvise) api.on("before_prompt_build", adviser, limit);
  api.on("before_agent_run", failingClosed(enforcer, TURN_GUARDS, run, stop), limit);
  api.on("agent_end", failingClosed(enforcer, TURN_GUARDS, end));
  api.on("before_message_write", (event: { message: SessionMessage }, ctx) =>
    checkJoining(enforcer, event.message, ctx),
  );
  api.on("llm_output", (event: { harnessId?: string }) => nameRuntime(enforcer, event.harnessId));
  if (enforcer.enforces(["channel"])) api.registerTextTransforms?.({ input: [historyTransform(enforcer)] });
}

function hookSubagents({ api, enforcer }: Parts): void {
  api.on("agent_end", (event: { messages: SessionMessage[] }, ctx) =>
    judgeResult(enforcer, event.messages, ctx),
  );
  if (!enforcer.enforces(AGENT_GUARDS)) return;
  api.on("subagent_delivery_target", (event: { childSessionKey: string }) =>
    awaitVerdict(enforcer, event.childSessionKey),
  );
  api.on("before_message_write", (event: { message: SessionMessage }, ctx) => {
    const message = rewriteSteered(enforcer, event.message, ctx);
    return message && { message };
  });
  api.registerTextTransforms?.({ input: resultTransforms(enforcer) });
}

function hookConversations({ api, enforcer, flow }: Parts): void {
  api.on("subagent_spawned", ({ childSessionKey }: { childSessionKey: string }, { requesterSessionKey }) => {
    const parent = agentOf(requesterSessionKey);
    if (parent) enforcer.state.parents.set(childSessionKey, parent);
    if (requesterSessionKey) flow?.inherit(childSessionKey, requesterSessionKey);
  });
  api.on("session_end", (event: { sessionKey?: string; reason?: string }, ctx) => {
    const sessionKey = event.sessionKey ?? ctx.sessionKey;
    if (!sessionKey || !FRESH_STARTS.includes(event.reason ?? "")) return;
    enforcer.state.session({ sessionKey }).approved.clear();
    if (!isSubagent(sessionKey)) flow?.store.assign(sessionKey);
  });
  if (api.registrationMode === "full") flow?.store.prune().catch(() => {}); // the next start tries again
}

function hookTools(parts: Parts): void {
  const { api, enforcer, flow } = parts;
  const call = (event: ToolCall, ctx: Context) => checkToolCall(parts, event, ctx);
  const result = (event: ToolOutcome, ctx: Context) => {
    nameRuntime(enforcer, ctx.runtime);
    return checkToolResult(parts, event, ctx);
  };
  const refuse = (block: Verdict) => refusal(block);
  api.on("before_tool_call", failingClosed(enforcer, CALL_GUARDS, call, refuse), hookTimeout(enforcer));
  if (flow) {
    const nested = (event: NestedOutcome, ctx: Context) => rememberNested(enforcer, flow, event, ctx);
    api.on("after_tool_call", failingClosed(enforcer, ["flow"], nested));
  }
  try {
    api.registerAgentToolResultMiddleware?.(
      failingClosed(enforcer, ["web", ...TURN_GUARDS], result, withhold),
      {
        runtimes: ["openclaw", "codex"],
      },
    );
  } catch {
    api.logger.error(`guardq: ${OLD_HOST}`);
  }
}

function hookReplies({ api, enforcer }: Parts): void {
  type Sending = { payload: ReplyPayload; sessionKey?: string; runId?: string };
  const reply = async ({ payload: given, sessionKey, runId }: Sending, ctx: Context) => {
    const payload = await checkReply(enforcer, given, { sessionKey, runId, ...ctx });
    return payload && { payload };
  };
  const outgoing = (event: OutgoingMessage, ctx: Context) => checkOutgoing(enforcer, event, ctx);
  const options = { ...hookTimeout(enforcer), priority: LAST };
  const noPayload = (block: Verdict) => ({ payload: withheldPayload(undefined, block) });
  const noContent = (block: Verdict) => ({ content: withheldReply(block) });
  api.on("reply_payload_sending", failingClosed(enforcer, ["reply"], reply, noPayload), options);
  api.on("message_sending", failingClosed(enforcer, ["reply"], outgoing, noContent), options);
}

/** On an error the hook answers with `block`, if one of these guards enforces. */
function failingClosed<Event>(
  enforcer: Enforcer,
  guards: Guard[],
  handler: (event: Event, ctx: Context) => unknown,
  block?: (verdict: Verdict) => unknown,
): (event: Event, ctx?: Context) => Promise<unknown> {
  return async (event, ctx = {}) => {
    try {
      return await handler(event, ctx);
    } catch (error) {
      const verdict = enforcer.errorVerdict(guards, error);
      return verdict && block?.(verdict);
    }
  };
}

/** Our own timers must run out before OpenClaw's. A tool call may wait for `flow`, the rules and its text in turn. */
function hookTimeout({ settings }: Enforcer): { timeoutMs: number } {
  const longest = Math.max(0, ...Object.values(settings.policies).map((policy) => policy.timeoutMs ?? 0));
  return { timeoutMs: Math.min(MAX_TIMEOUT_MS, 3 * longest + 5000) };
}

function noticeFor({ settings }: Enforcer, block: Verdict): string {
  return AGENT_GUARDS.includes(block.guard) ? agentNotice(block) : senderNotice(block, settings.wording);
}

/** OpenClaw can choose a runtime that its settings do not name, and says which only once it runs. */
function nameRuntime(enforcer: Enforcer, runtime?: string): void {
  const gap = runtimeGap(runtime);
  if (gap) enforcer.warnOnce(gap);
}
