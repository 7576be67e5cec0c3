import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadProfile } from '../../src/config/profile/load.ts';
import { readFolder } from '../../src/routing/lists/folder.ts';
import { readUpstreams } from '../../src/upstreams/subscriptions/formats/read.ts';
import { scratch } from '../lib/scratch.js';
import { LINKS } from './cli.js';

test.each([
  ['little', (text) => Buffer.from(text, 'utf16le')],
  ['big', (text) => Buffer.from(text, 'utf16le').swap16()],
])('every reader refuses %s-endian UTF-16 without a BOM, and says why', async (_, encode) => {
  const cause = /UTF-16 without a BOM.*save it as UTF-8/;
  const folder = await scratch();
  await mkdir(join(folder, 'lists'));
  await writeFile(join(folder, 'profile.yaml'), encode(`upstreams:\n  - ${LINKS[0]}\n`));
  await writeFile(join(folder, 'lists/mine'), encode('example.test\n'));
  await expect(loadProfile(join(folder, 'profile.yaml'), {})).rejects.toThrow(cause);
  expect(() => readFolder(join(folder, 'lists'))).toThrow(cause);
  expect(() => readUpstreams(encode(LINKS.join('\n')))).toThrow(cause);
});
