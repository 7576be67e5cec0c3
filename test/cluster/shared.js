/** What a user can see of a running cluster, whichever runtime runs it. */
import { execa } from 'execa';
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { carrier, checksum, LAB_HOST, readToEnd, request, sha256, tunnel, udpExchange } from '../lab/index.js';
import { ignore } from '../lab/sockets.js';
import { innerListeners } from './listeners.js';

/** The origin's address is private, and would otherwise go direct. */
export const QUICK_CHECKS = { health: { interval: '500ms', timeout: '2s' }, routing: { private: 'default' } };
const PORTS = ['socks', 'http'];

/** Waits until each of these upstreams has carried a request. Every request is to another site. */
export async function seeCarriers({ lab, cluster }, numbers = lab.upstreams.map(({ number }) => number)) {
  const missing = new Set(numbers);
  let site = 0;
  const ask = () => carrier(cluster.socks, lab.origin.url('/who', `site-${site++}.test`), { timeoutMs: 2000 });
  await cluster.until(
    async () => {
      for (const number of await Promise.all([ask(), ask(), ask(), ask()])) missing.delete(number);
      return missing.size === 0;
    },
    { what: `requests through upstreams ${numbers}` },
  );
}

/** `world` is `{ lab, cluster }`, filled in before the first test: an exit for each protocol, with QUICK_CHECKS. */
export function clusterSuite(world) {
  describe('traffic', () => traffic(world));
  describe('the admin port', () => adminPort(world));
  describe('failures', () => failures(world));
}

function traffic(world) {
  test.each(PORTS)('curl gets through the %s port', async (port) => {
    const proxy = `${port === 'socks' ? 'socks5h' : 'http'}://127.0.0.1:${world.cluster.ports[port]}`;
    const { stdout } = await execa('curl', ['-qfsS', '--noproxy', '', '-x', proxy, world.lab.origin.url()]);
    expect([1, 2, 3, 4]).toContain(JSON.parse(stdout).carrier);
  });

  test.each(PORTS)('a TLS download through the %s port arrives whole', async (port) => {
    const { body } = await request(world.cluster[port], world.lab.origin.tlsUrl('/bytes/5000000'));
    expect(sha256(body)).toBe(checksum(5_000_000));
  });

  test('every exit carries requests', () => seeCarriers(world));

  test('a UDP datagram comes back through every exit', async () => {
    const { lab, cluster } = world;
    const carriers = new Set();
    for (let site = 0; site < 100 && carriers.size < 4; site++) {
      carriers.add(String(await udpExchange(cluster.socks, { ...lab.origin.udp, host: `udp-${site}.test` }, 'who')));
    }
    expect([...carriers].sort()).toEqual(['1', '2', '3', '4']);
  });

  /** Four tunnels at once on each port, so that each exit gets some. */
  function overManyTunnels(exchange) {
    const { lab, cluster } = world;
    const open = (port, site) => tunnel(cluster[port], { host: `tunnel-${site}.test`, port: lab.origin.ports.http });
    return Promise.all(PORTS.flatMap((port) => [1, 2, 3, 4].map((site) => open(port, site).then(exchange))));
  }

  test('a reply that comes 3 s after the client half-closed still arrives', async () => {
    const replies = await overManyTunnels((socket) => readToEnd(socket.end('GET /who?delay=3000 HTTP/1.0\r\n\r\n')));
    for (const reply of replies) expect(String(reply)).toMatch(/^HTTP\/1.1 200 .*"carrier":\d/s);
  });

  test("the server's close reaches a client that keeps its side open, long before any timeout", async () => {
    const replies = await overManyTunnels((socket) => {
      socket.write('GET /bytes/300000 HTTP/1.0\r\n\r\n');
      return readToEnd(socket).finally(() => socket.destroy());
    });
    for (const reply of replies) expect(sha256(reply.subarray(-300_000))).toBe(checksum(300_000));
  });
}

