/** The entry that OpenClaw imports. It registers many times in one process, and every copy must guard. */

import type { Api } from "./openclaw/api.ts";
import { gapsOf } from "./openclaw/coverage.ts";
import { Enforcer } from "./openclaw/enforcer.ts";
import { registerHooks } from "./openclaw/hooks.ts";
import { PLUGIN_ID, readSettings } from "./openclaw/settings.ts";
import { sharedState } from "./openclaw/state.ts";

export default {
  id: PLUGIN_ID,
  name: "guardq",
  /** Must not throw: the gateway would start without its guards. */
  register(api: Api): void {
    const enforcer = new Enforcer(readSettings(api), sharedState(), api.logger);
    registerHooks(api, enforcer);
    api.lifecycle?.onDispose?.(() => enforcer.close());
    if ((api.registrationMode ?? "full") === "full") announce(api, enforcer);
  },
};

function announce(api: Api, { settings, state, problem }: Enforcer): void {
  const { logger } = api;
  const guards = Object.entries(settings.policies).map(([guard, { mode }]) =>
    mode === "monitor" ? `${guard} (monitor)` : guard,
  );
  logger.info(`guardq: guarding ${guards.join(", ") || "nothing"}`);
  if (problem) logger.error(`guardq: EVERYTHING THAT IT GUARDS WILL BE BLOCKED. ${problem}`);
  for (const { level, message } of gapsOf(api, settings)) {
    logger[level](`guardq: ${message}`);
    state.logged.add(message);
  }
}
