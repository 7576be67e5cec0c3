/** Three replicas from `generate --target kubernetes`, under load throughout. Each test goes on from the one before. */
import { execa } from 'execa';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { programOnPath } from '../../lab/binaries.js';
import { basicAuth, LAB_HOST, request, ROOT, slowDownload, startLab, until } from '../../lab/index.js';
import { buildImage } from '../image/build.js';
import { isReady, startKubernetes } from './harness.js';
import { download, startLoad } from './load.js';
import { ctr } from './node.js';

const SESSIONS = 100;
const QUOTA = 30_000_000;
/** For each replica, as docs/replicas.md states it. */
const MARGIN = 64 * 1024;
const PASSWORD = 'a-password';
const ADMIN = { user: 'admin', password: 'admin-password' };
const PATIENTLY = { timeoutMs: 180_000, everyMs: 500 };

let lab, kubernetes, service, load;

beforeAll(async () => {
  const images = [await buildImage(), 'redis:7.2.16-alpine'];
  lab = await startLab();
  kubernetes = lab.own(await startKubernetes({ images }));
});
// Without the first test's pods, the others would only wait in vain.
beforeEach(({ task, skip }) => skip(!load && task !== task.file.tasks[0]));
afterEach(async ({ task }) => {
  if (task.result.state !== 'fail') return;
  const logs = ['logs', '--selector=app.kubernetes.io/name', '--prefix', '--tail=40', '--ignore-errors'];
  for (const args of [['get', 'pods'], logs]) console.log(await kubernetes.kubectl(args, { reject: false }));
});
afterAll(async () => {
  await load?.stop();
  await lab?.close();
});

const proxyAt = (host, user = 'bot') => ({ type: 'socks', host, port: 1080, user, password: PASSWORD });
const podsOf = async (name) =>
  (await kubernetes.get(`namespaces/default/pods?labelSelector=app.kubernetes.io/name=${name}`)).items;
const addressOf = async (name) => (await kubernetes.get(`namespaces/default/services/${name}`)).spec.clusterIP;

async function api(host, path) {
  const { text } = await request(undefined, `http://${host}:8080${path}`, {
    headers: { authorization: basicAuth(ADMIN) },
  });
  return JSON.parse(text);
}

const userAt = async (host, name) => (await api(host, '/api/users')).find((user) => user.name === name);

/** Waits until there are just so many pods, all ready and none of them among `old`. */
function settled(count, { name = 'exitpool', old = [] } = {}) {
  const isNew = ({ metadata }) => !old.some((pod) => pod.metadata.uid === metadata.uid);
  const check = async () => {
    const pods = await podsOf(name);
    return pods.length === count && pods.every((pod) => isReady(pod) && isNew(pod)) && pods;
  };
  return until(check, { ...PATIENTLY, what: `${count} ready pods of ${name}` });
}

/** The connections that failed from the start of `change` until every session has come again. */
async function failuresThrough(change) {
  const first = load.count;
  await change();
  const last = load.count;
  await until(() => load.count >= last + SESSIONS, PATIENTLY);
  return load.failuresSince(first);
}

/** No process gets a last word, as when the machine fails. */
async function kill({ metadata, status }) {
  await ctr(['tasks', 'kill', '--all', '--signal=SIGKILL', status.containerStatuses[0].containerID.split('//')[1]]);
  await kubernetes.kubectl(['delete', 'pod', metadata.name, '--force', '--grace-period=0']);
}

async function isBehindService({ status }) {
  const { stdout } = await execa(programOnPath('nft'), ['list', 'table', 'ip', 'kube-proxy']);
  return stdout.includes(`${status.podIP}:1080`);
}

test('kubectl apply -k carries traffic through the Service', async () => {
  const crowd = await lab.addCrowd(30);
  lab.origin.routes.set('/subscription', (_, response) => response.end(crowd.links().join('\n')));
  const profile = {
    admin: ADMIN,
    subscriptions: [{ url: lab.origin.url('/subscription', LAB_HOST) }],
    pools: { default: { exits: 'all' } },
    // A proxy that a starved machine takes for dead would lose its sessions.
    health: { url: lab.origin.url('/generate_204'), timeout: '20s' },
    speedTest: false,
    users: [
      { name: 'bot', password: PASSWORD },
      { name: 'reader', password: PASSWORD },
      { name: 'capped', password: PASSWORD, quota: '30MB' },
    ],
  };
  const [path, dir] = [join(lab.folder, 'profile.yaml'), join(lab.folder, 'state')];
  await writeFile(path, stringify(profile));
  const generate = ['generate', '--target', 'kubernetes', '--profile', path, '--dir', dir];
  await execa(process.execPath, [join(ROOT, 'dist/cli/main.js'), ...generate]);
  await kubernetes.kubectl(['apply', '-k', join(dir, 'kubernetes')]);
  const pods = await settled(3);
  for (const pod of pods) await until(() => isBehindService(pod), PATIENTLY);

  service = await addressOf('exitpool');
  load = startLoad(lab, proxyAt(service), { sessions: SESSIONS, size: 20_000 });
  expect(await failuresThrough(() => {})).toEqual([]);
  expect((await userAt(await addressOf('exitpool-admin'), 'bot')).status).toBe('active');
  expect(await kubernetes.kubectl(['exec', 'deployment/exitpool', '--', 'exitpool', 'status'])).toContain('default');
});

