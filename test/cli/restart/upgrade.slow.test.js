/** `exitpool restart` between versions that really differ, and to versions that do not start. */
import { cp, link, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { builtRelease, install, whyNoRelease } from '../../cluster/upgrade-release.js';
import {
  carrier,
  freePort,
  newConnections,
  prepareCluster,
  ROOT,
  slowDownload,
  startLab,
  startPhone,
} from '../../lab/index.js';
import { processesNaming } from '../../lab/processes.js';
import { buildVersion, installOver, supervisorsOf } from './copies.js';

const MAIN = 'dist/cli/main.js';
const GATEWAY = 'dist/gateway/main.cjs';

let lab, first, second, converting, older;
beforeAll(async () => {
  lab = await startLab({ upstreams: 2 });
  first = await buildVersion(lab, '1.0.0');
  second = await buildVersion(lab, '2.0.0', {
    'src/upstreams/cores/inbounds.ts': ["tag, protocol: 'dokodemo-door',", "$& allocate: { strategy: 'always' },"],
    'src/upstreams/cores/exit-config.ts': ['uplinkOnly: 1', 'uplinkOnly: 2'],
    'src/cluster/share-core/config.ts': ['log: V2RAY_LOG', "log: { ...V2RAY_LOG, loglevel: 'error' }"],
    'src/config/gateway-plan.ts': [/PLAN_VERSION = \d+/, '$&00'],
    'templates/haproxy.cfg.hbs': ['retries 3', 'retries 4'],
  });
  converting = await buildVersion(lab, '3.0.0', {
    'src/cluster/deploy/intent-file.ts': [
      "writeVersioned(storedFile(dir, 'intent.json', storedIntentSchema)",
      "writeVersioned({ ...storedFile(dir, 'intent.json', storedIntentSchema), version: 99 }",
    ],
  });
  older = await buildVersion(lab, '0.9.0', {
    'src/supervisor/store/store.ts': [/STORE_FORMAT = \d+/, 'STORE_FORMAT = 0'],
  });
});
afterAll(() => lab.close());

async function started({ onTestFinished }, profile, source = first) {
  const cluster = await prepareCluster(lab, { profile });
  onTestFinished(cluster.close);
  cluster.code = join(cluster.dir, '../code');
  await installOver(cluster.code, source);
  await cluster.start();
  return cluster;
}

const versionOf = async (cluster) => /build_info\{version="([^"]+)"/.exec((await cluster.admin('/metrics')).text)?.[1];
const idsOf = async (cluster) => (await cluster.nodes()).map(({ id }) => id);
const servingBesides = async (cluster, ids) =>
  (await cluster.nodes()).filter(({ id, status }) => !ids.includes(id) && /running|standby/.test(status)).length;
const restartInPlace = (cluster) => cluster.api('POST', '/api/restart');

test.concurrent('one that hangs is given up, and meanwhile a second restart is refused', async (context) => {
  const cluster = await started(context);
  await installOver(cluster.code, first, { [MAIN]: 'setInterval(() => {}, 1000)' });
  const hanging = restartInPlace(cluster);
  await cluster.until(async () => (await supervisorsOf(cluster)).children.length === 1);
  expect((await restartInPlace(cluster)).status).toBe(409);
  expect((await hanging).body.error.message).toMatch(/1\.0\.0 serves on.*it hung/);
  expect((await supervisorsOf(cluster)).children).toEqual([]);
  expect(await versionOf(cluster)).toBe('1.0.0');
});

