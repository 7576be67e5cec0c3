/** Past this many changes, a snapshot copies the whole map again. */
const MAX_PATCH = 500;

/** A map that knows what has changed in it. Its values are replaced and never changed in place. */
export class TrackedMap<T> extends Map<string, T> {
  readonly #changed = new Set<string>();
  #snapshot?: ReadonlyMap<string, T>;
  /** The last whole copy, and what has changed since. Undefined stands for a deletion. */
  #copy?: { base: ReadonlyMap<string, T>; patch: Map<string, T | undefined> };

  override set(key: string, value: T): this {
    this.#changed.add(key);
    return this.adopt(key, value);
  }

  /** Takes a value that is no news to whoever asks for the changes. */
  adopt(key: string, value: T): this {
    this.#patch(key, value);
    return super.set(key, value);
  }

  override delete(key: string): boolean {
    if (this.has(key)) this.#changed.add(key);
    this.#patch(key, undefined);
    return super.delete(key);
  }

  /** The keys that were set or deleted since the last call. With `all`, every other key too. */
  takeChanged(all: boolean): string[] {
    const keys = [...this.#changed, ...(all ? this.keys() : [])];
    this.#changed.clear();
    return keys;
  }

  /** The map as it is now. It is shared until the next change, and costs only as much as has changed of late. */
  snapshot(): ReadonlyMap<string, T> {
    const { base, patch } = (this.#copy ??= { base: new Map(this), patch: new Map<string, T | undefined>() });
    return (this.#snapshot ??= patched(base, new Map(patch)));
  }

  #patch(key: string, value: T | undefined): void {
    this.#snapshot = undefined;
    if (this.#copy && this.#copy.patch.set(key, value).size > MAX_PATCH) this.#copy = undefined;
  }
}

function patched<T>(base: ReadonlyMap<string, T>, patch: ReadonlyMap<string, T | undefined>): ReadonlyMap<string, T> {
  const get = (key: string): T | undefined => (patch.has(key) ? patch : base).get(key);
  const whole = (): Map<string, T> =>
    new Map([...new Map([...base, ...patch])].filter((entry): entry is [string, T] => entry[1] !== undefined));
  return {
    get,
    has: (key) => get(key) !== undefined,
    get size() {
      return whole().size;
    },
    keys: () => whole().keys(),
    values: () => whole().values(),
    entries: () => whole().entries(),
    forEach: (visit) => whole().forEach(visit),
    [Symbol.iterator]: () => whole().entries(),
  };
}
