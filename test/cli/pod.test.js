/** What a pod does, with no Kubernetes around it. Loopback is private, so it stands for the cluster's network. */
import { mkdir, readFile, rename, rm, symlink, writeFile } from 'node:fs/promises';
import { Agent, get } from 'node:http';
import { dirname, join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import {
  carrier,
  freePort,
  newConnections,
  prepareCluster,
  prepareReplicas,
  request,
  slowDownload,
} from '../lab/index.js';
import { startCluster, startLab, udpExchange } from '../lab/index.js';

const POD = { kubernetes: { pod: { address: '127.0.0.1' } } };

let lab;
afterEach(() => lab.close());

const probe = async (cluster, path) => (await cluster.admin(path, { login: null })).status;
const turns = (cluster, status) =>
  cluster.until(async () => (await probe(cluster, '/readyz').catch(() => 0)) === status);
const logs = (cluster, text) => cluster.until(async () => (await cluster.log()).includes(text), { what: text });

/** Lays the profile out as the kubelet does a Secret, and gives a function that changes it in the same way. */
async function mount(cluster) {
  const at = (name) => join(dirname(cluster.profilePath), name);
  const base = await readFile(cluster.profilePath, 'utf8');
  let version = 0;
  async function change(more) {
    await mkdir(at(`..${++version}`));
    await writeFile(at(`..${version}/profile.yaml`), base + more);
    await symlink(`..${version}`, at('..data_tmp'));
    await rename(at('..data_tmp'), at('..data'));
    await rm(at(`..${version - 1}`), { recursive: true, force: true });
  }
  await change('');
  await rm(cluster.profilePath);
  await symlink('..data/profile.yaml', cluster.profilePath);
  return change;
}

test('dead upstreams fail /readyz and never /healthz, and one machine stops without a drain', async () => {
  lab = await startLab({ upstreams: ['vmess'], faults: true });
  const cluster = await startCluster(lab, { profile: { health: { interval: '1s' } } });
  await turns(cluster, 200);
  lab.upstreams[0].fault.reset();
  await turns(cluster, 503);
  expect(await cluster.admin('/healthz', { login: null })).toMatchObject({ status: 200, text: 'ok\n' });
  expect((await cluster.admin('/readyz', { login: null })).text).toBe('not ready\n');
  expect((await cluster.stop()).exitCode).toBe(0);
  expect(await cluster.log()).not.toContain('draining:');
});

test('a replica is not ready before it has joined, and stays ready without Redis afterwards', async () => {
  lab = await startLab({ upstreams: ['vmess'] });
  const { redis, replicas } = await prepareReplicas(lab, { count: 1 });
  const [replica] = replicas;
  await redis.kill();
  await replica.launch();
  await replica.until(async () => (await replica.nodes().catch(() => [])).some(({ status }) => status === 'running'));
  expect([await probe(replica, '/healthz'), await probe(replica, '/readyz')]).toEqual([200, 503]);
  await redis.restart();
  await turns(replica, 200);
  await redis.kill();
  await logs(replica, 'This replica serves on');
  expect(await probe(replica, '/readyz')).toBe(200);
});

test('a pod follows its mounted profile, and drains at SIGTERM, without cutting a connection', async () => {
  lab = await startLab({ upstreams: ['vmess'] });
  const cluster = await prepareCluster(lab, { profile: POD });
  const change = await mount(cluster);
  await cluster.start();
  const download = await slowDownload(lab, cluster.socks);
  const traffic = newConnections(lab, cluster.socks);

  await change('routing: { rules: nonsense }\n');
  await logs(cluster, 'not changed');
  await change('routing: { rules: [{ domain: shut.test, to: reject }] }\n');
  await cluster.until(async () => (await request(cluster.http, lab.origin.url('/who', 'shut.test'))).status === 403);

  await turns(cluster, 200);
  const ended = cluster.stop();
  await turns(cluster, 503);
  expect(await probe(cluster, '/healthz')).toBe(200);
  await traffic.next(3);
  const agent = new Agent({ keepAlive: true });
  const kept = () =>
    new Promise((resolve, reject) => {
      const options = { host: cluster.http.host, port: cluster.http.port, path: lab.origin.url('/who'), agent };
      get(options, (response) => resolve(response.resume().headers.connection)).on('error', reject);
    });
  await cluster.until(async () => (await kept()) === 'close');
  expect(await traffic.stop()).toEqual([]);
  expect(await download.finish()).toBe('whole');
  expect((await ended).exitCode).toBe(0);
  expect(await cluster.log()).toContain('drained');
});

test("a pod's clients reach its network only by a rule, direct or through a direct exit", async () => {
  lab = await startLab({ upstreams: ['vmess'] });
  const profile = (rules) => ({
    kubernetes: { ...POD.kubernetes, drain: '0s' },
    upstreams: ['direct'],
    health: { url: lab.origin.url('/generate_204', '127.0.0.1') },
    routing: { rules },
  });
  const cluster = await startCluster(lab, { profile: profile([]) });
  const urls = ['127.0.0.1', 'localhost'].map((host) => lab.origin.url('/who', host));
  const echo = { host: '127.0.0.1', port: lab.origin.ports.udp };
  const answers = () => Promise.all(urls.map((url) => request(cluster.http, url)));
  async function rule(...rules) {
    // A pod keeps its admin port.
    await cluster.writeProfile({ ...profile(rules), listen: { admin: await freePort() } });
    expect((await cluster.api('POST', '/api/reload')).status).toBe(200);
  }
  async function expectShut() {
    for (const { status, text } of await answers())
      expect([status, text]).toEqual([403, expect.stringContaining("the Kubernetes cluster's network")]);
    await expect(udpExchange(cluster.socks, echo, 'hello', { timeoutMs: 500 })).rejects.toThrow();
    expect((await cluster.cli('route', urls[0])).stdout).toMatch(/-> reject\n.*Kubernetes/);
  }

  await expectShut();
  await rule({ ip: 'geoip:private', to: 'default' }, { domain: 'keyword:local', to: 'default' });
  await expectShut();
  for (const to of ['direct', 'default']) {
    await rule({ ip: '127.0.0.1', to }, { domain: 'keyword:local', to });
    for (const url of urls) expect(await carrier(cluster.socks, url)).toBe('direct');
    expect(String(await udpExchange(cluster.socks, echo, 'hello'))).toContain('hello');
  }

  // A connection that outlasts the drain is closed.
  const open = request(cluster.socks, `${urls[0]}?delay=120000`, { timeoutMs: 120_000 }).catch(() => 'cut');
  await cluster.until(async () => (await cluster.api('GET', '/api/connections')).body.connections.length > 0);
  expect((await cluster.stop()).exitCode).toBe(0);
  expect(await open).toBe('cut');
  expect(await cluster.log()).toContain('kubernetes.drain is over');
});
