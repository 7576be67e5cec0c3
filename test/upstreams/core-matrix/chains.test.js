// Chains and WireGuard on real cores. A name ends in the one resolver that may be asked for it: .system, .front or .tunnel.
import { randomBytes, randomUUID } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { execa } from 'execa';
import pLimit from 'p-limit';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { acceptsConnections } from '../../../src/lib/net/endpoint.ts';
import { Secret } from '../../../src/lib/secret.ts';
import { carriesUdp, whyNot } from '../../../src/upstreams/cores/capabilities.ts';
import { batchConfig } from '../../../src/upstreams/probing/batch-config.ts';
import { hasTunnel, untilTunnelsAreUp } from '../../../src/upstreams/probing/tunnel-start.ts';
import { formatLink } from '../../../src/upstreams/protocols/link.ts';
import { readUpstreams } from '../../../src/upstreams/subscriptions/formats/read.ts';
import { coreBinary, prepareCluster, request, ROOT, startLab, udpExchange, until } from '../../lab/index.js';
import { CASES } from './cases.js';
import { certificate, uuid, x25519 } from './credentials.js';
import { datagramThrough, exitSpec, postThrough, postToCheckPort, startExit } from './exits.js';
import { listening, SERVER_ADDRESS, startOrigin } from './node-servers.js';
import { BUILDS, coreOf, freeEndpoint, startCore, withConfigFile } from './processes.js';
import { isRoot, NEEDS_ROOT, startResolver, startSystemResolver } from './resolvers.js';
import { startServers } from './servers.js';

const [FRONT_ADDRESS, PEER_ADDRESS] = ['127.0.1.2', '127.0.1.3'];
/** The peer takes its own address to mean its loopback. */
const PEER = '10.88.0.1';
const SERVED = CASES.filter(({ server }) => server);

const running = [];
const started = async (starting) => running[running.push(await starting) - 1];
let origin, servers, system, atFront, inTunnel, cloudflare, front, peer;

/** Whatever is not for loopback is refused, so nothing leaves this machine. */
function singBoxServer(listeners, sendThrough, resolvers) {
  const toResolver = ([address, { port }]) => ({
    ip_cidr: address,
    port: 53,
    outbound: 'out',
    override_address: '127.0.0.1',
    override_port: port,
  });
  const rules = [
    ...Object.entries(resolvers).map(toResolver),
    { domain_suffix: '.front', outbound: 'out' },
    { ip_cidr: ['127.0.0.0/8', PEER], outbound: 'out' },
    { network: ['tcp', 'udp'], action: 'reject' },
  ];
  return {
    ...listeners,
    dns: { servers: [{ tag: 'own', type: 'udp', server: '127.0.0.1', server_port: atFront.port }] },
    outbounds: [{ tag: 'out', type: 'direct', inet4_bind_address: sendThrough }],
    route: { rules },
  };
}

async function startFront() {
  const { port } = await freeEndpoint();
  const inbounds = [{ type: 'vless', listen: '127.0.0.1', listen_port: port, users: [{ uuid }] }];
  const server = await startCore(
    await coreOf('sing-box'),
    singBoxServer({ inbounds }, FRONT_ADDRESS, { '1.1.1.1': atFront }),
  );
  const upstream = { protocol: 'vless', name: 'hop', host: 'hop.system', port, uuid, transport: { type: 'tcp' } };
  return { ...server, upstream };
}

/** A server keeps one session for a key, so each `conf` has another. */
async function startPeer() {
  const { port } = await freeEndpoint();
  const own = x25519('base64');
  const clients = Array.from({ length: 16 }, (_, index) => ({
    ...x25519('base64'),
    address: `10.88.1.${index + 1}/32`,
  }));
  const peers = clients.map(({ publicKey, address }) => ({ public_key: publicKey, allowed_ips: [address] }));
  const endpoints = [
    {
      type: 'wireguard',
      listen_port: port,
      bind_interface: 'lo',
      address: [`${PEER}/32`],
      private_key: own.privateKey,
      peers,
    },
  ];
  const resolvers = { '10.88.0.53': inTunnel, '1.1.1.1': cloudflare };
  const server = await startCore(await coreOf('sing-box'), singBoxServer({ endpoints }, PEER_ADDRESS, resolvers));
  function conf({ host = 'peer.system', dns = 'DNS = 10.88.0.53' } = {}) {
    const { privateKey, address } = clients.pop();
    return `[Interface]\nPrivateKey = ${privateKey}\nAddress = ${address}\n${dns}\n[Peer]\nPublicKey = ${own.publicKey}\nAllowedIPs = 0.0.0.0/0\nEndpoint = ${host}:${port}\n`;
  }
  return { ...server, conf, upstream: (options) => readUpstreams(conf(options)).upstreams[0] };
}

