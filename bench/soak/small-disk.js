/** A state folder that can be filled. It is mounted where only the soak and its children see it, which needs root. */
import { execa } from 'execa';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

const SIZE = 96e6;

// The Docker harness has mounts of its own already, and its engine must see this one.
const hasOwnMounts = Boolean(process.env.EXITPOOL_SOAK_MOUNTS ?? process.env.EXITPOOL_LAB_ENGINE);

/** Runs this program again in a mount namespace, and ends as that does. Returns only where none is needed or allowed. */
export async function rerunWithOwnMounts() {
  if (hasOwnMounts || (await execa('unshare', ['--mount', 'true'], { reject: false })).failed) return;
  const options = { stdio: 'inherit', reject: false, forceKillAfterDelay: false, env: { EXITPOOL_SOAK_MOUNTS: '1' } };
  const child = execa('unshare', ['--mount', ...process.argv], options);
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => child.kill(signal));
  process.exit((await child).exitCode ?? 1);
}

export async function mountSmallDisk(dir) {
  if (!hasOwnMounts) return undefined;
  await mkdir(dir);
  await execa('mount', ['-t', 'tmpfs', '-o', `size=${SIZE},mode=700`, 'tmpfs', dir]);
  const filler = join(dir, 'filler');
  return {
    fill: () =>
      writeFile(filler, Array(SIZE / 1e6 + 1).fill(Buffer.alloc(1e6)), { flag: 'a' }).catch((error) => {
        if (error.code !== 'ENOSPC') throw error;
      }),
    free: () => rm(filler),
    close: () => execa('umount', ['--lazy', dir]),
  };
}
