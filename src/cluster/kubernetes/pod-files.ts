import { readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { ExitpoolError } from '../../lib/errors.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { formatSize } from '../../lib/units.ts';
import { PACKED_ENDING, packFolder, reading } from '../../routing/lists/folder.ts';

export const PROFILE_KEY = 'profile.yaml';
/** Kubernetes takes no larger Secret. */
const MAX_BYTES = 2 ** 20;
const MAX_NAME_LENGTH = 200;

/** The files that a profile names, which lie beside it in its Secret. */
export class PodFiles {
  readonly contents = new Map<string, Buffer>();
  readonly #keys = new Map<string, string>();

  /** Gives its name in the pod. */
  add(path: string): string {
    return this.#put(path, basename(path), () => {
      const found = reading(path, () => statSync(path));
      if (!found.isFile()) throw new ExitpoolError('bad_input', `cannot read ${path}: it is not a file`);
      if (found.size > MAX_BYTES) throw tooLarge(path, found.size);
      return reading(path, () => readFileSync(path));
    });
  }

  /** For an entry of `routing.lists`. A Secret has no folders. */
  addLists(path: string): string {
    if (!statSync(path).isDirectory()) return this.add(path);
    return this.#put(path, basename(path) + PACKED_ENDING, () => Buffer.from(packFolder(path)));
  }

  assertFitsWith(profile: string): void {
    const sizes = [...this.#keys].map(([path, key]) => ({ name: path, bytes: this.contents.get(key)!.length }));
    sizes.push({ name: 'the profile itself', bytes: Buffer.byteLength(profile) });
    const total = sizes.reduce((sum, { bytes }) => sum + bytes, 0);
    const { name, bytes } = sizes.reduce((a, b) => (a.bytes > b.bytes ? a : b));
    if (total > MAX_BYTES) throw tooLarge(name, bytes);
  }

  /** A file keeps its name where it can, as that names a WireGuard tunnel. */
  #put(path: string, name: string, read: () => Buffer): string {
    return getOrInsert(this.#keys, path, () => {
      const safe = name.slice(-MAX_NAME_LENGTH).replace(/[^\w.-]|^\./g, '_');
      let key = safe;
      for (let count = 2; key === PROFILE_KEY || this.contents.has(key); count++) key = `${count}-${safe}`;
      this.contents.set(key, read());
      return key;
    });
  }
}

function tooLarge(name: string, bytes: number): ExitpoolError {
  return new ExitpoolError(
    'bad_input',
    `The profile and its files are over the 1 MiB that a Kubernetes Secret holds, and ${name} takes ${formatSize(bytes)}. Give large subscriptions and rule sets by url instead.`,
  );
}
