/** The part of OpenClaw's plugin interface that guardq uses, as seen on 2026.9.6. */

import type { Answer } from "../job.ts";

export interface Logger {
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

export interface HookSettings {
  allowConversationAccess?: boolean;
  allowPromptInjection?: boolean;
  timeoutMs?: number;
  timeouts?: Record<string, number>;
}

export interface Context {
  runId?: string;
  agentId?: string;
  sessionKey?: string;
  sessionId?: string;
  requesterSessionKey?: string;
  workspaceDir?: string;
  trigger?: string;
  channel?: string;
  channelId?: string;
  messageProvider?: string;
  senderId?: string;
  /** On some tool calls only. */
  requester?: { channel?: string; senderId?: string; senderIsOwner?: boolean };
  toolKind?: string;
  runtime?: string;
  inputProvenance?: { kind?: string; sourceSessionKey?: string; sourceTool?: string };
}

export interface Message {
  content?: string;
  body?: string;
  sessionKey?: string;
  channel?: string;
  senderId?: string;
  [other: string]: unknown;
}

export interface SessionMessage {
  role?: string;
  content?: unknown;
  summary?: string;
  idempotencyKey?: string;
  provenance?: Context["inputProvenance"];
}

export interface RunStart {
  prompt: string;
  systemPrompt?: string;
  messages?: SessionMessage[];
  senderId?: string;
  senderIsOwner?: boolean;
}

/** Applied with `String.replace` to all that goes to the model. */
export interface TextTransform {
  from: RegExp;
  to(match: string, group: string): string;
}

export interface ToolCall {
  toolName: string;
  toolCallId?: string;
  params: Record<string, unknown>;
  derivedPaths?: string[];
  toolKind?: string;
}

export type Decision =
  | {
      block?: true;
      blockReason?: string;
      params?: Record<string, unknown>;
      requireApproval?: {
        title: string;
        description: string;
        timeoutMs: number;
        onResolution(answer: Answer): void;
      };
    }
  | undefined;

export interface ToolResult {
  content: { type: string; text?: string }[];
  details?: unknown;
}

export interface ToolOutcome {
  toolName: string;
  toolCallId?: string;
  args?: Record<string, unknown>;
  result: ToolResult;
  threadId?: string;
}

export interface NestedOutcome {
  toolName: string;
  toolCallId?: string;
  params?: unknown;
  result?: unknown;
  error?: string;
}

export interface ReplyPayload {
  text?: string;
  [other: string]: unknown;
}

export interface OutgoingMessage {
  content: string;
  metadata?: Record<string, unknown>;
}

export type CodeMode = boolean | "auto" | { enabled?: boolean | "auto"; executor?: string };

interface AgentConfig {
  tools?: { codeMode?: CodeMode };
  models?: Record<string, { codeMode?: boolean } | undefined>;
}

export interface HostConfig {
  plugins?: { entries?: Record<string, { enabled?: boolean; hooks?: HookSettings }> };
  commands?: { ownerAllowFrom?: (string | number)[] };
  gateway?: { port?: number };
  tools?: { codeMode?: CodeMode };
  agents?: { defaults?: AgentConfig; entries?: Record<string, AgentConfig>; list?: AgentConfig[] };
  models?: unknown;
}

export interface Api {
  registrationMode?: string;
  rootDir?: string;
  pluginConfig?: unknown;
  config?: HostConfig;
  logger: Logger;
  lifecycle?: { onDispose?(dispose: () => void): void };
  runtime?: {
    version?: string;
    config?: { current?(): HostConfig };
    agent?: { resolveAgentWorkspaceDir?(config: unknown, agentId: string): string };
    state?: { resolveStateDir?(): string };
  };
  on<Event>(
    hook: string,
    handler: (event: Event, ctx: Context) => unknown,
    options?: { timeoutMs: number; priority?: number },
  ): void;
  registerTextTransforms?(transforms: { input: TextTransform[] }): void;
  registerAgentToolResultMiddleware?(
    handler: (event: ToolOutcome, ctx: Context) => unknown,
    options: { runtimes: string[] },
  ): void;
}
