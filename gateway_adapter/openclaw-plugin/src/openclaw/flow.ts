/** Tells the `flow` guard what each conversation has heard and from whom, and puts its calls to it. */

import { isCall } from "../conversations.ts";
import type { Caller, Policy } from "../request.ts";
import { failed, type Verdict } from "../verdict.ts";
import type { Context, SessionMessage } from "./api.ts";
import { callerOf } from "./callers.ts";
import type { Enforcer } from "./enforcer.ts";
import { FlowStore } from "./flow-store.ts";
import { isSubagent, textOf } from "./framing.ts";
import type { Conversation } from "./state.ts";

export class Flow {
  readonly store: FlowStore;
  readonly #enforcer: Enforcer;
  readonly #policy: Policy;

  constructor(enforcer: Enforcer, policy: Policy) {
    this.store = new FlowStore(enforcer);
    this.#enforcer = enforcer;
    this.#policy = policy;
  }

  /** A text, a result or an approval. Nothing waits for it but the conversation's next call. */
  remember(payload: object, caller: Caller): void {
    if (!caller.sessionId) return;
    const conversation = this.store.conversationOf(caller.sessionId);
    const counts = !isCall(payload);
    if (counts) this.store.countSent(conversation);
    const conclude = (taken: boolean) => {
      conversation.pending.delete(sending);
      if (counts && taken) conversation.concluded++;
      else if (counts) this.store.markLost(conversation);
    };
    const sending: Promise<void> = this.#ask(payload, caller, conversation).then(
      (verdict) => conclude(!failed(verdict)),
      (error) => {
        conclude(false);
        this.#enforcer.errorVerdict(["flow"], error);
      },
    );
    conversation.pending.add(sending);
  }

  /** The waiting messages and the run's prompt. Codex does not say whose that is until the first tool call. */
  rememberHeard(ctx: Context): void {
    const caller = callerOf(this.#enforcer, ctx);
    const session = this.#enforcer.state.session(ctx);
    const isAlone = [...session.strangers].every((stranger) => stranger === (caller.sender ?? ""));
    const prompt = this.#enforcer.state.run(ctx).prompt.splice(0);
    const heard = [
      ...session.inbox.splice(0),
      ...prompt.map((one) => ({ ...one, owner: caller.owner && isAlone })),
    ];
    const owners = new Set(heard.filter(({ own, owner }) => own && owner).map(({ text }) => text));
    for (const text of new Set(heard.map(({ text }) => text))) {
      if (text.trim()) this.remember({ text }, { ...caller, owner: owners.has(text) });
    }
  }

  /** Of a conversation that began before `flow` was on. Who wrote what is no longer known. */
  rememberHistory(messages: SessionMessage[], ctx: Context): void {
    const caller = { ...callerOf(this.#enforcer, ctx), owner: false };
    if (!caller.sessionId || isSubagent(caller.sessionId)) return;
    if (this.store.conversationOf(caller.sessionId).sent > 0) return;
    if (!messages.some(({ role, summary }) => role === "assistant" || summary)) return;
    const texts = messages
      .filter(({ role }) => role !== "assistant")
      .map((one) => one.summary ?? textOf(one));
    this.remember({ text: texts.join("\n\n") }, caller);
  }

  findings(payload: object, caller: Caller): Promise<Verdict[]> {
    return this.#enforcer.enforced(["flow"], async () => {
      const conversation = caller.sessionId ? this.store.conversationOf(caller.sessionId) : undefined;
      await Promise.all(conversation?.pending ?? []);
      return this.#ask(payload, caller, conversation);
    });
  }

  inherit(child: string, parent: string): void {
    const own = this.store.conversationOf(child);
    const inherited = this.store.conversationOf(parent);
    this.store.assign(child, inherited.id);
    if (own !== inherited && own.sent > 0) this.store.markLost(inherited); // what the child has read went elsewhere
  }

  async #ask(payload: object, caller: Caller, conversation?: Conversation): Promise<Verdict> {
    const memory = conversation && this.store.memoryOf(conversation);
    if (memory && isSubagent(conversation.id)) memory.texts++; // it lacks all that its unknown parent had read
    return this.#enforcer.ask("flow", payload, { ...caller, memory, policy: this.#policy });
  }
}
