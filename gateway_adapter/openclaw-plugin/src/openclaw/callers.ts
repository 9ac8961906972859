/** Who is talking. Each hook knows only a part of that, so a run's parts are kept together. */

import { agentOf } from "../filters.ts";
import type { Caller } from "../request.ts";
import type { Context } from "./api.ts";
import type { Enforcer } from "./enforcer.ts";
import { Run } from "./state.ts";

/** `senderIsOwner` is the flag of a hook's event, if it has one. */
export function callerOf(enforcer: Enforcer, ctx: Context, senderIsOwner?: boolean): Caller {
  const run = ctx.runId ? enforcer.state.run(ctx) : new Run(); // without an id, the last run may be another's
  const { requester } = ctx;
  const channel = requester?.channel ?? ctx.channel ?? ctx.messageProvider;
  run.channel = channel ?? run.channel;
  run.sender = senderName(channel, requester?.senderId ?? ctx.senderId) ?? run.sender;
  run.owner = senderIsOwner ?? (requester ? requester.senderIsOwner === true : run.owner);
  return {
    agentId: ctx.agentId ?? agentOf(ctx.sessionKey),
    sessionId: ctx.sessionKey ?? ctx.sessionId,
    sender: run.sender,
    channel: run.channel,
    owner: (run.owner ?? isListedOwner(enforcer, run.sender)) === true && !run.joined,
  };
}

function senderName(channel?: string, senderId?: string): string | undefined {
  return channel && senderId ? `${channel}:${senderId}` : undefined;
}

/** Before a run, OpenClaw does not say. Its own list does, where an id without a channel holds on every one. */
function isListedOwner({ settings }: Enforcer, sender?: string): boolean {
  if (!sender) return false;
  const id = sender.slice(sender.indexOf(":") + 1);
  const listed = (settings.hostConfig().commands?.ownerAllowFrom ?? []).map((entry) => String(entry).trim());
  return id !== "*" && (listed.includes(sender) || (!id.includes(":") && listed.includes(id)));
}
