import { mkdtemp, readdir, readFile, realpath, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** A folder that lasts for one test. */
export async function scratch() {
  const folder = await realpath(await mkdtemp(join(tmpdir(), 'exitpool-test-')));
  onTestFinished(() => rm(folder, { recursive: true, force: true }));
  return folder;
}

/** Every file under a folder, by relative path: `{ text, inode }`. A rewritten file has a new inode. */
export async function filesIn(folder) {
  const files = {};
  for (const path of (await readdir(folder, { recursive: true })).sort()) {
    const found = await stat(join(folder, path));
    if (found.isFile()) files[path] = { text: await readFile(join(folder, path), 'utf8'), inode: found.ino };
  }
  return files;
}
