import { mkdir, readdir, readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { readIfPresent, writeAtomic } from '../../src/lib/files.ts';
import { logTo, silentLog } from '../../src/lib/log.ts';
import { readVersioned, writeVersioned } from '../../src/lib/versioned-file.ts';
import { scratch } from './scratch.js';

describe('writeAtomic', () => {
  test('makes the file and its folders private', async () => {
    const folder = await scratch();
    await writeAtomic(join(folder, 'a/b'), 'text');
    expect((await stat(join(folder, 'a'))).mode & 0o777).toBe(0o700);
    expect((await stat(join(folder, 'a/b'))).mode & 0o777).toBe(0o600);
  });

  test('never shows a reader a mix of two writes', async () => {
    const path = join(await scratch(), 'file');
    const contents = ['a', 'b', 'c', 'd'].map((letter) => letter.repeat(1_000_000));
    await writeAtomic(path, contents[0]);
    let writing = true;
    const writes = Promise.all(contents.map((each) => writeAtomic(path, each))).finally(() => (writing = false));
    do expect(contents.includes(await readFile(path, 'utf8'))).toBe(true);
    while (writing);
    await writes;
  });

  test('keeps the old content when the disk takes only a part of the new', async () => {
    const path = join(await scratch(), 'file');
    await writeFile(path, 'old');
    const module = new URL('../../dist/lib/files.js', import.meta.url);
    const script = `import('${module}').then(({ writeAtomic }) => writeAtomic(process.argv[1], 'x'.repeat(1e5)))`;
    const limited = ['-c', 'ulimit -f 8 && exec "$@"', 'sh', process.execPath, '-e', script, path];
    await expect(execa('sh', limited)).rejects.toThrow('EFBIG');
    expect(await readFile(path, 'utf8')).toBe('old');
  });

  test('leaves nothing behind when it fails', async () => {
    const folder = await scratch();
    await mkdir(join(folder, 'taken'));
    await expect(writeAtomic(join(folder, 'taken'), 'text')).rejects.toThrow('EISDIR');
    expect(await readdir(folder)).toEqual(['taken']);
  });
});

test('readIfPresent hides only a missing file', async () => {
  const folder = await scratch();
  expect(await readIfPresent(join(folder, 'absent'))).toBeUndefined();
  await expect(readIfPresent(folder)).rejects.toThrow('EISDIR');
});

describe('a versioned file', () => {
  const fileIn = (folder) => ({
    path: join(folder, 'state.json'),
    version: 2,
    schema: z.object({ name: z.string() }),
  });

  test('reads back what was written', async () => {
    const file = fileIn(await scratch());
    expect(await readVersioned(file, silentLog)).toBeUndefined();
    await writeVersioned(file, { name: 'a' });
    expect(await readVersioned(file, silentLog)).toEqual({ name: 'a' });
  });

  test.each(['', 'null', '{"version":2,"name":"hunter2', '{"version":2}', '{"name":"hunter2"}'])(
    'is set aside whole when it holds %j',
    async (content) => {
      const folder = await scratch();
      const file = fileIn(folder);
      await writeFile(file.path, content);
      const said = [];
      const log = logTo((_, message) => said.push(message));
      expect(await readVersioned(file, log)).toBeUndefined();
      const [aside] = await readdir(folder);
      expect(await readFile(join(folder, aside), 'utf8')).toBe(content);
      expect(said).toEqual([`${file.path} is damaged; it was set aside as ${join(folder, aside)}`]);
    },
  );

  test('from a newer exitpool is refused and kept', async () => {
    const file = fileIn(await scratch());
    await writeFile(file.path, '{"version":3}');
    await expect(readVersioned(file, silentLog)).rejects.toThrow('newer exitpool (format 3; this one reads up to 2)');
    expect(await readFile(file.path, 'utf8')).toBe('{"version":3}');
  });
});
