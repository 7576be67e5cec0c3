import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';
import { compile } from '../../../src/routing/lists/compile.ts';
import { parseList } from '../../../src/routing/lists/source.ts';
import { scratch } from '../../lib/scratch.js';

export const CORPUS = fileURLToPath(new URL('../../../../shared/cases/domain-list-community.tar.gz', import.meta.url));
export const NO_CORPUS = 'the community lists are not part of the repository';

export const compiled = (files) =>
  compile(new Map(Object.entries(files).map(([name, text]) => [name, parseList(text, name)])));

export async function folderOf(files) {
  const folder = await scratch();
  for (const [path, content] of Object.entries(files)) {
    await mkdir(dirname(join(folder, path)), { recursive: true });
    await writeFile(join(folder, path), content);
  }
  return folder;
}

export async function corpusFolder() {
  const folder = await scratch();
  await execa('tar', ['xzf', CORPUS, '-C', folder]);
  return join(folder, 'data');
}
