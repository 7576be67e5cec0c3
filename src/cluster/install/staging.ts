import { mkdtemp, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { systemCode } from '../../lib/errors.ts';
import { makePrivateDir } from '../../lib/files.ts';

/**
 * Fills a scratch folder and renames it to `target`, so that a failed or interrupted install leaves nothing to be found.
 * `check` throws unless the program in a folder works. Of two installs at once, the first to finish stays.
 */
export async function installFolder(
  target: string,
  fill: (folder: string) => Promise<void>,
  check: (folder: string) => Promise<unknown>,
): Promise<void> {
  await makePrivateDir(dirname(target));
  const staged = await mkdtemp(`${target}.tmp-`);
  try {
    await fill(staged);
    await check(staged);
    if (await movedInto(target, staged)) return;
    await check(target).catch(async () => {
      await rm(target, { recursive: true, force: true });
      await movedInto(target, staged);
    });
  } finally {
    await rm(staged, { recursive: true, force: true });
  }
}

async function movedInto(target: string, staged: string): Promise<boolean> {
  try {
    await rename(staged, target);
    return true;
  } catch (error) {
    if (systemCode(error) === 'ENOTEMPTY' || systemCode(error) === 'EEXIST') return false;
    throw error;
  }
}
