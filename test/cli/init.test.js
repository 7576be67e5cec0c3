import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import fc from 'fast-check';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { PACKAGE_ROOT } from '../../src/lib/package.ts';
import { init } from '../../src/cli/commands/init.ts';
import { usualPlaces } from '../../src/cli/options.ts';
import { loadProfile, parseProfile } from '../../src/config/profile/load.ts';

const LINK = 'trojan://hunter2@127.0.0.1:9#one';
const BAD_LINK = 'trojan://hunter2@127.0.0.1:99999#two';

let folder, profile;
beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'exitpool-init-'));
  profile = join(folder, 'my profiles', 'home.yaml');
  return () => rmSync(folder, { recursive: true, force: true });
});

function exitpool(args, options) {
  const common = ['--profile', profile, '--dir', join(folder, 'state')];
  const main = join(PACKAGE_ROOT, 'dist/cli/main.js');
  return execa(process.execPath, [main, ...args, ...common], { cwd: folder, reject: false, ...options });
}

const linksInProfile = async () => (await loadProfile(profile, {})).profile.upstreams.map(({ link }) => link.reveal());

test('writes a private, commented profile that passes check, and names the next command', async () => {
  writeFileSync(join(folder, 'links.txt'), 'trojan://other@127.0.0.1:10#listed\n');
  const { exitCode, stdout } = await exitpool(['init', LINK, 'links.txt']);
  expect([exitCode, statSync(profile).mode & 0o777]).toEqual([0, 0o600]);
  expect(stdout).toBe(
    `Wrote ${profile} with 2 servers.\nNext: exitpool up --profile '${profile}' --dir ${folder}/state`,
  );
  expect(readFileSync(profile, 'utf8')).toMatch(/# Your servers[^]*file: '..\/links.txt'[^]*# listen:/);
  expect(await exitpool(['check'])).toMatchObject({ exitCode: 0 });
});

test('the next command names only the places that are not the usual ones, as a shell reads them', async () => {
  const said = vi.spyOn(console, 'log').mockImplementation(() => {});
  onTestFinished(() => said.mockRestore());
  const wordsAfter = async (dir) => {
    await init([LINK], { profile, dir, force: true, json: true });
    const { next } = JSON.parse(said.mock.lastCall[0]);
    return (await execa('sh', ['-c', `printf '%s\\n' ${next.replace('npm start --', '')}`], { lines: true })).stdout;
  };
  const odd = join(folder, "it's $HOME");
  expect(await wordsAfter(odd)).toEqual(['--profile', profile, '--dir', odd]);
  expect(await wordsAfter(usualPlaces().dir)).toEqual(['--profile', profile]);
});

test('names a schema that an editor can open', async () => {
  await exitpool(['init', LINK]);
  const [, url] = /^# yaml-language-server: \$schema=(\S+)\n/.exec(readFileSync(profile, 'utf8'));
  expect(JSON.parse(readFileSync(new URL(url), 'utf8')).properties).toHaveProperty('upstreams');
});

test('takes a URL without fetching it, and standard input', async () => {
  const url = 'http://127.0.0.1:9/sub?token=${SECRET}';
  const { stdout } = await exitpool(['init', url, '-', '--json'], { input: btoa(LINK) });
  expect(JSON.parse(stdout)).toMatchObject({ profile, servers: 1, subscriptions: 1, problems: [] });
  expect((await loadProfile(profile, {})).profile.subscriptions[0].url.reveal()).toBe(url);
  expect(await linksInProfile()).toEqual([expect.stringMatching(/^trojan:\/\/hunter2@127.0.0.1:9.*#one$/)]);
});

test('reports bad links by place, without their secrets, and keeps them to be mended', async () => {
  writeFileSync(join(folder, 'links.txt'), `${LINK}\n${BAD_LINK}\n`);
  const { exitCode, stderr } = await exitpool(['init', LINK, BAD_LINK, 'links.txt']);
  expect(exitCode).toBe(0);
  expect(stderr).toMatch(/argument 2: .*port[^]*links.txt:2: .*port/);
  expect(stderr).not.toContain('hunter2');
  expect(await linksInProfile()).toEqual([LINK, BAD_LINK]);
});

test.each([
  [[BAD_LINK], 'No server is usable'],
  [[LINK, 'absent.txt'], 'absent.txt'],
  [[LINK, '--preset', 'minmal'], 'Did you mean "minimal"? Presets: '],
  [[LINK, '--preset', '../profiles/minimal'], 'There is no preset'],
])('%j writes nothing', async (args, cause) => {
  expect(await exitpool(['init', ...args])).toMatchObject({ exitCode: 2, stderr: expect.stringContaining(cause) });
  expect(existsSync(profile)).toBe(false);
});

test('replaces a profile only with --force', async () => {
  mkdirSync(join(profile, '..'));
  writeFileSync(profile, 'mine', { mode: 0o644 });
  expect(await exitpool(['init', LINK])).toMatchObject({ exitCode: 2, stderr: expect.stringContaining('--force') });
  expect(readFileSync(profile, 'utf8')).toBe('mine');
  await exitpool(['init', LINK, '--force']);
  expect([await linksInProfile(), statSync(profile).mode & 0o777]).toEqual([[LINK], 0o600]);
});

test('with no source, writes the preset, whose commented settings are the real defaults', async () => {
  expect((await exitpool(['init'])).stdout).toContain('Add your links');
  const text = readFileSync(profile, 'utf8');
  const uncommented = text.replace(/^# (?=[a-z]+:$| +[a-z]+:)/gm, '');
  expect(uncommented).toMatch(/^listen:\n {2}socks:/m);
  // Only the lines on which the settings stand may differ.
  const settingsOf = (source) => ({ ...parseProfile(source, profile).profile, origin: undefined });
  expect(settingsOf(uncommented)).toEqual(settingsOf(text));
});

test('any text in a link reads back as it was given', async () => {
  const quiet = vi.spyOn(console, 'log').mockImplementation(() => {});
  const tricky = fc.constantFrom('${HOME}', '$${', '$', "'", '"', '\\', ' #', ': ', '\t', '\r', '\0', '\u2028', '🇯🇵');
  const name = fc.array(fc.oneof(tricky, fc.string())).map((parts) => parts.join(''));
  const property = fc.asyncProperty(name, async (text) => {
    const link = `${LINK}${text}.`;
    await init([LINK, link], { profile, dir: folder, force: true });
    expect(await linksInProfile()).toEqual([LINK, link]);
  });
  await fc.assert(property, { seed: 1 }).finally(() => quiet.mockRestore());
});