/** A way to a server that notes who connects. */
async function startDoor({ port }) {
  const callers = new Set();
  const door = await listening(
    createServer((socket) => {
      callers.add(socket.remoteAddress);
      pipeline(socket, connect({ host: '127.0.0.1', port }), socket, () => {});
    }),
  );
  onTestFinished(door.stop);
  return { port: door.port, callers };
}

async function watchedCore(build) {
  const core = await coreOf(build);
  return { ...core, path: await system.wrap(core.path) };
}

/** Who brought a request and a datagram to the origin. */
async function carriersOf(core, upstream, spec, host) {
  const body = randomBytes(100_000);
  const answer = await postThrough(spec, { host, port: origin.port }, body);
  expect(answer.body.equals(body)).toBe(true);
  const reply = carriesUdp(core, upstream) && (await datagramThrough(spec, { host, port: origin.udpPort }, 'ping'));
  return reply ? [answer.peer, reply.replace('ping from ', '')] : [answer.peer];
}

/** Runs all in one core, as scouting does, and gives the names of those that did not come out at `address`. */
async function failuresAmong(core, trials) {
  const inbound = await freeEndpoint();
  const members = trials.map((trial, index) => ({ ...trial, tag: `u${index}`, clientId: new Secret(randomUUID()) }));
  return withConfigFile(certificate, async (SSL_CERT_FILE) => {
    const isReady = () => acceptsConnections(inbound);
    const batch = await startCore(core, batchConfig(core, inbound, members), { isReady, env: { SSL_CERT_FILE } });
    onTestFinished(batch.stop);
    if (hasTunnel(members)) await untilTunnelsAreUp(batch, { timeoutMs: 30_000 });
    const failures = await pLimit(8).map(
      members,
      async ({ name, upstream, clientId, host = '127.0.0.1', address = SERVER_ADDRESS }) => {
        const ask = () => carriersOf(core, upstream, { inbound, id: clientId }, host);
        // The cores drop a connection now and then, and no gateway is here to send it again.
        const seen = await ask()
          .catch(ask)
          .catch(({ message }) => [message]);
        return seen.every((each) => each === address) ? [] : `${name}: ${seen}`;
      },
    );
    return failures.flat();
  });
}

