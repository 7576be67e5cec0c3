import { execa } from 'execa';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SCALE } from './settings.js';

const timeout = 170_000 * SCALE;

test('damaged and inflated files are read or refused, in a small heap', { timeout: timeout + 10_000 }, async () => {
  const folder = await mkdtemp(join(tmpdir(), 'exitpool-fuzz-'));
  const script = new URL('read-damaged.js', import.meta.url).pathname;
  const { stdout } = await execa(process.execPath, ['--max-old-space-size=160', script, folder], { timeout });
  expect(stdout).toBe('');
  await rm(folder, { recursive: true });
});
