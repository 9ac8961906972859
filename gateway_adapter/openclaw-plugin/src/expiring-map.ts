const HALF_HOUR_MS = 30 * 60_000;
const MAX_ENTRIES = 10_000;

/** A map that is bounded in time and in size, for entries that nobody is sure to come and clear. */
export class ExpiringMap<T> {
  readonly #entries = new Map<string, { value: T; until: number }>();
  readonly #lifeMs: number;

  constructor(lifeMs = HALF_HOUR_MS) {
    this.#lifeMs = lifeMs;
  }

  set(key: string, value: T, lifeMs = this.#lifeMs): void {
    const now = performance.now();
    this.#entries.delete(key);
    this.#entries.set(key, { value, until: now + lifeMs });
    for (const [oldest, { until }] of this.#entries) {
      if (until > now && this.#entries.size <= MAX_ENTRIES) break;
      this.#entries.delete(oldest);
    }
  }

  get(key: string): T | undefined {
    const entry = this.#entries.get(key);
    return entry && entry.until > performance.now() ? entry.value : undefined;
  }

  /** The entry, made if there is none. Its life starts again. */
  renew(key: string, make: () => T): T {
    const value = this.get(key) ?? make();
    this.set(key, value);
    return value;
  }

  values(): T[] {
    const now = performance.now();
    return [...this.#entries.values()].flatMap(({ value, until }) => (until > now ? [value] : []));
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }

  take(key: string): T | undefined {
    const value = this.get(key);
    this.#entries.delete(key);
    return value;
  }
}
