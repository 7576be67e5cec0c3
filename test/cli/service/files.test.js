/** What is written, with stand-ins for the service managers. Node is told which system and user it is. */
import { mkdir, readFile, stat, writeFile } from 'node:fs/promises';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { filesOf, renamed } from '../../../src/cli/service/system-files.ts';
import { renderUnit } from '../../../src/cli/service/systemd.ts';
import { parseProfile } from '../../../src/config/profile/load.ts';
import { ROOT } from '../../lab/index.js';
import { scratch } from '../../lib/scratch.js';
import { writeProfile } from '../cli.js';

const MAIN = join(ROOT, 'dist/cli/main.js');
const PLIST_AS_JSON = 'import json, plistlib, sys; print(json.dumps(plistlib.load(open(sys.argv[1], "rb"))))';

async function userOn(platform, settings) {
  const home = join(await scratch(), 'R&D <home>');
  const [bin, profile, dir] = ['bin', 'profile.yaml', 'state'].map((name) => join(home, name));
  await mkdir(bin, { recursive: true });
  await writeProfile(home, settings);
  const disguise = `Object.defineProperty(process,'platform',{value:'${platform}'});process.getuid=()=>501`;
  const args = [`--import=data:text/javascript,${disguise}`, MAIN, 'service'];
  const env = { HOME: home, PATH: bin, TOKEN: 'a<b' };
  const service = (verb, places = ['--profile', profile, '--dir', dir]) =>
    execa(process.execPath, [...args, verb, ...places], { env, extendEnv: false, reject: false });
  return { home, bin, profile, dir, service };
}

test('a launchd agent names the real paths, and is loaded and unloaded', async () => {
  const { home, bin, profile, dir, service } = await userOn('darwin', { admin: { password: '${TOKEN}' } });
  const launchctl = '#!/bin/sh\necho "$1 $2" >> "$HOME/calls"\n[ "$1" != print ] || [ -e "$HOME/loaded" ]\n';
  await writeFile(join(bin, 'launchctl'), launchctl, { mode: 0o755 });
  const agent = join(home, 'Library/LaunchAgents/exitpool.plist');
  // The stand-in starts nothing.
  expect(await service('install')).toMatchObject({ exitCode: 1, stdout: expect.stringContaining(`Wrote ${agent}`) });
  expect(JSON.parse((await execa('python3', ['-c', PLIST_AS_JSON, agent])).stdout)).toMatchObject({
    ProgramArguments: [process.execPath, MAIN, 'up', '--profile', profile, '--dir', dir],
    EnvironmentVariables: { TOKEN: 'a<b', PATH: bin },
    KeepAlive: true,
  });
  expect((await stat(agent)).mode & 0o077).toBe(0);

  await writeFile(join(home, 'loaded'), '');
  expect((await service('remove')).exitCode).toBe(0);
  expect(existsSync(agent)).toBe(false);
  const calls = (await readFile(join(home, 'calls'), 'utf8')).match(/^boot.*/gm);
  expect(calls).toEqual(['bootstrap gui/501', 'bootout gui/501/exitpool']);
});

test('without systemd, the unit is written and can be removed, and nothing is said to run', async () => {
  const { home, service } = await userOn('linux');
  const unit = join(home, '.config/systemd/user/exitpool.service');
  const { exitCode, stderr } = await service('install');
  expect([exitCode, existsSync(unit)]).toEqual([1, true]);
  expect(stderr).toMatch(/does not run.*there is no systemctl here/s);
  const first = await readFile(unit, 'utf8');
  await service('install', []);
  expect(await readFile(unit, 'utf8'), 'a second install keeps the places').toBe(first);
  expect([(await service('remove')).exitCode, existsSync(unit)]).toEqual([0, false]);
});

test('a wrong profile gets no service', async () => {
  const { home, service } = await userOn('linux', { admin: { password: '${UNSET}' } });
  expect(await service('install')).toMatchObject({ exitCode: 2, stderr: expect.stringContaining('UNSET is not set') });
  expect(existsSync(join(home, '.config'))).toBe(false);
});

test('nor do rules for users, in a folder that has none', async () => {
  const { service } = await userOn('linux', { routing: { rules: [{ user: 'kid', to: 'reject' }] } });
  expect(await service('install')).toMatchObject({
    exitCode: 2,
    stderr: expect.stringContaining('names the user kid'),
  });
});

test('the unit in the package is the one that is installed, but for its paths', async () => {
  const unit = renderUnit({
    header: 'A user unit to copy by hand. `exitpool service install` writes one with your own paths.',
    environment: 'PATH=%h/.local/bin:/usr/local/bin:/usr/bin:/bin',
    variablesFile: '%E/exitpool/environment',
    command: '/usr/bin/env exitpool up',
  });
  await expect(unit).toMatchFileSnapshot(join(ROOT, 'packaging/exitpool.service'));
});

test("the .dat file that a rule names goes along with root's profile", async () => {
  const folder = await scratch();
  await writeFile(join(folder, 'own.dat'), '');
  const naming = (file) => `routing:\n  rules:\n    - { domain: ['ext:${file}:ads'], to: reject }\n`;
  const { profile } = parseProfile(naming('own.dat'), join(folder, 'profile.yaml'));
  expect(filesOf(profile)).toEqual([join(folder, 'own.dat')]);
  expect(renamed(naming('own.dat'), ['own.dat'], '/etc/exitpool/own.dat')).toBe(naming('/etc/exitpool/own.dat'));
});
