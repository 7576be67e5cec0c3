/** `UPDATE_GOLDEN=1` rewrites `expected/`. Review the difference before you commit it. */
import { rm } from 'node:fs/promises';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { writeAtomic } from '../../../src/lib/files.ts';
import { checkConfig } from '../../../src/upstreams/cores/check.ts';
import { inspectCore } from '../../../src/upstreams/cores/version.ts';
import { programOnPath } from '../../lab/binaries.js';
import { EXPECTED, goldenFiles, renderCases } from './cases.js';

const rendered = await renderCases();

if (process.env.UPDATE_GOLDEN === '1') {
  await rm(EXPECTED, { recursive: true, force: true });
  for (const [path, text] of Object.entries(rendered)) await writeAtomic(join(EXPECTED, path), text, 0o644);
}

test('no golden file is missing or stale', () => {
  expect(goldenFiles(/\.\w+$/)).toEqual(Object.keys(rendered).sort());
});

test.each(Object.keys(rendered))('%s is as expected', (path) => {
  expect(rendered[path]).toBe(readFileSync(join(EXPECTED, path), 'utf8'));
});

test.each(goldenFiles(/haproxy\.cfg$/))('HAProxy takes %s without a warning', async (path) => {
  const { all } = await execa(programOnPath('haproxy'), ['-c', '-dW', '-f', join(EXPECTED, path)], { all: true });
  expect(all).not.toMatch(/WARNING|ALERT/);
});

const v2ray = await inspectCore('v2ray', programOnPath('v2ray'));

test.each(goldenFiles(new RegExp(`-v2ray${v2ray.version[0]}/.*/v2ray\\.json$`)))('v2ray takes %s', async (path) => {
  expect(await checkConfig(v2ray, join(EXPECTED, path))).toBeUndefined();
});
