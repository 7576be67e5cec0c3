import { randomBytes } from 'node:crypto';
import { mkdir, open, readdir, readFile, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { systemCode } from './errors.ts';
import { MINUTE } from './units.ts';

/** Creates a folder, and its parents, that only the owner can enter. */
export async function makePrivateDir(path: string): Promise<void> {
  await mkdir(path, { recursive: true, mode: 0o700 });
}

/**
 * Replaces a file so that a reader, or a crash, sees the old content or the new and never a mix.
 * Not write-file-atomic or atomically: they overlook a short write, so a disk that fills up leaves half a file.
 */
export async function writeAtomic(path: string, content: string | Uint8Array, mode = 0o600): Promise<void> {
  await makePrivateDir(dirname(path));
  const temporary = `${path}.${randomBytes(4).toString('hex')}.tmp`;
  try {
    const file = await open(temporary, 'wx', mode);
    try {
      await file.writeFile(content);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
}

/** Removes what `writeAtomic` left under a folder when it was killed. A young file may be another command's. */
export async function removeTemporaries(dir: string): Promise<void> {
  // Tidying must not stop a start, and a file may be renamed while we look.
  for (const name of await readdir(dir, { recursive: true }).catch(() => [])) {
    const found = /\.[0-9a-f]{8}\.tmp$/.test(name) && (await stat(join(dir, name)).catch(() => undefined));
    if (found && Math.abs(Date.now() - found.mtimeMs) > MINUTE) await rm(join(dir, name), { force: true });
  }
}

export async function readIfPresent(path: string): Promise<Buffer | undefined> {
  try {
    return await readFile(path);
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}