test('a rolling update fails no new connection, and the new pods fetch no subscription', async () => {
  const [old, fetches] = [await settled(3), lab.origin.hits('/subscription')];
  const failures = await failuresThrough(async () => {
    await kubernetes.kubectl(['rollout', 'restart', 'deployment/exitpool']);
    await settled(3, { old });
  });
  expect(failures).toEqual([]);
  expect(lab.origin.hits('/subscription')).toBe(fetches);
});

test('a killed pod loses only its own connections', async () => {
  const [victim, ...others] = await settled(3);
  const held = [];
  for (const { status } of [victim, ...others]) held.push(await slowDownload(lab, proxyAt(status.podIP, 'reader')));
  await kill(victim);
  // Until then the Service still sends it a share of the new connections.
  await until(async () => !(await isBehindService(victim)), PATIENTLY);
  expect(await failuresThrough(() => settled(3, { old: [victim] }))).toEqual([]);
  const outcomes = await Promise.all(held.map(({ finish }) => finish()));
  expect(outcomes).toEqual([expect.stringMatching(/^cut/), 'whole', 'whole']);
});

test('a quota that is used through all replicas is cut within its margin', async () => {
  const addresses = (await settled(3)).map(({ status }) => status.podIP);
  let moved = 0;
  async function useUp(host) {
    const proxy = proxyAt(host, 'capped');
    while (moved < 3 * QUOTA) await download(lab, proxy, 1_000_000, (bytes) => (moved += bytes));
  }
  await Promise.allSettled(addresses.map(useUp));
  console.log(`A quota of ${QUOTA} bytes was cut at ${moved}`);
  for (const host of addresses)
    await until(async () => (await userAt(host, 'capped')).status === 'over_quota', PATIENTLY);
  expect(moved).toBeGreaterThan(QUOTA * 0.9);
  expect(moved).toBeLessThanOrEqual(QUOTA + addresses.length * MARGIN);
});

test('a killed Redis loses no connection', async () => {
  const [redis] = await podsOf('exitpool-redis');
  const held = await slowDownload(lab, proxyAt(service, 'reader'));
  const failures = await failuresThrough(async () => {
    await kill(redis);
    await settled(1, { name: 'exitpool-redis', old: [redis] });
  });
  expect(failures).toEqual([]);
  expect(await held.finish()).toBe('whole');
});

test('a scale-down fails no new connection, and lets open ones end', async () => {
  const pods = await settled(3);
  const held = await Promise.all(pods.map(({ status }) => slowDownload(lab, proxyAt(status.podIP, 'reader'))));
  const failures = await failuresThrough(async () => {
    await kubernetes.kubectl(['scale', 'deployment/exitpool', '--replicas=1']);
    await until(async () => (await podsOf('exitpool')).filter(isReady).length === 1, PATIENTLY);
    expect(await Promise.all(held.map(({ finish }) => finish()))).toEqual(['whole', 'whole', 'whole']);
    await settled(1);
  });
  expect(failures).toEqual([]);
});

test('every session has kept its address through all of that', async () => {
  await load.stop();
  expect(load.carriers.map(({ size }) => size)).toEqual(Array(SESSIONS).fill(1));
  expect(new Set(load.carriers.flatMap((carriers) => [...carriers])).size).toBeGreaterThan(10);
});

test('counted usage is within 1% of the truth', async () => {
  const [{ status }] = await settled(1);
  const error = async () => (await userAt(status.podIP, 'bot')).used_bytes / load.bytes - 1;
  await expect.poll(async () => Math.abs(await error()), { timeout: 30_000, interval: 500 }).toBeLessThan(0.01);
  console.log(
    `${load.count} connections, ${load.perSecond.toFixed(1)} a second, moved ${load.bytes} bytes, counted ${(100 * (await error())).toFixed(3)}% off`,
  );
});
