import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';

/** The names of the files under a folder whose text matches. */
export async function filesHolding(dir, pattern) {
  const names = await readdir(dir, { recursive: true });
  // Folders and sockets cannot be read.
  const texts = await Promise.all(names.map((name) => readFile(join(dir, name), 'utf8').catch(() => '')));
  return names.filter((_, index) => pattern.test(texts[index]));
}