test.concurrent('whatever keeps a new version from starting, the old serves on without its files', async (context) => {
  const cluster = await started(context);
  const [download, traffic] = [await slowDownload(lab, cluster.socks), newConnections(lab, cluster.socks)];
  const profile = await readFile(cluster.profilePath, 'utf8');
  const failures = [
    [/SyntaxError/, () => installOver(cluster.code, converting, { [MAIN]: 'let let' })],
    [/no such luck/, () => installOver(cluster.code, converting, { [MAIN]: 'throw new Error("no such luck")' })],
    [/Cannot find module/, () => rm(join(cluster.code, 'dist'), { recursive: true })],
    [/store\.jsonl was written by a newer/, () => installOver(cluster.code, older)],
    [/HAProxy refused/, () => installOver(cluster.code, first, { 'templates/haproxy.cfg.hbs': 'nonsense\n' })],
    // By then it has written the state in a format of its own.
    [/gateway/, () => installOver(cluster.code, converting, { [GATEWAY]: 'process.exit(3)' })],
    [/profile\.yaml:\d+.*nonsense/, () => writeFile(cluster.profilePath, `${profile}nonsense: 1\n`)],
    [/in use by another/, () => cluster.writeProfile({ listen: { socks: lab.origin.ports.http } })],
  ];
  // First while the supervisor is in `up` itself, and then while it is a child.
  for (const round of [0, 1]) {
    const [ids, { children }] = [await idsOf(cluster), await supervisorsOf(cluster)];
    expect(children).toHaveLength(round);
    for (const [cause, breakIt] of failures) {
      await breakIt();
      expect((await restartInPlace(cluster)).body.error.message).toMatch(cause);
      expect([await idsOf(cluster), (await supervisorsOf(cluster)).children]).toEqual([ids, children]);
    }
    expect(await cluster.cli('restart')).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('serves on') });
    expect(await versionOf(cluster)).toBe('1.0.0');
    for (const path of ['/', '/api/openapi.json']) expect((await cluster.admin(path)).status).toBe(200);
    await cluster.writeProfile({});
    await installOver(cluster.code, first);
    expect((await cluster.cli('restart')).exitCode).toBe(0);
  }
  expect([await download.finish(), await traffic.stop()]).toEqual(['whole', []]);
});

test('a version that configures everything otherwise renews the exits, and cuts nothing', async (context) => {
  const cluster = await started(context, {
    listen: { share: await freePort() },
    share: { host: '127.0.0.1' },
    users: [{ name: 'ann', password: 'secret' }],
  });
  const phone = await startPhone(lab, JSON.parse((await cluster.cli('users', 'link', 'ann', '--json')).stdout).link);
  context.onTestFinished(phone.close);
  const proxy = { ...cluster.socks, user: 'ann', password: 'secret' };
  const [ids, { haproxy, share }] = [await idsOf(cluster), await cluster.processes()];
  expect((await cluster.cli('pin', ids[0])).exitCode).toBe(0);
  const downloads = [await slowDownload(lab, proxy), await slowDownload(lab, phone)];
  const traffic = newConnections(lab, proxy);

  await installOver(cluster.code, second);
  const { stdout } = await cluster.cli('restart');
  expect(stdout).toContain(`Restarted from 1.0.0 to 2.0.0, which runs from ${cluster.code}.`);
  expect(stdout).toMatch(/still carries \d+ connections.*2 exits.*share runs as it was started/s);
  await cluster.until(async () => (await servingBesides(cluster, ids)) === 2);
  expect(await readFile(join(cluster.stateDir, 'haproxy/haproxy.cfg'), 'utf8')).toContain('retries 4');
  // Exits that drain on their old config must outlast another restart too.
  expect((await cluster.cli('restart')).exitCode).toBe(0);
  expect(await cluster.processes()).toMatchObject({ haproxy, share });
  expect(await Promise.all(downloads.map(({ finish }) => finish()))).toEqual(['whole', 'whole']);
  expect(await traffic.stop()).toEqual([]);

  await cluster.cli('reload');
  await cluster.until(async () => (await cluster.processes()).share !== share && carrier(phone, lab.origin.url()));
});

test('it renews the exits of a shared core too', async (context) => {
  const crowd = await lab.addCrowd(40);
  const cluster = await started(context, { upstreams: crowd.links(), pools: { default: { exits: 'all' } } });
  await cluster.ready({ exits: 40 });
  const [ids, { 'core-1': core }] = [await idsOf(cluster), await cluster.processes()];
  const [download, traffic] = [await slowDownload(lab, cluster.socks), newConnections(lab, cluster.socks)];
  await installOver(cluster.code, second);
  expect((await cluster.cli('restart')).stdout).toContain('40 exits');
  await cluster.until(async () => (await servingBesides(cluster, ids)) === 40, { timeoutMs: 90_000 });
  expect((await cluster.processes())['core-1']).toBe(core ?? 'a shared core');
  expect([await download.finish(), await traffic.stop()]).toEqual(['whole', []]);
});

