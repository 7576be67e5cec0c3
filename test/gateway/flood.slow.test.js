/** More idle clients than the gateway has descriptors. `FLOOD_FILES=8192` tries it at a larger size. */
import { execa } from 'execa';
import { readdir, readFile } from 'node:fs/promises';
import { connect } from 'node:net';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { basicAuth, carrier, freePort, startCluster, startLab, tunnel, udpExchange, until } from '../lab/index.js';
import { ignore } from '../lab/sockets.js';
import { socks5 } from './socks-and-http.js';

const FILES = Number(process.env.FLOOD_FILES ?? 1024);
const CLIENTS = FILES + 200;
const AT_ONCE = 200;
const [ANN, HOG] = ['ann', 'hog'].map((user) => ({ user, password: `${user}'s password` }));

let lab, cluster, gateway, ports;
beforeAll(async () => {
  lab = await startLab({ upstreams: 1 });
  const own = await freePort();
  const users = [ANN, HOG].map(({ user, password }) => ({ name: user, password }));
  cluster = await startCluster(lab, {
    profile: { users: [...users, { name: 'tv', port: own, allow: ['127.0.0.0/8'] }], routing: { private: 'direct' } },
  });
  ports = { ...cluster.ports, own };
  // What the supervisor starts from now on has its lower limit.
  const before = await cluster.processes();
  const supervisor = /^PPid:\s+(\d+)/m.exec(await readFile(`/proc/${before.gateway}/status`, 'utf8'))[1];
  await execa('prlimit', ['--pid', supervisor, `--nofile=${FILES}`]);
  for (const name of ['gateway', 'haproxy']) await cluster.kill(name);
  await cluster.until(async () => {
    const now = await cluster.processes();
    gateway = now.gateway;
    return ['gateway', 'haproxy'].every((name) => now[name] && now[name] !== before[name]);
  });
  await cluster.until(() => honestVisit().catch(ignore));
});
afterAll(() => lab?.close());

const openFiles = async (pid = gateway) => (await readdir(`/proc/${pid}/fd`)).length;

async function honestVisit() {
  const viaSocks = { ...cluster.socks, ...ANN };
  return [
    await carrier(viaSocks, lab.origin.url()),
    await carrier({ ...cluster.http, ...ANN }, lab.origin.url()),
    String(await udpExchange(viaSocks, lab.origin.udp, 'ping')),
  ];
}

/** Resolves once each client has sent its opening and, with `isAnswered`, has had an answer or lost its connection. */
async function flood(port, opening, { addresses = 1, isAnswered = false }) {
  const bytes = Buffer.from(opening, 'latin1');
  const sockets = [];
  onTestFinished(async () => {
    for (const socket of sockets) if (!socket.destroyed) socket.resetAndDestroy();
    await until(async () => (await openFiles()) < 100, { what: 'the gateway to let go' });
  });
  const open = (index) =>
    new Promise((resolve) => {
      const localAddress = `127.0.0.${1 + (index % addresses)}`;
      const socket = connect({ host: '127.0.0.1', port, localAddress, allowHalfOpen: true });
      sockets.push(socket.on('error', ignore).on('close', resolve).on('end', resolve).on('data', resolve));
      socket.write(bytes, () => isAnswered || resolve());
    });
  while (sockets.length < CLIENTS)
    await Promise.all(Array.from({ length: AT_ONCE }, (_, index) => open(sockets.length + index)));
}

const get = (login, url = 'http://a.test/') =>
  `GET ${url} HTTP/1.1\r\n${login ? `Proxy-Authorization: ${basicAuth(login)}\r\n` : ''}\r\n`;
const here = () => ({ ...lab.origin.echo, host: '127.0.0.1' });
const ANSWERED = { isAnswered: true };

test.each([
  ['silent', 'socks', () => '', {}],
  ['silent, from many addresses', 'http', () => '', { addresses: 200 }],
  ["halfway through SOCKS on a user's own port", 'own', () => [5, 1, 0, 5, 1], { addresses: 3 }],
  ['halfway through a login', 'socks', () => [5, 1, 2, 1, 9], ANSWERED],
  ['logged in without a request', 'socks', () => socks5(HOG, here()).slice(0, -3), ANSWERED],
  ['halfway through a head of tiny headers', 'http', () => get().slice(0, -2) + 'a:\r\n'.repeat(3000), {}],
  ['kept alive without a login', 'http', () => get(), ANSWERED],
  ['queueing requests behind a wrong login', 'http', () => get({ ...HOG, password: 'old' }).repeat(10), {}],
  ['silent on the admin port', 'admin', () => '', {}],
  ['holding direct tunnels', 'socks', () => socks5(HOG, here()), ANSWERED],
  ['holding UDP associations', 'socks', () => socks5(HOG, { host: '0', port: 0 }, 3), ANSWERED],
  ['silent at the feedback desk', 'socks', () => socks5(HOG, { host: 'exitpool.internal', port: 80 }), ANSWERED],
  // Last, since HAProxy takes their end for a half-close.
  ['holding tunnels through a pool', 'socks', () => socks5(HOG, lab.origin.echo), { ...ANSWERED, addresses: 5 }],
])('an honest client is served beside clients that are %s', async (_, port, opening, options) => {
  await flood(ports[port], opening(), options);
  const now = await cluster.processes();
  expect(now.gateway).toBe(gateway);
  expect(await openFiles()).toBeLessThan(FILES - 20);
  if (port === 'admin') {
    const worker = await readFile(`/proc/${now.haproxy}/task/${now.haproxy}/children`, 'utf8');
    expect(await openFiles(parseInt(worker))).toBeLessThan(600);
  }
  expect(await honestVisit()).toEqual([1, 1, 'ping']);
  expect(await cluster.log()).not.toMatch(/EMFILE| at .*dist\/gateway/);
});

test('and beside one that resets its tunnels, which HAProxy keeps for a while', async () => {
  async function abandon() {
    const socket = await tunnel({ ...cluster.socks, ...HOG }, lab.origin.echo);
    socket.write('x');
    const answer = await new Promise((resolve) => socket.on('data', resolve).on('end', resolve).on('close', resolve));
    socket.resetAndDestroy();
    return String(answer) === 'x';
  }
  await until(
    async () => (await Promise.all(Array.from({ length: 20 }, () => abandon().catch(ignore)))).includes(false),
    {
      timeoutMs: 170_000,
      everyMs: 1,
    },
  );
  expect(await honestVisit()).toEqual([1, 1, 'ping']);
});
