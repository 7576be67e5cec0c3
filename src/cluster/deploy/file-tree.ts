import { readdir, rm } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { readIfPresent, writeAtomic } from '../../lib/files.ts';
import { allEnded } from '../../lib/wait.ts';
import { RULES_PATH } from '../render/gateway-files.ts';
import { PLAN_FILE, SHARE_NAME } from '../render/processes.ts';

/** Where a file that is no longer rendered would keep credentials, or megabytes, lying about. */
const PRUNED_FOLDERS = ['exits', SHARE_NAME, RULES_PATH];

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

  /** Writes all that it can before it rejects, but the gateway's plan only once its rules are there. */
  async write(files: ReadonlyMap<string, string>): Promise<void> {
    const written = (this.#written ??= new Map((await this.#prunable()).map((path) => [path, ''])));
    const put = ([path, content]: [string, string]): Promise<void> => this.#put(written, path, content);
    const due = [...files].filter(([path, content]) => !this.holds(path, content));
    const rules = Promise.all(due.filter(isRules).map(put));
    const others = due
      .filter((file) => !isRules(file))
      .map((file) => (file[0] === PLAN_FILE ? rules.then(() => put(file)) : put(file)));
    await allEnded([rules, ...others]);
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
    const found = await Promise.all(
      PRUNED_FOLDERS.map(async (folder) => {
        // A folder that is not there yet has nothing to prune.
        const paths = await readdir(join(this.#dir, folder), { recursive: true }).catch(() => []);
        return paths.map((path) => `${folder}/${path.replaceAll(sep, '/')}`);
      }),
    );
    return found.flat().filter((path) => /\.(json|tmp)$/.test(path));
  }
}

function isRules([path]: [string, string]): boolean {
  return path.startsWith(RULES_PATH);
}
