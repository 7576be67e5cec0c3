import { rmSync } from 'node:fs';
import { cp, mkdtemp, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { launchFile, type Launch } from '../../../cluster/runtime/compose/launch.ts';
import { nativeDir } from '../../../cluster/runtime/native/network.ts';
import { systemCode } from '../../../lib/errors.ts';
import type { Log } from '../../../lib/log.ts';
import { readVersioned } from '../../../lib/versioned-file.ts';

const READ_BY_DOCTOR = ['admin.json', 'launch.json', 'users.json', 'subscriptions'];

/** Reading a state file may rewrite it or set it aside, so `use` gets a private copy of those that it needs. */
export async function withCopyOf<T>(dir: string, use: (scratch: string) => Promise<T>): Promise<T> {
  const scratch = await mkdtemp(join(tmpdir(), 'exitpool-doctor-'));
  const remove = (): void => rmSync(scratch, { recursive: true, force: true });
  process.once('exit', remove);
  try {
    for (const name of READ_BY_DOCTOR) {
      await cp(join(dir, name), join(scratch, name), { recursive: true, dereference: true }).catch((error: unknown) => {
        if (systemCode(error) !== 'ENOENT') throw error;
      });
    }
    return await use(scratch);
  } finally {
    process.off('exit', remove);
    remove();
  }
}

/** What `generate` pinned, unless the folder has been run natively since. */
export async function lastLaunch(dir: string, log: Log, readFrom = dir): Promise<Launch | undefined> {
  // What is missing was never used.
  const changedAt = async (path: string): Promise<number> => (await stat(path).catch(() => undefined))?.mtimeMs ?? 0;
  const isLatest = (await changedAt(launchFile(dir).path)) > (await changedAt(nativeDir(dir)));
  return isLatest ? readVersioned(launchFile(readFrom), log) : undefined;
}
