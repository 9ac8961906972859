/** Turns blocks that the owner may overrule into OpenClaw's approval request, and acts on the answer. */

import type { Answer } from "../job.ts";
import type { Caller } from "../request.ts";
import type { Verdict } from "../verdict.ts";
import type { Context, Decision, ToolCall } from "./api.ts";
import type { Enforcer } from "./enforcer.ts";
import type { Flow } from "./flow.ts";
import { refusal } from "./notices.ts";
import { questionFor } from "./question.ts";
import { digest } from "./state.ts";

const ANSWERS: Answer[] = ["allow-once", "allow-always", "deny", "timeout", "cancelled"];
const TOO_LONG = "It is too long to show to the owner, who could otherwise allow it.";

export interface HeldCall {
  enforcer: Enforcer;
  flow?: Flow;
  call: ToolCall;
  ctx: Context;
  caller: Caller;
}

export function mayAsk({ ask, reason, breaches = [] }: Verdict): boolean {
  return (
    ask === true && reason === "rule" && !breaches.some(({ rule }) => rule.startsWith("self_protection"))
  );
}

/** Undefined if the owner has already allowed this call. */
export function askOwner({ enforcer, flow, call, ctx, caller }: HeldCall, verdicts: Verdict[]): Decision {
  const { toolName, params } = call;
  const { approved } = enforcer.state.session(ctx);
  const exactCall = digest(ctx.sessionId, toolName, params);
  const rules = verdicts.flatMap(({ guard, detail, breaches = [{ rule: detail }] }) =>
    breaches.map(({ rule }) => `${guard} ${rule}`),
  );
  const record = (answer: Answer) => {
    for (const verdict of verdicts) enforcer.recordAnswer(verdict, answer, caller);
  };
  // A link may have come to lead elsewhere, so an answer holds only for the rules that it was shown.
  if (rules.every((rule) => approved.get(exactCall)?.has(rule))) {
    record("allow-always");
    return undefined;
  }

  const question = questionFor(call, verdicts);
  if (!question) return refusal(verdicts[0], TOO_LONG);
  const onResolution = (given: Answer) => {
    const answer = ANSWERS.includes(given) ? given : "cancelled";
    record(answer);
    if (answer === "allow-always") approved.set(exactCall, new Set(rules));
    if (answer.startsWith("allow")) flow?.remember({ toolName, params, approved: true }, caller);
  };
  return { requireApproval: { ...question, timeoutMs: enforcer.settings.approvalTimeoutMs, onResolution } };
}
