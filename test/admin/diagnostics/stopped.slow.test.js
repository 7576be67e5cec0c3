import dns from 'dns-packet';
import { existsSync } from 'node:fs';
import { mkdir, readdir, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { writeVersioned } from '../../../src/lib/versioned-file.ts';
import { adminFile } from '../../../src/cluster/deploy/credentials.ts';
import { prepareCluster, serve, startLab } from '../../lab/index.js';
import { carrierOf } from '../../lab/origin.js';
import { ANYTLS_LINK, at, bareMachine, diagnose, healthPage, withWrongSecret } from './faulty-lab.js';

let lab;
beforeAll(async () => (lab = await startLab({ upstreams: ['vmess', 'trojan', 'shadowsocks'], faults: true })));
afterEach(() => lab.upstreams.forEach(({ fault }) => fault.heal()));
afterAll(() => lab.close());

const prepare = (profile, env) => prepareCluster(lab, { profile: { health: healthPage(lab).health, ...profile }, env });
const doctor = async (profile, ...args) => diagnose(lab, await prepare(profile), ...args);

test('finds no fault where there is none, and leaves no trace', async () => {
  const cluster = await prepare();
  const { cause, checks } = await diagnose(lab, cluster, at(lab, '/who?token=hunter2'));
  expect(cause).toBeNull();
  expect(checks.filter(({ name, result }) => name.startsWith('site via') && result === 'ok')).toHaveLength(3);
  expect(existsSync(cluster.dir)).toBe(false);

  await mkdir(cluster.dir);
  await writeFile(join(cluster.dir, 'admin.json'), 'damaged');
  expect((await cluster.cli('doctor')).stdout).toContain('No fault found.');
  expect(await readdir(cluster.dir)).toEqual(['admin.json']);
  expect((await cluster.cli('doctor', 'ftp://127.0.0.1/')).exitCode).toBe(2);
});

test('a busy port, whose holder answers where the last cluster did', async () => {
  const { host, port } = lab.own(await serve(createServer((_, response) => response.end('{}'))));
  const cluster = await prepare({ listen: { admin: port } });
  await writeVersioned(adminFile(cluster.dir), { endpoint: { host, port }, ...cluster.login });
  const found = await diagnose(lab, cluster);
  expect(found).toMatchObject({ code: 'busy_port', failed: ['ports'], fix: expect.stringContaining('listen.admin') });
});

test('a core whose path is wrong, or that may not be installed', async () => {
  const wrong = await doctor({ binaries: { v2ray: join(lab.folder, 'absent') } });
  expect(wrong).toMatchObject({ code: 'missing_core', fix: expect.stringContaining('binaries.v2ray') });

  const { programs, env } = await bareMachine(lab);
  const bare = await prepare({ ...programs, upstreams: [...lab.links(), ANYTLS_LINK] }, env);
  expect(await diagnose(lab, bare)).toMatchObject({
    code: 'missing_core',
    message: expect.stringContaining('sing-box'),
  });
});

test.each([0, 1, 2])('wrong credentials on the only upstream, of protocol %i, with no direct way', async (index) => {
  const page = healthPage(lab);
  page.answer = (response) => response.destroy();
  const found = await doctor({ health: page.health, upstreams: [withWrongSecret(lab.upstreams[index])] });
  expect(found.code).toBe('wrong_credentials');
});

test.each(['drop', 'reset'])('a dead uplink, by %s', async (death) => {
  const page = healthPage(lab);
  page.answer = (response) => response.destroy();
  for (const { fault } of lab.upstreams) fault[death]();
  const found = await doctor({ health: page.health });
  expect(found).toMatchObject({ code: 'dead_uplink', message: expect.stringContaining('the uplink is down') });
});

test('servers that all refuse, while the health URL answers directly', async () => {
  const found = await doctor({ upstreams: await lab.deadLinks(2) });
  expect(found).toMatchObject({ code: 'dead_uplink', message: expect.stringContaining('answers directly') });
});

test.each([
  ['lists servers that fail', 200, 'expire=1600000000', 'subscription_expired'],
  ['refuses', 403, 'expire=1600000000', 'subscription_expired'],
  ['says that the data is gone', 200, 'upload=1; download=9; total=10', 'subscription_used_up'],
])('a plan that has ended, whose provider %s', async (_, status, account, code) => {
  lab.origin.routes.set('/sub', (_, response) =>
    response.writeHead(status, { 'subscription-userinfo': account }).end(withWrongSecret(lab.upstreams[1])),
  );
  expect((await doctor({ upstreams: undefined }, '--from', at(lab, '/sub?token=hunter2'))).code).toBe(code);
});

test('a site that one upstream cannot get', async () => {
  lab.origin.routes.set('/picky', ({ socket }, response) =>
    response.writeHead(carrierOf(socket.remoteAddress) === 2 ? 451 : 200).end(),
  );
  expect(await doctor({}, at(lab, '/picky'))).toMatchObject({ code: 'site_blocked', failed: ['site via up-2'] });
});

test("a name that the profile's resolver does not know", async () => {
  const [known, unknown] = ['upstream.lab.test', 'gone.lab.test'];
  const { host, port, secret } = lab.upstreams[1];
  lab.origin.routes.set('/dns-query', (request, response) => {
    const { questions } = dns.decode(Buffer.from(request.url.split('dns=')[1], 'base64url'));
    const answers = questions.flatMap((each) =>
      each.name === known && each.type === 'A' ? { ...each, data: host } : [],
    );
    response.end(dns.encode({ type: 'response', answers }));
  });
  const upstreams = [known, unknown].map((name) => `trojan://${secret}@${name}:${port}#${name}`);
  const found = await doctor({ upstreams, dns: lab.origin.tlsUrl('/dns-query', '127.0.0.1') });
  expect(found).toMatchObject({ code: 'dns_failure', failed: ['dns', `upstream ${unknown}`] });
});

test('Docker matters once the folder is used with Compose', async () => {
  const cluster = await prepare({}, { DOCKER_HOST: `unix://${join(lab.folder, 'docker.sock')}` });
  expect((await cluster.cli('generate')).exitCode).toBe(0);
  expect(await diagnose(lab, cluster)).toMatchObject({ code: 'docker_unavailable', failed: ['docker'] });
});
