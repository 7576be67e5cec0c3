/** A map that knows what has changed in it. Its values are replaced and never changed in place. */
export class TrackedMap<T> extends Map<string, T> {
  readonly #changed = new Set<string>();
  #snapshot?: ReadonlyMap<string, T>;

  override set(key: string, value: T): this {
    this.#changed.add(key);
    return this.adopt(key, value);
  }

  /** Takes a value that is no news to whoever asks for the changes. */
  adopt(key: string, value: T): this {
    this.#snapshot = undefined;
    return super.set(key, value);
  }

  override delete(key: string): boolean {
    if (this.has(key)) this.#changed.add(key);
    this.#snapshot = undefined;
    return super.delete(key);
  }

  /** The keys that were set or deleted since the last call. With `all`, every other key too. */
  takeChanged(all: boolean): string[] {
    const keys = [...this.#changed, ...(all ? this.keys() : [])];
    this.#changed.clear();
    return keys;
  }

  /** The map as it is now. It is shared until the next change. */
  snapshot(): ReadonlyMap<string, T> {
    return (this.#snapshot ??= new Map(this));
  }
}