test('it moves to the copy and the Node that ran the command, with the options of `up`', async (context) => {
  const cluster = await prepareCluster(lab, { profile: { upstreams: undefined, admin: { password: '${WORD}' } } });
  const from = lab.links().flatMap((link) => ['--from', link]);
  const places = ['--profile', cluster.profilePath, '--dir', cluster.dir];
  const up = execa(process.execPath, [join(first, MAIN), 'up', ...from, ...places], {
    env: { WORD: cluster.login.password },
    reject: false,
  });
  context.onTestFinished(async () => void (up.kill(), await up));
  await cluster.until(() => carrier(cluster.socks, lab.origin.url()).then((number) => number && cluster.nodes()));
  const download = await slowDownload(lab, cluster.socks);
  const node = join(lab.folder, 'node');
  await link(process.execPath, node).catch(() => cp(process.execPath, node));
  const { stdout } = await execa(node, [join(ROOT, MAIN), 'restart', ...places]);
  expect(stdout).toContain(`which runs from ${join(ROOT, '.')}`.replace(/\/$/, ''));
  expect(stdout).toContain(`The old one ran from ${first}`);
  const programs = (await processesNaming(node)).map(({ command }) => command);
  expect(programs).toEqual(expect.arrayContaining(['take-over', GATEWAY].map((word) => expect.stringContaining(word))));
  expect((await cluster.api('POST', '/api/reload')).body).toMatchObject({ upstreams: 2, removed: 0 });
  expect(await download.finish()).toBe('whole');
});

test('it takes a profile whose pools and ports have changed', async (context) => {
  const cluster = await started(context, { pools: { other: { exits: 1 } } });
  const download = await slowDownload(lab, cluster.socks);
  const moved = { ...cluster.http, port: await freePort() };
  await cluster.writeProfile({ listen: { http: moved.port }, pools: { third: { exits: 1 } } });
  expect(await cluster.cli('restart')).toMatchObject({ exitCode: 0 });
  expect(await carrier(moved, lab.origin.url())).toBeDefined();
  await cluster.until(async () => (await cluster.nodes()).some(({ pool }) => pool === 'third'));
  expect(await download.finish()).toBe('whole');
});

test("a later supervisor's crash is that of `up`, and the other way round", async (context) => {
  const cluster = await started(context);
  const download = await slowDownload(lab, cluster.socks);
  for (const victim of ['children', 'up']) {
    expect((await restartInPlace(cluster)).status).toBe(200);
    process.kill((await supervisorsOf(cluster))[victim][0], 'SIGKILL');
    await cluster.until(cluster.hasEnded);
    expect((await cluster.stop()).signal).toBe('SIGKILL');
    await expect.poll(() => supervisorsOf(cluster), { timeout: 30_000 }).toEqual({ up: [], children: [] });
    await cluster.start();
  }
  expect(await download.finish()).toBe('whole');
});

test.for([0, 1])('a stop in the middle of a restart leaves nothing, after %i before it', async (earlier, context) => {
  const cluster = await started(context);
  if (earlier) expect((await restartInPlace(cluster)).status).toBe(200);
  await installOver(cluster.code, first, { [GATEWAY]: 'setInterval(() => {}, 1000)' });
  const gateways = async () => (await processesNaming(join(cluster.code, GATEWAY))).length;
  await cluster.until(async () => (await gateways()) === 1);
  const restart = cluster.cli('restart');
  await cluster.until(async () => (await gateways()) === 2);
  expect((await cluster.stop()).exitCode).toBe(0);
  expect(await restart).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('stopped during the restart') });
  expect(await processesNaming(cluster.dir)).toEqual([]);
});

test('the last release is left as it is, with advice', async (context) => {
  const absence = await whyNoRelease();
  context.skip(absence !== undefined, absence);
  const cluster = await prepareCluster(lab, { profile: { pools: undefined } });
  context.onTestFinished(cluster.close);
  cluster.code = join(lab.folder, 'release');
  await install(await builtRelease(), cluster.code);
  await cluster.start();
  cluster.code = ROOT;
  expect(await cluster.cli('restart')).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('Stop it and') });
  expect(await carrier(cluster.socks, lab.origin.url())).toBeDefined();
});
