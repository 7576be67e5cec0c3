/** Node is told that it runs on Windows, once its own modules have loaded for Linux. */
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { ROOT } from '../lab/index.js';
import { scratch } from '../lib/scratch.js';
import { LINKS } from './cli.js';

const AS_WINDOWS = "--import=data:text/javascript,Object.defineProperty(process,'platform',{value:'win32'})";

async function onWindows(...args) {
  const folder = await scratch();
  const places = ['--profile', join(folder, 'profile.yaml'), '--dir', join(folder, 'state')];
  const main = join(ROOT, 'dist/cli/main.js');
  const run = await execa(process.execPath, [AS_WINDOWS, main, ...args, ...places], { reject: false });
  return { ...run, written: await readdir(folder) };
}

test.each(['up', 'generate', 'doctor'])('%s is refused on Windows before it reads or writes', async (command) => {
  const { exitCode, stdout, stderr, written } = await onWindows(command, '--json');
  expect(stderr).toMatch(/^exitpool: .*Windows.*WSL 2/s);
  expect([exitCode, JSON.parse(stdout).error.code, written]).toEqual([1, 'unavailable', []]);
});

test('what needs no cluster still works there', async () => {
  expect(await onWindows('parse', LINKS[0])).toMatchObject({ exitCode: 0, stdout: expect.stringContaining('a.test') });
});
