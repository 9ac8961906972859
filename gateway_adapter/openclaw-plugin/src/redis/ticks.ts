const TICK_MS = 100;

/**
 * A timer that counts turns of the event loop, not time: a gateway can stall for seconds, which is not Redis's fault.
 * Returns the function that cancels it.
 */
export function afterTicks(ms: number, then: () => void): () => void {
  let ticks = ms / TICK_MS;
  const timer = setInterval(() => --ticks <= 0 && then(), TICK_MS);
  return () => clearInterval(timer);
}
