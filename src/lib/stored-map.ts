import type { z } from 'zod';
import { TrackedMap } from './tracked-map.ts';

/** A value that is not ours is as good as absent. */
export function readStored<T>(text: string | null | undefined, schema: z.ZodType<T>): T | undefined {
  try {
    return schema.parse(JSON.parse(text ?? ''));
  } catch {
    return undefined;
  }
}

/** A map that notes which of its keys the store has yet to take. Replace a value to have it saved. */
export class StoredMap<T> extends TrackedMap<T> {
  readonly #prefix: string;
  readonly #schema: z.ZodType<T>;
  readonly #toStored: (value: T) => unknown;

  /** `toStored` undoes what the schema transforms. */
  constructor(kind: string, schema: z.ZodType<T>, toStored = (value: T): unknown => value) {
    super();
    this.#prefix = `${kind}:`;
    this.#schema = schema;
    this.#toStored = toStored;
  }

  /** The store's values that changed since the last call, or all of them. */
  takeUnsaved(all: boolean): [string, string | undefined][] {
    return this.asStored(this.takeChanged(all));
  }

  asStored(keys = [...this.keys()]): [string, string][] {
    return keys.map((key) => {
      const value = this.get(key);
      return [this.#prefix + key, JSON.stringify(value && this.#toStored(value))];
    });
  }

  /** The store may have been out of reach at the start. `merge` joins its value with one that came meanwhile, which otherwise wins. */
  restore(stored: ReadonlyMap<string, string>, merge = (_: T, newer: T): T => newer): void {
    for (const storeKey of stored.keys()) {
      const value = storeKey.startsWith(this.#prefix) ? readStored(stored.get(storeKey), this.#schema) : undefined;
      if (value === undefined) continue;
      const key = storeKey.slice(this.#prefix.length);
      const newer = this.get(key);
      if (newer === undefined) this.adopt(key, value);
      else this.set(key, merge(value, newer));
    }
  }
}
