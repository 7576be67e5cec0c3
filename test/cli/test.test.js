import { mkdtemp, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { test as command } from '../../src/cli/commands/test.ts';
import { formatLink, parseLink } from '../../src/index.ts';
import { startOrigin } from '../upstreams/core-matrix/node-servers.js';
import { freeEndpoint } from '../upstreams/core-matrix/processes.js';
import { startServers } from '../upstreams/core-matrix/servers.js';
import { coreBinary } from '../lab/binaries.js';

const origin = await startOrigin();
const servers = await startServers(['vmess, ws', 'vless, tcp, REALITY, vision', 'tuic']);
const folder = await mkdtemp(join(tmpdir(), 'exitpool-test-command-'));
afterAll(() => Promise.all([origin.stop(), servers.stop(), rm(folder, { recursive: true })]));

const working = Object.values(servers.upstreams).map(formatLink);
const dead = formatLink({ ...servers.upstreams['vmess, ws'], ...(await freeEndpoint()), name: 'dead' });
const file = async (name, text) => (await writeFile(join(folder, name), text), join(folder, name));
const profile = await file(
  'profile.yaml',
  JSON.stringify({
    upstreams: [dead],
    health: { url: origin.url },
    binaries: { xray: await coreBinary('xray'), 'sing-box': await coreBinary('sing-box') },
    install: { auto: false },
  }),
);

async function run(source, options) {
  const printed = { stdout: '', stderr: '' };
  for (const name of Object.keys(printed)) {
    vi.spyOn(process[name], 'write').mockImplementation((text) => (printed[name] += text));
  }
  onTestFinished(() => vi.restoreAllMocks());
  const status = await command(source, { profile, ...options });
  return { status, ...printed };
}

test('reports every upstream, fastest first, and writes the working links for their owner only', async () => {
  const out = join(folder, 'working.txt');
  const source = await file('links.txt', [dead, 'vless://broken', ...working].join('\r\n'));
  const { status, stdout, stderr } = await run(source, { json: true, out });
  const { results } = JSON.parse(stdout);
  expect(status).toBe(0);
  expect(results.map(({ ok }) => ok)).toEqual([true, true, true, false]);
  const latencies = results.slice(0, 3).map((result) => result.latency_ms);
  expect(latencies).toEqual(latencies.toSorted((a, b) => a - b));
  expect(results[3]).toMatchObject({ name: 'dead', latency_ms: null, error: 'the server refused the connection' });
  expect(stderr).toContain('line 2: ');
  expect(stdout + stderr).not.toContain(servers.upstreams.tuic.uuid);
  const written = (await readFile(out, 'utf8')).trim().split('\n');
  expect(written.map((link) => parseLink(link).name)).toEqual(results.slice(0, 3).map(({ name }) => name));
  expect((await stat(out)).mode & 0o777).toBe(0o600);
});

test('fails and keeps the old list when nothing works', async () => {
  const out = await file('kept.txt', 'an earlier list');
  const { status, stdout } = await run(dead, { out });
  expect(status).toBe(1);
  expect(stdout).toMatch(/dead +vmess +xray +the server refused the connection\n\n0 of 1 upstream working/);
  expect(await readFile(out, 'utf8')).toBe('an earlier list');
});

test.each([{ url: 'ftp://127.0.0.1' }, { timeout: 'soon' }, { concurrency: '0' }, { out: folder }])(
  'refuses %o',
  async (options) => {
    const message = expect.stringContaining(`--${Object.keys(options)[0]}`);
    await expect(run(dead, options)).rejects.toMatchObject({ code: 'bad_input', message });
  },
);

test('a profile that was named has to exist', async () => {
  const options = { profile: join(folder, 'missing.yaml'), profileNamed: true, url: origin.url };
  await expect(run(dead, options)).rejects.toThrow(/missing.yaml: there is no such file/);
});
