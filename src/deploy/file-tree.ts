import { readdir, rm } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { readIfPresent, writeAtomic } from '../base/files.ts';

/** Where a file that is no longer rendered would keep a server's credentials lying about. */
const PRUNED_FOLDER = 'exits';

/** The rendered files on disk. A file is written only when its content differs, so its age tells when it last changed. */
export class FileTree {
  readonly #dir: string;
  #written?: Map<string, string>;

  constructor(dir: string) {
    this.#dir = dir;
  }

  /** Whether the file is on disk with this content, as far as is known. */
  holds(path: string, content: string | undefined): boolean {
    return this.#written?.get(path) === content;
  }

  /** Writes all that it can before it rejects, but those in `last` only after all others. */
  async write(files: ReadonlyMap<string, string>, last = new Set<string>()): Promise<void> {
    const written = (this.#written ??= new Map((await this.#prunable()).map((path) => [path, ''])));
    for (const isLast of [false, true]) {
      const batch = [...files].filter(([path]) => last.has(path) === isLast);
      const outcomes = await Promise.allSettled(batch.map(([path, content]) => this.#put(written, path, content)));
      for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
    }
    for (const path of written.keys()) {
      if (files.has(path)) continue;
      await rm(join(this.#dir, path), { force: true });
      written.delete(path);
    }
  }

  async #put(written: Map<string, string>, path: string, content: string): Promise<void> {
    const file = join(this.#dir, path);
    if ((written.get(path) || (await readIfPresent(file))?.toString()) !== content) await writeAtomic(file, content);
    written.set(path, content);
  }

  async #prunable(): Promise<string[]> {
    const paths = await readdir(join(this.#dir, PRUNED_FOLDER), { recursive: true }).catch(() => []);
    return paths
      .filter((path) => /\.(json|tmp)$/.test(path))
      .map((path) => `${PRUNED_FOLDER}/${path.replaceAll(sep, '/')}`);
  }
}
