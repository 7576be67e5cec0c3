import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import fc from 'fast-check';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { PACKAGE_ROOT } from '../../src/lib/package.ts';
import { init } from '../../src/cli/commands/init.ts';
import { usualPlaces } from '../../src/cli/options.ts';
import { loadProfile, parseProfile } from '../../src/config/profile/load.ts';
import { serve } from '../lab/sockets.js';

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

describe('a Clash profile', () => {
  const CLASH = `proxies: [{ name: a, type: trojan, server: 127.0.0.1, port: 9, password: hunter2 }]
proxy-groups: [{ name: 🚀 Proxy, type: select, proxies: [a, DIRECT] }]
rules:
  - PROCESS-NAME,curl,DIRECT
  - PROCESS-NAME,wget,DIRECT
  - DOMAIN,a.example,REJECT
  - MATCH,🚀 Proxy
`;
  const ADVICE = 'it holds 1 group and 4 rules, which only `exitpool init --import` takes over';
  beforeEach(() => writeFileSync(join(folder, 'clash.yaml'), CLASH));

  test('is imported whole, with the lines that are not', async () => {
    const { stdout, stderr } = await exitpool(['init', '--import', 'clash.yaml']);
    expect(stdout).toContain(`Wrote ${profile} with 1 server, 1 pool and 2 rules.\n2 lines could not be carried over`);
    expect(stderr).toMatch(/clash.yaml:4: this rule is left out: PROCESS-NAME.* \(also line 5\)$/);
    expect(statSync(profile).mode & 0o777).toBe(0o600);
    expect((await exitpool(['route', 'b.example'])).stdout).toContain('-> proxy');
    expect((await exitpool(['check'])).stderr).not.toContain('--import');
    expect((await exitpool(['init', '--import', 'clash.yaml'])).stderr).toContain('--force');
  });

  test("is fetched as Clash would, and its URL's token is not shown", async () => {
    const answer = ({ headers }, response) => response.end(/^clash/.test(headers['user-agent']) ? CLASH : LINK);
    const { port, close } = await serve(createServer(answer));
    onTestFinished(close);
    const url = `http://127.0.0.1:${port}/sub?token=hunter2`;
    const { stdout, stderr } = await exitpool(['init', '--import', url, '--json']);
    const problems = [4, 5].map((line) => ({ place: `127.0.0.1:${port}:${line}`, line }));
    expect(JSON.parse(stdout)).toMatchObject({ servers: 1, subscriptions: 1, rules: 2, problems });
    expect(stdout + stderr).not.toContain('hunter2');
    expect((await exitpool(['check', '--from', url])).exitCode).toBe(0);
  });

  test('gives only its servers to a plain init and to --from, which say what else it holds', async () => {
    expect((await exitpool(['init', 'clash.yaml'])).stderr).toContain(ADVICE);
    expect((await loadProfile(profile, {})).profile.routing.rules).toEqual([]);
    expect((await exitpool(['check'], { all: true })).all).not.toContain('--import');
    expect((await exitpool(['check', '--from', 'clash.yaml'], { all: true })).all).toContain(ADVICE);
    writeFileSync(join(folder, 'clash.yaml'), 'proxy-providers: { a: { type: http, url: "http://127.0.0.1:9/" } }');
    expect((await exitpool(['init', 'clash.yaml', '--force'])).stderr).toMatch(/1 proxy provider, .*--import/);
  });

  test.each([
    [['absent.yaml'], 'there is no such file'],
    [[LINK], 'takes a file, or'],
    [['clash.yaml', LINK], 'no other source'],
    [['empty.yaml'], 'No server is usable'],
    [['links.txt'], 'links.txt: this is not a Clash profile'],
  ])('--import %j writes nothing', async (args, cause) => {
    writeFileSync(join(folder, 'empty.yaml'), 'rules: []');
    writeFileSync(join(folder, 'links.txt'), LINK);
    const refusal = { exitCode: 2, stderr: expect.stringContaining(cause) };
    expect(await exitpool(['init', '--import', ...args])).toMatchObject(refusal);
    expect(existsSync(profile)).toBe(false);
  });

  test('is never written over by its own import', async () => {
    profile = join(folder, 'clash.yaml');
    expect(await exitpool(['init', '--import', 'clash.yaml', '--force'])).toMatchObject({ exitCode: 2 });
    expect(readFileSync(profile, 'utf8')).toBe(CLASH);
  });
});
