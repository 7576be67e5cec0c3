import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { readIfPresent, writeAtomic } from '../../lib/files.ts';

/**
 * A newer version may convert the state before it fails, and the older would then refuse it.
 * Gives the function that puts back each file whose format has changed since.
 */
export async function noteFormats(folders: string[]): Promise<() => Promise<void>> {
  const kept = new Map<string, Buffer>();
  for (const folder of folders)
    for (const name of await readdir(folder))
      if (/\.jsonl?(\.spare)?$/.test(name)) {
        // A command may remove its ticket meanwhile.
        const content = await readFile(join(folder, name)).catch(() => undefined);
        if (content) kept.set(join(folder, name), content);
      }
  return async () => {
    for (const [path, content] of kept) {
      const now = await readIfPresent(path);
      if (now && formatOf(now) !== formatOf(content)) await writeAtomic(path, content);
    }
  };
}

function formatOf(content: Buffer): string | undefined {
  return /^\{"version":(\d+)/.exec(content.toString('latin1', 0, 32))?.[1];
}
