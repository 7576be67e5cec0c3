/** What the tests of the proxy ports share. */
import { execa } from 'execa';
import { once } from 'node:events';
import { readdir, readFile, readlink } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { SocksClient } from 'socks';
import { afterAll, afterEach, beforeAll, expect, onTestFinished } from 'vitest';
import { Secret } from '../../dist/lib/secret.js';
import { GatewayClient } from '../../dist/gateway/client.js';
import { PLAN_FILE } from '../../dist/cluster/render/processes.js';
import { dial, ORIGIN_NAME, prepareCluster, seededChunks, serve, startLab, until } from '../lab/index.js';
import { bindUdp, ignore } from '../lab/sockets.js';

export const DIRECT_RULE = { ip: ['127.0.0.1', '::1'], to: 'direct' };
export const WAYS = [
  ['direct', '127.0.0.1'],
  ['through a pool', ORIGIN_NAME],
];

/** One cluster for a file. After each test its gateway must be the same process, with nothing left open. */
export function useCluster(profileFor, { upstreams = 1, env } = {}) {
  const world = { toClose: [] };
  const leftOpen = async () => [...(await world.flows()), ...(await newSockets(world))];
  beforeAll(async () => {
    const lab = (world.lab = await startLab({ upstreams }));
    const cluster = (world.cluster = await prepareCluster(lab, { env }));
    await cluster.writeProfile(await profileFor(cluster.ports));
    await cluster.start();
    world.readPlan = async () => JSON.parse(await readFile(join(cluster.stateDir, PLAN_FILE), 'utf8'));
    world.plan = await world.readPlan();
    world.pid = (await cluster.processes()).gateway;
    const gateway = new GatewayClient(world.plan.control, new Secret(world.plan.tunnelId));
    world.flows = async () => (await gateway.call('list', {})).connections;
    world.firstSockets = await socketsOf(world.pid);
  });
  afterEach(async () => {
    for (const close of world.toClose.splice(0)) close();
    expect(await world.cluster.log()).not.toMatch(/ at .*dist\/gateway/);
    expect((await world.cluster.processes()).gateway).toBe(world.pid);
    await expect.poll(leftOpen, { timeout: 10_000 }).toEqual([]);
  });
  afterAll(() => world.lab?.close());
  return world;
}

async function socketsOf(pid) {
  const files = await readdir(`/proc/${pid}/fd`);
  const links = await Promise.all(files.map((file) => readlink(`/proc/${pid}/fd/${file}`).catch(ignore)));
  return links.filter((link) => link?.startsWith('socket:'));
}

/** The sockets that the gateway has gained since its start, but for those of the supervisor and a shared UDP port. */
async function newSockets({ pid, plan, firstSockets }) {
  const gained = (await socketsOf(pid)).filter((link) => !firstSockets.includes(link));
  const own = { tcp: [plan.control, plan.reports], udp: plan.ports.map(({ listen }) => listen) };
  const expected = [];
  for (const [table, endpoints] of Object.entries(own)) {
    for (const line of (await readFile(`/proc/net/${table}`, 'utf8')).trim().split('\n')) {
      const [, , localPort, , , , , , , , , , , inode] = line.trim().split(/[\s:]+/);
      if (endpoints.some(({ port }) => port === parseInt(localPort, 16))) expected.push(`socket:[${inode}]`);
    }
  }
  return gained.filter((link) => !expected.includes(link));
}

/** Runs a real client, which knows of no proxy but the one that it is given. */
export function run(command, args, { env, ...options } = {}) {
  const clean = { PATH: process.env.PATH, HOME: '/nonexistent', ...env };
  return execa(command, args, { env: clean, extendEnv: false, timeout: 20_000, ...options });
}

export function proxyUrl({ host, port, user, password }, scheme = 'http') {
  return `${scheme}://${user ? `${user}:${encodeURIComponent(password)}@` : ''}${host}:${port}`;
}

/** Keeps what a socket delivers: `text` is all of it so far, and `end` is 'closed' or 'reset'. */
function listenTo(socket) {
  const heard = {
    socket,
    text: '',
    send: (...parts) => socket.write(Buffer.concat(parts.map((part) => Buffer.from(part, 'latin1')))),
    until: (pattern) => expect.poll(() => heard.text, { timeout: 10_000, interval: 5 }).toMatch(pattern),
    ended: () => until(() => heard.end, { timeoutMs: 10_000, everyMs: 5, what: 'the connection to end' }),
  };
  socket.on('data', (chunk) => (heard.text += chunk.toString('latin1'))).resume();
  socket.on('end', () => (heard.end ??= 'closed')).on('error', () => (heard.end ??= 'reset'));
  return heard;
}

/** A client that sends exactly these bytes. */
export async function talk(world, endpoint, ...parts) {
  const socket = await dial(endpoint);
  const client = listenTo(socket);
  // After an orderly close, a tunnel would wait for the rest of its answer.
  world.toClose.push(() => (socket.writableEnded ? socket.destroy() : socket.resetAndDestroy()));
  if (parts.length > 0) client.send(...parts);
  return client;
}

/** A site that hands each connection to `answer` once its first bytes have come. */
export async function startSite(answer = ignore, options) {
  const visits = [];
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    const visit = listenTo(socket);
    once(socket, 'data').then(() => visits.push(visit) && answer(visit), ignore);
  });
  const site = await serve(server, options);
  onTestFinished(site.close);
  return { ...site, visits };
}

/** Sends 200 KB along with the opening and half-closes. All must reach the site, and its answer must come back. */
export async function expectEagerClientServed(world, proxy, host, openingFor) {
  const payload = Buffer.concat([...seededChunks(200_000)]).toString('latin1');
  const site = await startSite();
  const client = await talk(world, proxy, openingFor({ host, port: site.port }), payload);
  client.socket.end();
  // The lab's servers do not pass a half-close on.
  await until(() => site.visits[0].text === payload && (host === ORIGIN_NAME || site.visits[0].end === 'closed'));
  site.visits[0].socket.end('thanks');
  expect([await client.ended(), client.text.slice(-6)]).toEqual(['closed', 'thanks']);
}

const counted = (text) => [Buffer.byteLength(text), ...Buffer.from(text)];

/** All of a SOCKS5 handshake at once. */
export function socks5({ user, password }, { host, port }, command = 1) {
  const greeting = user ? [5, 1, 2, 1, ...counted(user), ...counted(password)] : [5, 1, 0];
  return [...greeting, 5, command, 0, 3, ...counted(host), port >> 8, port & 255];
}

/** A SOCKS5 UDP association. With `namesPort`, its request gives the port that it will send from, as PySocks does. */
export async function associate(world, proxy, { namesPort = false } = {}) {
  const socket = await bindUdp({ host: proxy.host });
  world.toClose.push(() => socket.close());
  const source = { host: '0', port: namesPort ? socket.address().port : 0 };
  const control = await talk(world, proxy, socks5(proxy, source, 3));
  await control.until(/\0\0.{7}$/s);
  const bound = Buffer.from(control.text.slice(-6), 'latin1');
  const relay = { host: bound.subarray(0, 4).join('.'), port: bound.readUInt16BE(4) };
  const send = (remoteHost, text) =>
    socket.send(SocksClient.createUDPFrame({ remoteHost, data: Buffer.from(text) }), relay.port, relay.host);
  async function ask(target, text) {
    send(target, text);
    const [frame] = await once(socket, 'message', { signal: AbortSignal.timeout(10_000) });
    const { remoteHost, data } = SocksClient.parseUDPFrame(frame);
    return { from: remoteHost, text: String(data) };
  }
  return { control, socket, relay, send, ask };
}