describe.skipIf(!isRoot && !process.env.CI)(`with every look-up watched (${NEEDS_ROOT})`, () => {
  beforeAll(async () => {
    origin = await started(startOrigin());
    servers = await started(startServers(SERVED.map(({ name }) => name)));
    system = await started(startSystemResolver({ 'hop.system': '127.0.0.1', 'peer.system': '127.0.0.1' }));
    atFront = await started(startResolver({ 'landing.front': '127.0.0.1', 'peer.front': '127.0.0.1' }));
    inTunnel = await started(startResolver({ 'site.tunnel': PEER, 'landing.tunnel': PEER }));
    cloudflare = await started(startResolver({ 'public.tunnel': PEER }));
    [front, peer] = await Promise.all([started(startFront()), started(startPeer())]);
  });
  afterAll(() => Promise.all(running.map((each) => each.stop())));
  afterEach(() => {
    const leaked = [...system.asked].filter((name) => !name.endsWith('.system'));
    system.asked.clear();
    expect(leaked).toEqual([]);
  });

  describe.each(BUILDS)('%s', (build) => {
    test('reaches every kind of server through a front', async () => {
      const core = await watchedCore(build);
      const trials = SERVED.map(({ name, originHost }) => {
        const upstream = servers.upstreams[name];
        return { name, host: originHost, upstream: { ...upstream, host: 'landing.front', via: front.upstream } };
      }).filter(({ upstream }) => !whyNot(core, upstream));
      expect(trials.length).toBeGreaterThan(15);
      expect(await failuresAmong(core, trials)).toEqual([]);
      expect([...system.asked]).toEqual(['hop.system']);
    });

    test('takes every kind of server as a front', async () => {
      const core = await watchedCore(build);
      const { port, callers } = await startDoor(front.upstream);
      const trials = SERVED.map(({ name, originHost: host = '127.0.0.1' }) => ({
        name,
        address: FRONT_ADDRESS,
        upstream: { ...front.upstream, host, port, via: servers.upstreams[name] },
      })).filter(({ upstream }) => !whyNot(core, upstream));
      expect(await failuresAmong(core, trials)).toEqual([]);
      expect([...callers]).toEqual([SERVER_ADDRESS]);
    });

    test('runs an exit of three hops, with mux', async () => {
      const core = await watchedCore(build);
      const { port, callers } = await startDoor(servers.upstreams['vmess, tcp']);
      const middle = { ...servers.upstreams['shadowsocks, aes-128-gcm'], host: 'landing.front', via: front.upstream };
      const upstream = { ...servers.upstreams['vmess, tcp'], port, via: middle };
      const spec = await exitSpec(upstream, { host: '127.0.0.1', port: origin.port }, { mux: 8 });
      onTestFinished((await startExit(core, spec)).stop);
      expect(await carriersOf(core, upstream, spec, '127.0.0.1')).toEqual([SERVER_ADDRESS, SERVER_ADDRESS]);
      expect([...callers]).toEqual([SERVER_ADDRESS]);
    });
  });

  test("Xray sends xhttp's separate downloads through the front too", async () => {
    const server = servers.upstreams['vless, xhttp'];
    const { port, callers } = await startDoor(server);
    const { host, path } = server.transport;
    const downloadSettings = { address: '127.0.0.1', port, network: 'xhttp', xhttpSettings: { host, path } };
    const upstream = {
      ...server,
      transport: { ...server.transport, extra: { downloadSettings } },
      via: front.upstream,
    };
    expect(await failuresAmong(await watchedCore('xray'), [{ name: 'xhttp', upstream }])).toEqual([]);
    expect([...callers]).toEqual([FRONT_ADDRESS]);
  });

  test("a WireGuard exit asks its file's DNS, for traffic and for the check", async () => {
    const [core, upstream] = [await watchedCore('sing-box'), peer.upstream()];
    const spec = await exitSpec(upstream, { host: 'site.tunnel', port: origin.port });
    onTestFinished((await startExit(core, spec)).stop);
    expect((await postToCheckPort(spec)).peer).toBe(PEER_ADDRESS);
    expect(await carriersOf(core, upstream, spec, 'site.tunnel')).toEqual([PEER_ADDRESS, PEER_ADDRESS]);
    await expect(postThrough(spec, { host: 'unknown.tunnel', port: origin.port }, '')).rejects.toThrow();
    expect([...inTunnel.asked]).toEqual(['site.tunnel', 'unknown.tunnel']);
    expect([...system.asked]).toEqual(['peer.system']);
  });

  test('each tunnel of a batch has its own DNS, wherever it is in a chain', async () => {
    const viaPeer = { host: 'site.tunnel', address: PEER_ADDRESS };
    const vmess = servers.upstreams['vmess, tcp'];
    const trials = [
      { name: 'plain', ...viaPeer, upstream: peer.upstream() },
      { name: 'no DNS', ...viaPeer, host: 'public.tunnel', upstream: peer.upstream({ dns: '' }) },
      {
        name: 'behind a front',
        ...viaPeer,
        upstream: { ...peer.upstream({ host: 'peer.front' }), via: front.upstream },
      },
      { name: 'as a front', upstream: { ...vmess, host: 'landing.tunnel', via: peer.upstream() } },
      {
        name: 'in another',
        host: '10.77.0.1',
        upstream: { ...servers.upstreams.wireguard, host: PEER, via: peer.upstream() },
      },
    ];
    const core = await watchedCore('sing-box');
    for (const batch of [trials.splice(0, 2), ...trials.map((trial) => [trial])])
      expect(await failuresAmong(core, batch)).toEqual([]);
    expect([...cloudflare.asked]).toEqual(['public.tunnel']);
  });

  describe('the commands', () => {
    async function prepare(profileIn) {
      const lab = await startLab();
      onTestFinished(() => lab.close());
      const shared = {
        binaries: { xray: await coreBinary('xray'), 'sing-box': await coreBinary('sing-box') },
        install: { auto: false },
        routing: { private: 'default' },
      };
      const cluster = await prepareCluster(lab, { profile: { ...shared, ...(await profileIn(lab.folder)) } });
      const node = await system.wrap(process.execPath);
      const run = (...args) =>
        execa(node, [join(ROOT, 'dist/cli/main.js'), ...args, '--profile', cluster.profilePath, '--dir', cluster.dir], {
          reject: false,
          stdin: 'ignore',
        });
      async function up(host) {
        const child = run('up');
        lab.own({ close: async () => (child.kill(), child) });
        const answer = await until(
          () =>
            request(cluster.socks, `http://${host}:${origin.port}/`).then(
              ({ headers }) => headers.peer,
              () => {},
            ),
          { timeoutMs: 60_000 },
        );
        return [answer, String(await udpExchange(cluster.socks, { host, port: origin.udpPort }, 'ping'))];
      }
      return { cluster, folder: lab.folder, run, up };
    }

    test('a cluster carries TCP and UDP through a .conf', async () => {
      const { up } = await prepare(async (folder) => {
        await writeFile(join(folder, 'se-sto.conf'), peer.conf());
        const health = { url: `http://site.tunnel:${origin.port}/` };
        return { upstreams: undefined, subscriptions: [{ file: join(folder, 'se-sto.conf') }], health };
      });
      expect(await up('site.tunnel')).toEqual([PEER_ADDRESS, `ping from ${PEER_ADDRESS}`]);
    });

    test('`up`, `doctor` and `test` go through the front alone, also for a chain that fails', async () => {
      const server = servers.upstreams['vmess, tcp'];
      const { port, callers } = await startDoor(server);
      const landings = [
        { ...server, name: 'home', host: 'landing.front', port },
        { ...server, name: 'home-wrong', port, uuid: randomUUID() },
        { ...server, name: 'home-gone', host: 'gone.front', port },
      ];
      const { run, up, folder } = await prepare(() => ({
        upstreams: [formatLink(front.upstream), ...landings.map((each) => ({ link: formatLink(each), via: 'hop' }))],
        health: { url: origin.url, timeout: '3s' },
        pools: { default: { exits: 1, match: { name: 'home' } } },
      }));
      expect(await up('127.0.0.1')).toEqual([SERVER_ADDRESS, `ping from ${SERVER_ADDRESS}`]);

      const [list, out] = [join(folder, 'list.txt'), join(folder, 'out.txt')];
      const chains = landings.map((each) => ({ ...each, via: front.upstream }));
      const dead = { ...landings[0], via: { ...front.upstream, ...(await freeEndpoint()) } };
      await writeFile(list, [...chains, dead].map(formatLink).join('\n'));
      const [doctor, tested] = await Promise.all([run('doctor', '--json'), run('test', list, '--out', out, '--json')]);
      expect(doctor.stdout).toContain('home-gone');
      expect(doctor.stdout).toContain('at its front hop: the server answers, but nothing passes');
      expect(JSON.parse(tested.stdout).results).toMatchObject([
        { name: 'home', via: 'hop', ok: true },
        { error: expect.stringContaining('its front accepts connections') },
        { error: expect.stringContaining('its front accepts connections') },
        { error: 'at its front hop: the server refused the connection' },
      ]);
      expect(readUpstreams(await readFile(out)).upstreams).toEqual([chains[0]]);
      expect([...callers]).toEqual([FRONT_ADDRESS]);
    });
  });
});
