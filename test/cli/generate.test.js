import { once } from 'node:events';
import { appendFile, mkdir, readdir, readFile, stat, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { checkHaproxyConfig } from '../../src/cluster/haproxy/check.ts';
import { filesIn, scratch } from '../lib/scratch.js';
import { selfSigned, webServer } from '../lib/web-server.js';
import { cli, LINKS, writeProfile } from './cli.js';
import { programOnPath } from '../lab/binaries.js';
import { freePort } from '../lab/index.js';

async function generated(settings, name = 'plain') {
  const folder = join(await scratch(), name);
  await writeProfile(folder, settings);
  const run = await cli(folder, 'generate', '--json');
  expect(run.exitCode, run.stderr).toBe(0);
  const dir = join(folder, 'state');
  return { folder, dir, run, result: JSON.parse(run.stdout), files: await filesIn(dir) };
}

const servicesIn = async (folder) => parse(await readFile(join(folder, 'state/docker-compose.yml'), 'utf8')).services;
const texts = (files) => Object.entries(files).map(([path, { text }]) => [path, text]);

test('a second run gives the same files and login, and another folder other secrets', async () => {
  const [first, other] = await Promise.all([generated(), generated()]);
  expect(first.result).toMatchObject({ upstreams: 2, exits: 2 });
  expect(JSON.parse((await cli(first.folder, 'generate', '--json')).stdout)).toEqual(first.result);
  const again = await filesIn(first.dir);
  expect(texts(again)).toEqual(texts(first.files));
  expect(again['secrets.json']).toEqual(first.files['secrets.json']);
  expect(other.result.admin.password).not.toBe(first.result.admin.password);
});

test('nothing is open to other users', async () => {
  const { dir, files } = await generated();
  expect(Object.keys(files)).toEqual(expect.arrayContaining(['docker-compose.yml', 'haproxy/haproxy.cfg']));
  for (const path of ['.', ...(await readdir(dir, { recursive: true }))])
    expect((await stat(join(dir, path))).mode & 0o077, path).toBe(0);
});

test('a bad profile gives status 2 and changes no file', async () => {
  const { folder, dir, files } = await generated();
  const path = join(folder, 'profile.yaml');
  await appendFile(path, 'admin:\n  pasword: hunter2\n');
  const message = `${path}:9: admin.pasword: unknown key. Did you mean "password"?`;
  for (const command of ['generate', 'check', 'up']) {
    const { exitCode, stdout, stderr } = await cli(folder, command, '--json');
    expect([exitCode, stderr]).toEqual([2, `exitpool: ${message}`]);
    expect(JSON.parse(stdout)).toEqual({ error: { code: 'bad_input', message } });
  }
  await writeFile(path, 'upstreams: [trojan://hunter2@a.test:99999]');
  const { exitCode, stderr } = await cli(folder, 'generate');
  expect([exitCode, stderr]).toEqual([2, expect.stringContaining(`No upstream can be used.\n${path}:1: `)]);
  expect(stderr).not.toContain('hunter2');
  expect(await filesIn(dir)).toEqual(files);
});

test('odd names, passwords, health URLs and folders stay text', async () => {
  const odd = `ODD $HOME "a" 'b' \\ #c {{d}}: e\n  f`;
  const { dir, files, run } = await generated(
    {
      admin: { password: odd },
      upstreams: [{ link: `trojan://${encodeURIComponent(odd.replace('\n', ''))}@a.test:443`, name: odd }],
      health: { url: `http://health.test/it's "$HOME" %s?a=\\'b'\n c` },
    },
    odd,
  );
  expect(run.stdout + run.stderr).not.toContain('"password":"ODD');

  const haproxy = files['haproxy/haproxy.cfg'].text;
  expect(haproxy).not.toContain('ODD');
  expect(haproxy).toContain(String.raw`uri '/it%27s%20%22$HOME%22%20%s?a=\%27b%27%20c' `);
  const complaint = await checkHaproxyConfig({ path: programOnPath('haproxy') }, join(dir, 'haproxy/haproxy.cfg'));
  expect(complaint).toBeUndefined();

  const [outbound] = JSON.parse(files['exits/exit-1/v2ray.json'].text).outbounds;
  expect(outbound.settings.servers[0].password).toBe(odd.replace('\n', ''));
  expect(JSON.parse(files['admin.json'].text).password).toBe(odd);
  const { services } = parse(files['docker-compose.yml'].text, { merge: true });
  expect(services.redis.volumes[0].source).toBe(join(dir, 'redis').split('$').join('$$'));
});

test('the next command can be pasted into a shell', async () => {
  const { result } = await generated({}, "it's");
  expect(result.next).toContain(String.raw`/it'\''s/state/docker-compose.yml' up`);
});

test("a removed server's credentials leave the folder", async () => {
  const { folder, dir, files } = await generated({ upstreams: [...LINKS, 'trojan://gone-password@c.test:443'] });
  expect(JSON.stringify(files)).toContain('gone-password');
  await writeProfile(folder);
  await cli(folder, 'generate');
  expect(JSON.stringify(await filesIn(dir))).not.toContain('gone-password');
});

/** Stands in for an engine, on the socket that `cli` names. It has these cores' images, and no container. */
async function startEngine(folder, cores) {
  const server = createServer(({ url }, response) => {
    const isThere = url.includes('/containers/') || cores.some((core) => url.includes(`/${core}`));
    response.writeHead(isThere ? 200 : 404, { 'content-type': 'application/json' }).end('[]');
  });
  await once(server.listen(join(folder, 'no-engine.sock')), 'listening');
  onTestFinished(() => void server.close());
}

const PLAIN = 'vless://00000000-0000-4000-8000-000000000001@a.test:443?security=tls#plain';
const VISION = 'vless://00000000-0000-4000-8000-000000000001@b.test:443?security=tls&flow=xtls-rprx-vision#vision';

test.each([
  { has: undefined, upstreams: [PLAIN], exits: ['v2ray'], pulled: ['v2ray'] },
  { has: [], upstreams: [PLAIN, VISION], exits: ['v2ray', 'xray'], share: 'xray', pulled: ['v2ray', 'xray'] },
  { has: ['v2ray'], upstreams: [PLAIN, VISION], exits: ['v2ray'], share: 'v2ray', pulled: ['v2ray'] },
  { has: ['v2ray'], upstreams: [VISION], exits: ['xray'], pulled: ['xray'] },
  { has: ['v2ray', 'xray'], upstreams: [PLAIN], exits: ['xray'], share: 'xray', pulled: ['xray'] },
])('an engine with the images $has gets exits on $exits', async ({ has, upstreams, exits, share, pulled }) => {
  const folder = await scratch();
  await writeProfile(folder, {
    upstreams,
    ...(share && { listen: { admin: await freePort(), share: await freePort() } }),
  });
  if (has) await startEngine(folder, has);
  expect((await cli(folder, 'generate')).exitCode).toBe(0);
  const services = Object.entries(await servicesIn(folder));
  const cores = (isWanted) =>
    services
      .flatMap(([name, { image, scale }]) => (isWanted(name, scale) && /v2ray|xray|sing-box/.exec(image)?.[0]) || [])
      .sort();
  expect(cores((name, scale) => name.startsWith('exit-') && scale !== 0)).toEqual(exits);
  expect(cores((name) => name === 'share')[0]).toBe(share);
  expect([...new Set(cores(() => true))]).toEqual(pulled);
});

test('with no engine to ask, the folder tells which services of the release Compose must remove', async () => {
  const { folder, dir } = await generated();
  for (const name of ['entry', 'entry-4', 'relay', 'ports']) await mkdir(join(dir, name));
  await cli(folder, 'generate');
  const gone = { scale: 0 };
  expect(await servicesIn(folder)).toMatchObject({ entry: gone, 'entry-4': gone, relay: gone, ports: gone });
});

test("the supervisor's container can read a subscription's certificate", async () => {
  const [elsewhere, tls] = [await scratch(), await selfSigned()];
  await writeFile(join(elsewhere, 'panel.pem'), tls.cert);
  const { url } = await webServer((_request, response) => response.end(LINKS[0]), tls);
  const { folder } = await generated({ subscriptions: [{ url, certificate: join(elsewhere, 'panel.pem') }] });
  expect((await servicesIn(folder)).supervisor.volumes.map(({ source }) => source)).toContain(elsewhere);
});
