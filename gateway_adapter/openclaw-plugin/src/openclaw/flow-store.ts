/**
 * What `flow` needs across a restart of the gateway: its secret, each session's conversation, and how many texts each
 * conversation's memory should hold. Small files, written before the request that they count is sent.
 */

import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { readdir, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { checkedSecret, memoryKey, newSecret, SOME_LOST } from "../conversations.ts";
import { type Memory, newId } from "../request.ts";
import type { Enforcer } from "./enforcer.ts";
import { type Conversation, digest } from "./state.ts";

const KEPT_MS = 90 * 24 * 60 * 60_000;

export class FlowStore {
  readonly #enforcer: Enforcer;
  readonly #folder: string;

  constructor(enforcer: Enforcer) {
    this.#enforcer = enforcer;
    this.#folder = join(enforcer.settings.ownFolder, "conversations");
  }

  conversationOf(session: string): Conversation {
    const { conversationIds, conversations } = this.#enforcer.state;
    const id = conversationIds.renew(session, () => this.#read(this.#path("session", session)) ?? session);
    return conversations.renew(id, () => {
      const stored = this.#read(this.#path("texts", id)) ?? "0";
      const sent = /^\d{1,15}$/.test(stored) ? Number(stored) : SOME_LOST;
      return { id, sent, concluded: sent, pending: new Set() };
    });
  }

  /** Moves a session to another conversation: its parent's, or a new one. */
  assign(session: string, id = newId()): void {
    this.#enforcer.state.conversationIds.set(session, id);
    this.#write(this.#path("session", session), id);
  }

  countSent(conversation: Conversation): void {
    this.#write(this.#path("texts", conversation.id), String(++conversation.sent));
  }

  markLost(conversation: Conversation): void {
    conversation.sent = conversation.concluded = SOME_LOST;
    this.#write(this.#path("texts", conversation.id), String(SOME_LOST));
  }

  memoryOf({ id, concluded }: Conversation): Memory {
    return { key: memoryKey(this.#secret(), id), texts: concluded };
  }

  /** A conversation that comes back after this long is read again from its history. */
  async prune(): Promise<void> {
    for (const name of await readdir(this.#folder).catch(() => [])) {
      const path = join(this.#folder, name);
      if ((await stat(path)).mtimeMs < Date.now() - KEPT_MS) await rm(path);
    }
  }

  #secret(): string {
    const { settings, state } = this.#enforcer;
    if (typeof settings.connection.flowSecret === "string") return settings.connection.flowSecret;
    if (state.flowSecret) return state.flowSecret;
    const path = join(settings.ownFolder, "flow-secret");
    try {
      state.flowSecret = checkedSecret(this.#read(path)?.trim() ?? "");
    } catch {
      state.flowSecret = newSecret();
      this.#write(path, state.flowSecret);
    }
    return state.flowSecret;
  }

  #path(kind: string, name: string): string {
    return join(this.#folder, `${digest(name)}.${kind}`);
  }

  /** Undefined only if there is no such file. One that cannot be read holds nothing valid. */
  #read(path: string): string | undefined {
    try {
      return readFileSync(path, "utf8");
    } catch (error) {
      return ["ENOENT", "ENOTDIR"].includes((error as NodeJS.ErrnoException).code ?? "") ? undefined : "";
    }
  }

  #write(path: string, text: string): void {
    try {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      writeFileSync(`${path}.draft`, text, { mode: 0o600 });
      renameSync(`${path}.draft`, path);
    } catch (error) {
      this.#enforcer.warnOnce(
        `flow cannot write to ${this.#enforcer.settings.ownFolder} (${(error as NodeJS.ErrnoException).code}), ` +
          "so after a restart it will know only what each conversation's history shows.",
      );
    }
  }
}
