/** Our own processes hang and traffic comes back, whichever runtime runs them. */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { carrier, freePort, readToEnd, startCluster, startLab, startPhone, tunnel } from '../lab/index.js';
import { ask } from './supervision.js';

/** The promise is 10 s. The rest is for a machine that runs other tests too. */
const RECOVERY_MS = 20_000;

/** One exit with no spare, and every way in behind a password or a list of addresses. */
export async function startWatched(world, runtime, options) {
  const lab = (world.lab = await startLab({ upstreams: 1 }));
  const tv = { type: 'http', host: '127.0.0.1', port: await freePort() };
  const profile = {
    listen: { share: await freePort(), allow: ['192.0.2.0/24'] },
    share: { host: '127.0.0.1' },
    users: [
      { name: 'ann', password: 'secret' },
      { name: 'tv', port: tv.port, allow: ['127.0.0.1'] },
    ],
    accessLog: true,
    install: { auto: false },
  };
  const cluster = (world.cluster = await startCluster(lab, { runtime, profile, ...options }));
  const phone = lab.own(await startPhone(lab, (await ask(cluster, 'GET', '/api/users/ann/link')).link));
  world.ways = { ann: { ...cluster.socks, user: 'ann', password: 'secret' }, tv, phone };
  world.forwarders = runtime === 'compose' ? [`port-${tv.port}`] : [];
}

function everyWayServes({ lab, cluster, ways }) {
  const reach = (proxy) => carrier(proxy, lab.origin.url(), { timeoutMs: 1000 });
  return cluster.until(async () => (await Promise.all(Object.values(ways).map(reach))).every(Boolean), {
    timeoutMs: RECOVERY_MS,
  });
}

/** After `hang`, exactly these processes are replaced, each is named in the timeline and the log, and traffic flows. */
export async function expectReplaced(world, names, hang) {
  const { cluster } = world;
  await everyWayServes(world);
  const before = await cluster.processes();
  await hang(before);
  const since = Date.now();
  await everyWayServes(world);
  const after = await cluster.processes();
  expect(
    Object.keys(before)
      .filter((name) => after[name] !== before[name])
      .sort(),
  ).toEqual(names.toSorted());
  const { events } = await ask(cluster, 'GET', '/api/timeline');
  const told = events.filter(({ at, level }) => level === 'warn' && Date.parse(at) >= since);
  const log = await cluster.log();
  const { verdict } = await ask(cluster, 'GET', '/api/status');
  for (const name of names) expect(verdict.text).toMatch(new RegExp(`${name}[^.;]* hung`));
  for (const name of names) expect(log).toContain(told.find(({ message }) => message.includes(name)).message);
}

const ps = async (...args) => (await execa('ps', args.map(String))).stdout.trim();
export const workerOf = async (master) => parseInt(await ps('-o', 'pid=', '--ppid', master));
const freeze = (...pids) => pids.forEach((pid) => process.kill(pid, 'SIGSTOP'));

export function hangsSuite(world) {
  test("probes are nobody's connections, and open no way past the login", async () => {
    const { cluster } = world;
    const probes = async () =>
      Number(/^exitpool.responder,FRONTEND(?:,[^,]*){5},(\d+)/m.exec((await cluster.admin('/haproxy;csv')).text)[1]);
    await cluster.until(async () => (await probes()) >= 4);
    expect((await ask(cluster, 'GET', '/api/connections')).connections).toEqual([]);
    expect((await ask(cluster, 'GET', '/api/users')).map(({ used_bytes }) => used_bytes)).toEqual([0, 0]);
    expect(await readFile(join(cluster.stateDir, 'access/access.log'), 'utf8').catch(() => '')).toBe('');

    const { liveness } = JSON.parse(await readFile(join(cluster.stateDir, 'gateway/plan.json'), 'utf8'));
    const socket = await tunnel(cluster.http, { host: liveness.host, port: 80 });
    socket.write(`GET ${world.lab.origin.url()} HTTP/1.0\r\n\r\n`);
    expect(String(await readToEnd(socket))).toMatch(/^HTTP\/1.\d 204/);
    for (const host of ['exitpool.internal', `${'0'.repeat(32)}.exitpool.internal`])
      await expect(tunnel(cluster.http, { host, port: 80 })).rejects.toThrow(/407/);
  });

  test('a frozen gateway and a frozen HAProxy are both replaced', () =>
    expectReplaced(world, ['gateway', 'haproxy'], async ({ haproxy }) => {
      await world.cluster.kill('gateway', 'SIGSTOP');
      freeze(await workerOf(haproxy), haproxy);
    }));

  test("HAProxy's frozen worker is replaced, and the gateway that waits for it is not", () =>
    expectReplaced(world, ['haproxy'], async ({ haproxy }) => freeze(await workerOf(haproxy))));

  test("the only exit's core, the share core and a forwarder are replaced, and HAProxy's master is woken", async () => {
    const names = ['exit-1', 'share', ...world.forwarders];
    await expectReplaced(world, names, async (pids) => {
      freeze(pids.haproxy, pids['exit-1'], pids.share);
      for (const name of world.forwarders) freeze(await workerOf(pids[name]));
    });
    const { haproxy } = await world.cluster.processes();
    await world.cluster.until(async () => !(await ps('-o', 'stat=', '-p', haproxy)).startsWith('T'));
    expect((await world.cluster.processes()).haproxy).toBe(haproxy);
  });
}