function adminPort(world) {
  test.each(['/', '/haproxy', '/api/nodes/list'])('%s asks for the login', async (path) => {
    const { cluster } = world;
    for (const login of [null, { ...cluster.login, password: 'wrong' }, { ...cluster.login, user: 'other' }]) {
      const { status, headers } = await cluster.admin(path, { login });
      expect([status, headers['www-authenticate']]).toEqual([401, expect.stringMatching(/^Basic/)]);
    }
  });

  test('the list and `status` name every upstream and no secret', async () => {
    const { lab, cluster } = world;
    const nodes = await cluster.nodes();
    expect(nodes.map(({ name }) => name).sort()).toEqual(lab.upstreams.map(({ name }) => name));
    const status = await cluster.cli('status');
    expect(status.exitCode).toBe(0);
    const shown = JSON.stringify(nodes) + status.stdout + (await cluster.log());
    for (const { name, secret } of lab.upstreams) {
      expect(status.stdout).toContain(name);
      expect(shown).not.toContain(secret);
    }
  });

  test("/haproxy is HAProxy's page with its actions, and answers while the supervisor does not", async () => {
    const { cluster } = world;
    await cluster.kill('supervisor', 'SIGSTOP');
    try {
      await expect(cluster.admin('/api/nodes/list', { timeoutMs: 300 })).rejects.toThrow(/aborted/);
      const { status, text } = await cluster.admin('/haproxy');
      expect(status).toBe(200);
      expect(text).toContain('Statistics Report for HAProxy');
      expect(text).toContain('Set state to DRAIN');
      await seeCarriers(world);
    } finally {
      await cluster.kill('supervisor', 'SIGCONT');
    }
  });
}

function failures(world) {
  const statusOf = async ({ name }) => (await world.cluster.nodes()).find((node) => node.name === name)?.status;
  const leaves = (upstream) => world.cluster.until(async () => (await statusOf(upstream)) === 'down');

  test('a killed server leaves the rotation, and returns after its restart', async () => {
    const { lab, cluster } = world;
    const [victim] = lab.upstreams;
    await victim.kill();
    await leaves(victim);
    for (let site = 0; site < 12; site++) {
      expect([2, 3, 4]).toContain(await carrier(cluster.socks, lab.origin.url('/who', `after-${site}.test`)));
    }
    await victim.restart();
    await seeCarriers(world);
  });

  test('with no server alive, connections fail and none goes direct', async () => {
    const { lab, cluster } = world;
    await Promise.all(lab.upstreams.map((upstream) => upstream.kill()));
    await Promise.all(lab.upstreams.map(leaves));
    // The cluster could reach this address itself.
    const url = lab.origin.url('/status/299', LAB_HOST);
    const udp = udpExchange(cluster.socks, { ...lab.origin.udp, host: LAB_HOST }, 'who', { timeoutMs: 1000 });
    const answers = await Promise.all([...PORTS.map((port) => carrier(cluster[port], url)), udp.catch(ignore)]);
    expect(answers).toEqual([undefined, undefined, undefined]);
    expect(lab.origin.hits('/status/299')).toBe(0);
    await Promise.all(lab.upstreams.map((upstream) => upstream.restart()));
    await seeCarriers(world);
  });

  test.each(['exit-1', 'gateway', 'haproxy'])('a killed %s comes back, and nothing else restarts', async (name) => {
    const { cluster } = world;
    const before = await cluster.processes();
    await cluster.kill(name);
    await cluster.until(async () => ![undefined, before[name]].includes((await cluster.processes())[name]));
    await seeCarriers(world);
    expect(await cluster.processes()).toEqual({ ...before, [name]: expect.any(Number) });
  });
}

/** Redis, HAProxy's sockets, a core's API and a check port all say something to this, if only a complaint. */
async function answers(proxy, target) {
  const socket = await tunnel(proxy, target).catch(ignore);
  if (!socket) return false;
  socket.write('GET /generate_204 HTTP/1.0\r\n\r\n');
  const signal = AbortSignal.timeout(2000);
  const ended = once(socket, 'end', { signal }).then(() => false);
  const spoke = once(socket.resume(), 'data', { signal }).then(() => true);
  return Promise.race([spoke, ended])
    .catch(() => false)
    .finally(() => socket.destroy());
}

/** Needs `routing.default: direct`, under which the gateway itself would dial what a client asks for. */
export async function expectControlPortsOutOfReach({ lab, cluster }) {
  expect(await answers(cluster.socks, { host: LAB_HOST, port: lab.origin.ports.http })).toBe(true);
  const listeners = await innerListeners(cluster);
  const talkative = await Promise.all(listeners.map((listener) => answers(undefined, listener)));
  expect(talkative).toContain(true);
  const attempts = listeners.flatMap(({ owner, host, port, aliases }) =>
    [host, ...aliases].flatMap((name) =>
      PORTS.map(
        async (via) => (await answers(cluster[via], { host: name, port })) && `${via} ${name}:${port} ${owner}`,
      ),
    ),
  );
  expect((await Promise.all(attempts)).filter(Boolean)).toEqual([]);
}

/** Keeps the pool, and so its exits and their check ports, beside the direct default. */
export const DIRECT = { routing: { default: 'direct' }, pools: { default: { exits: 1 } } };
