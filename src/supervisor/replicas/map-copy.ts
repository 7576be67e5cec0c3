import { existsSync } from 'node:fs';
import { z } from 'zod';
import type { Log } from '../../lib/log.ts';
import { SECOND } from '../../lib/units.ts';
import { readVersioned, storedFile, writeVersioned, type VersionedFile } from '../../lib/versioned-file.ts';
import type { RankedMap } from './ranked-map.ts';

/** The whole is written again once this share of it has changed. */
const RECENT = { share: 0.25, least: 200 };
/** While Redis has the changes too, more than the least are written only this often. */
const LARGE_EVERY_MS = 15 * SECOND;

type Copy<T> = { entries: [field: string, rank: number, value: T][] };

/** Keeps a shared map in the state folder: the whole now and then, and beside it what has changed since. */
export class MapCopy<T> {
  readonly #map: RankedMap<T>;
  readonly #whole: VersionedFile<Copy<T>>;
  readonly #recent: VersionedFile<Copy<T>>;
  readonly #changed = new Set<string>();
  #isSaved = false;
  #savedAt = -Infinity;

  constructor(map: RankedMap<T>, dir: string, name: string, value: z.ZodType<T>) {
    const schema = z.object({ entries: z.array(z.tuple([z.string(), z.number(), value])) }) as z.ZodType<Copy<T>>;
    this.#map = map;
    this.#whole = storedFile(dir, `${name}.json`, schema);
    this.#recent = storedFile(dir, `${name}-recent.json`, schema);
  }

  /** Call it for each field that changes in the map. */
  note(field: string): void {
    this.#changed.add(field);
    this.#isSaved = false;
  }

  /** Gives whether the folder has had a copy. */
  async restore(log: Log): Promise<boolean> {
    const hadCopy = existsSync(this.#whole.path) || existsSync(this.#recent.path);
    for (const file of [this.#whole, this.#recent]) {
      this.#changed.clear();
      for (const entry of (await readVersioned(file, log))?.entries ?? []) this.#map.set(...entry);
    }
    return hadCopy;
  }

  async save(): Promise<void> {
    if (this.#isSaved) return;
    const { entries, isInTouch } = this.#map;
    if (isInTouch && this.#changed.size > RECENT.least && performance.now() - this.#savedAt < LARGE_EVERY_MS) return;
    this.#savedAt = performance.now();
    const copyOf = (fields: Iterable<string>): Copy<T> => ({
      entries: [...fields].flatMap((field): Copy<T>['entries'] => {
        const entry = entries.get(field);
        return entry ? [[field, entry.rank, entry.value]] : [];
      }),
    });
    const changed = [...this.#changed];
    this.#isSaved = true;
    try {
      if (changed.length <= Math.max(RECENT.least, RECENT.share * entries.size))
        return await writeVersioned(this.#recent, copyOf(changed));
      this.#changed.clear();
      await writeVersioned(this.#whole, copyOf(entries.keys()));
    } catch (error) {
      for (const field of changed) this.note(field);
      throw error;
    }
  }
}
