/** A map of limited size, which forgets what was used longest ago. */
export class RecentMap<Value> extends Map<string, Value> {
  readonly #most: number;
  #newest?: string;

  constructor(most: number) {
    super();
    this.#most = most;
  }

  /** The value for `key`, which is made on first use. */
  use(key: string, make: () => Value): Value {
    const known = this.get(key);
    if (known !== undefined && key === this.#newest) return known;
    const value = known ?? make();
    this.delete(key);
    this.set((this.#newest = key), value);
    if (this.size > this.#most) this.#trim();
    return value;
  }

  /** Several at once, since finding the first key means passing all that were deleted before it. */
  #trim(): void {
    for (const key of this.keys()) {
      if (this.size <= 0.95 * this.#most) return;
      this.delete(key);
    }
  }
}
