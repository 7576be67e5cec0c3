import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import { SocksClient } from 'socks';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { Secret } from '../../src/base/secret.ts';
import { callGrpc } from '../../src/cores/grpc.ts';
import { changesUsersLive, SHARE_ENV, shareConfig } from '../../src/cores/share-config.ts';
import { listOutbounds, listRules, listUsers } from '../../src/cores/share-messages.ts';
import { applyShareUsers } from '../../src/cores/share-users.ts';
import { acceptsConnections } from '../../src/net/endpoint.ts';
import { authority, issueCertificate, TRUST_ENV } from '../lab/certificates.js';
import { readToEnd, tunnel, udpExchange } from '../lab/clients.js';
import { startPhone } from '../lab/phone.js';
import { bindUdp, dial, ignore, serve } from '../lab/sockets.js';
import { until } from '../lab/until.js';
import { coreOf, freeEndpoint, startCore } from './processes.js';

const PROTOCOLS = ['vless', 'vmess', 'trojan'];
const SERVER_NAME = 'share.lab.test';
const PHONE_ADDRESS = '127.0.0.77';
const SITE = { host: 'site.lab.test', port: 80 };
const UDP_SITE = { host: '127.0.0.9', port: 4000 };
const LONG = { idle: 60_000, halfClosed: 30_000 };
const SHORT = { idle: 1000, halfClosed: 1000, handshake: 10_000, buffer: 65_536 };

const folder = await mkdtemp(join(tmpdir(), 'exitpool-share-'));
afterAll(() => rm(folder, { recursive: true }));
const [xray, v2ray4, v2ray5] = await Promise.all(['xray', 'v2ray4', 'v2ray5'].map(coreOf));
const { cert, key } = await issueCertificate([SERVER_NAME]);

const userNamed = (name, more) => ({ name, id: randomUUID(), hopId: randomUUID(), level: 0, ...more });

/** A PROXY line, if there is one, and a VLESS request without addons. Nothing while they are incomplete. */
function readRequest(bytes) {
  const line = /^PROXY .*\r\n/.exec(bytes.toString('latin1'))?.[0] ?? '';
  const vless = bytes.subarray(line.length);
  const end = { 1: 26, 2: 23 + vless[22] }[vless[21]] ?? 19;
  if (vless.length < Math.max(end, 23) || vless[0] !== 0 || vless[17] !== 0) return undefined;
  return {
    line,
    hopId: vless.toString('hex', 1, 17).replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
    command: vless[18],
    target: {
      host: vless[21] === 1 ? vless.subarray(22, end).join('.') : vless.toString('latin1', 23, end),
      port: vless.readUInt16BE(19),
    },
    payload: vless.subarray(end),
  };
}

/** Notes each request, and echoes what follows it. */
async function startGateway() {
  const requests = [];
  const server = createServer((socket) => {
    let bytes = Buffer.alloc(0);
    socket.on('data', function readHead(chunk) {
      const request = readRequest((bytes = Buffer.concat([bytes, chunk])));
      if (!request) return;
      requests.push(Object.assign(request, { socket }));
      socket.off('data', readHead).write(Buffer.concat([Buffer.alloc(2), request.payload]));
      socket.on('data', (more) => (request.payload = Buffer.concat([request.payload, more]))).pipe(socket);
    });
  });
  const { host, port, close } = await serve(server, { host: '127.0.0.1' });
  onTestFinished(close);
  return { endpoint: { host, port }, requests };
}

async function run(core, config, env, endpoints) {
  const isReady = async () => (await Promise.all(endpoints.map((each) => acceptsConnections(each)))).every(Boolean);
  const running = await startCore(core, config, { env });
  onTestFinished(running.stop);
  await until(isReady);
  return running;
}

async function startShare(core, protocol, users, more) {
  const { endpoint: gateway, requests } = await startGateway();
  const listen = await freeEndpoint();
  const certificate = protocol === 'vmess' ? undefined : { chain: cert, key: new Secret(key) };
  const api = { path: join(folder, `${listen.port}.sock`) };
  const spec = { protocol, listen, certificate, levels: [LONG, SHORT], users, gateway, api, ...more };
  const start = (users) => run(core, shareConfig(core, { ...spec, users }), SHARE_ENV, [spec.listen]);
  const apply = (users, known) => applyShareUsers({ ...spec, users }, known);
  return { spec, requests, start, apply, ...(await start(users)) };
}

/** One core with a SOCKS port for each of `clients`, which dial from PHONE_ADDRESS. */
async function startPhones(core, { protocol, listen, certificate }, clients) {
  const ports = await Promise.all(clients.map(freeEndpoint));
  const server = { address: listen.host, port: listen.port };
  const config = {
    log: { loglevel: 'warning', access: 'none' },
    policy: { levels: { 0: { uplinkOnly: 0, downlinkOnly: 0 } } },
    inbounds: ports.map(({ host, port }, n) => ({
      tag: `${n}`,
      protocol: 'socks',
      listen: host,
      port,
      settings: { udp: true },
    })),
    outbounds: clients.map(({ id, mux = false }, n) => ({
      tag: `${n}`,
      protocol,
      sendThrough: PHONE_ADDRESS,
      settings:
        protocol === 'trojan'
          ? { servers: [{ ...server, password: id }] }
          : { vnext: [{ ...server, users: [{ id, encryption: 'none' }] }] },
      streamSettings: certificate && { security: 'tls', tlsSettings: { serverName: SERVER_NAME } },
      mux: { enabled: mux },
    })),
    routing: { rules: clients.map((_, n) => ({ type: 'field', inboundTag: [`${n}`], outboundTag: `${n}` })) },
  };
  await run(core, config, TRUST_ENV, ports);
  return ports.map((port) => ({ type: 'socks', ...port }));
}

/** Whether what is sent comes back, as against the connection's ending. */
function echoes(socket, message = 'ping') {
  if (socket.readableEnded || socket.destroyed) return false;
  return new Promise((resolve) => {
    socket.once('data', (chunk) => resolve(String(chunk) === message));
    for (const event of ['end', 'close']) socket.once(event, () => resolve(false));
    socket.resume().write(message);
  });
}

/** Opens a connection, and gives it with the request that the gateway got for it, if any. */
async function visit({ requests }, phone, site = SITE) {
  const socket = await tunnel(phone, site);
  onTestFinished(() => void socket.destroy());
  // A VMess server reads on for a while before it hangs up on a stranger.
  const message = randomUUID().repeat(120);
  await echoes(socket, message);
  return { socket, request: requests.find(({ payload }) => payload.includes(message.slice(0, 36))) };
}

const hopIdOf = async (share, phone) => (await visit(share, phone)).request?.hopId;

/** How many logins, outbounds and rules a core has. */
function counts({ api }) {
  const count = async ({ path, request, read }) => read((await callGrpc(api, path, request)).body).length;
  return Promise.all([listUsers, listOutbounds, listRules].map(count));
}

async function expectTcpAndUdp(share, phone, { hopId }, line) {
  expect((await visit(share, phone)).request).toMatchObject({ line, hopId, command: 1, target: SITE });
  expect(String(await udpExchange(phone, UDP_SITE, 'datagram'))).toBe('datagram');
  const payload = Buffer.from('\x00\x08datagram');
  expect(share.requests.at(-1)).toMatchObject({ line, hopId, command: 2, target: UDP_SITE, payload });
}

test('only Xray changes its users live', () => {
  expect([xray, v2ray4, v2ray5].map(changesUsersLive)).toEqual([true, false, false]);
});

describe.each(PROTOCOLS)('Xray, %s', (protocol) => {
  test("the gateway gets the phone's address and a plain request, for users in the file and added ones", async () => {
    const users = [userNamed('ann', { sources: ['127.0.0.2/32'] }), userNamed('Ann')];
    const share = await startShare(xray, protocol, users.slice(0, 1));
    await share.apply(users);
    const clients = users.flatMap((user) => [user, { ...user, mux: true }]);
    const line = expect.stringMatching(`^PROXY TCP4 ${PHONE_ADDRESS} 127.0.0.1 \\d+ ${share.spec.gateway.port}\r\n$`);
    for (const core of [v2ray4, xray]) {
      const phones = await startPhones(core, share.spec, clients);
      for (const [n, phone] of phones.entries()) await expectTcpAndUdp(share, phone, clients[n], line);
    }
  });

  test('a change cuts nobody else, and an old key opens nothing even in its mux session', async () => {
    const [stays, removed, rekeyed, moved] = ['stays', 'removed', 'rekeyed', 'moved'].map((name) => userNamed(name));
    const before = [stays, removed, rekeyed, moved];
    const after = [stays, userNamed('rekeyed'), { ...moved, level: 2 }];
    const share = await startShare(xray, protocol, before, { levels: [LONG, SHORT, LONG] });
    const sessions = await startPhones(
      xray,
      share.spec,
      before.map((user) => ({ ...user, mux: true })),
    );
    const logins = await startPhones(xray, share.spec, [...after, removed, rekeyed]);
    const open = await Promise.all(sessions.map((phone) => visit(share, phone)));
    expect(open.map(({ request }) => request.hopId)).toEqual(before.map(({ hopId }) => hopId));

    await share.apply(after, before);
    const hopIds = (phones) => Promise.all(phones.map((phone) => hopIdOf(share, phone)));
    expect(await hopIds(sessions)).toEqual([stays.hopId, undefined, undefined, moved.hopId]);
    expect(await hopIds(logins)).toEqual([...after.map(({ hopId }) => hopId), undefined, undefined]);
    expect(await Promise.all(open.map(({ socket }) => echoes(socket)))).toEqual([true, true, true, true]);
  });

  test('a level holds from the file and when set live, and may be longer than the default', async () => {
    const users = [userNamed('long', { level: 1 }), userNamed('short'), userNamed('moved', { level: 1 })];
    const share = await startShare(xray, protocol, users, { levels: [SHORT, LONG] });
    const added = userNamed('added', { level: 1 });
    await share.apply([added, users[0], users[1], { ...users[2], level: 0 }], users);
    const visits = [];
    for (const phone of await startPhones(xray, share.spec, [added, ...users])) visits.push(await visit(share, phone));
    await until(() => visits.slice(2).every(({ request }) => request.socket.closed), { timeoutMs: 10_000 });
    expect(await Promise.all(visits.slice(0, 2).map(({ socket }) => echoes(socket)))).toEqual([true, true]);
  });
});

describe('Xray', () => {
  test('mux inside mux does not reach the gateway', async () => {
    const user = userNamed('ann');
    const share = await startShare(xray, 'vless', [user]);
    const [phone] = await startPhones(xray, share.spec, [{ ...user, mux: true }]);
    await visit(share, phone, { host: 'v1.mux.cool', port: 9527 });
    expect(share.requests).toEqual([]);
  });

  test("the gateway's close reaches the phone after all that came before it", async () => {
    const user = userNamed('ann');
    const share = await startShare(xray, 'vless', [user]);
    const [phone] = await startPhones(xray, share.spec, [user]);
    const { socket, request } = await visit(share, phone);
    request.socket.end(Buffer.alloc(8_000_000));
    expect((await readToEnd(socket)).length).toBe(8_000_000);
  });

  test("a half-closed connection stays open for its level's time", async () => {
    const user = userNamed('ann', { level: 1 });
    const share = await startShare(xray, 'vless', [user], { levels: [LONG, { ...LONG, halfClosed: 1000 }] });
    const socket = connectTls({ ...share.spec.listen, ca: (await authority()).ca, servername: SERVER_NAME });
    onTestFinished(() => void socket.destroy());
    const toPort80 = Buffer.from(`00${user.id.replaceAll('-', '')}00010050017f000009`, 'hex');
    socket
      .on('error', ignore)
      .resume()
      .write(Buffer.concat([toPort80, Buffer.from('hello')]));
    const request = await until(() => share.requests[0]);
    const closedAt = performance.now();
    socket.end();
    await until(() => request.socket.closed, { timeoutMs: 10_000 });
    expect(performance.now() - closedAt).toBeGreaterThan(900);
  });

  test('whatever call a change fails at, the next one puts things right', async () => {
    const [before, other] = [[userNamed('ann'), userNamed('bob')], userNamed('cy')];
    const after = [{ ...before[0], level: 1 }, other];
    const share = await startShare(xray, 'vless', before);
    const phones = await startPhones(xray, share.spec, before);
    const sound = await counts(share.spec);
    let callsLeft;
    const flaky = await serve(
      createServer((socket) => {
        if (callsLeft-- <= 0) socket.destroy();
        else socket.pipe(connect(share.spec.api).on('error', ignore)).pipe(socket);
      }),
      { host: '127.0.0.1' },
    );
    onTestFinished(flaky.close);
    const apply = (users) =>
      applyShareUsers({ ...share.spec, api: { host: flaky.host, port: flaky.port }, users }, before);
    for (let calls = 0; calls < 11; calls++) {
      callsLeft = calls;
      await expect(apply(after)).rejects.toThrow('the share core');
      callsLeft = Infinity;
      await apply([...before, other]);
      await share.apply(before, [...before, other]);
      expect(await counts(share.spec)).toEqual(sound);
      for (const [n, phone] of phones.entries()) expect(await hopIdOf(share, phone)).toBe(before[n].hopId);
    }
  });

  test('it rejects while the core is down, and suits a core restarted from a newer file', async () => {
    const [ann, bob] = [userNamed('ann'), userNamed('bob')];
    const share = await startShare(xray, 'vless', []);
    await share.apply([ann], []);
    await share.apply([ann], []);
    await share.stop();
    await expect(share.apply([ann], [ann])).rejects.toThrow('the share core');
    // A killed core leaves its socket behind, and the next cannot listen there.
    await expect(share.start([ann, bob])).rejects.toThrow('address already in use');
    await rm(share.spec.api.path);
    await share.start([ann, bob]);
    await share.apply([ann, bob], [ann]);
    const link = `vless://${bob.id}@127.0.0.1:${share.spec.listen.port}?security=tls&sni=${SERVER_NAME}`;
    const phone = await startPhone({ folder }, link);
    onTestFinished(phone.close);
    expect(await hopIdOf(share, phone)).toBe(bob.hopId);
  });

  test('a refused id stays out of the error', async () => {
    const share = await startShare(xray, 'vless', []);
    // Xray would make a UUID of a shorter one.
    const id = 'x'.repeat(31);
    const { message } = await share.apply([userNamed('ann', { id })]).catch((error) => error);
    expect(message).toMatch('refused AlterInbound');
    expect(message).not.toMatch(id);
  });

  test('over TCP the API answers only its client, and the gateway may have a name', async () => {
    const user = userNamed('ann');
    const closed = await startShare(xray, 'vless', [], { api: await freeEndpoint(), apiClient: '127.0.0.2' });
    await expect(closed.apply([user])).rejects.toThrow('the share core');
    const share = await startShare(xray, 'vless', [], { api: await freeEndpoint(), apiClient: '127.0.0.1' });
    await applyShareUsers({ ...share.spec, users: [user], gateway: { ...share.spec.gateway, host: 'localhost' } });
    const [phone] = await startPhones(xray, share.spec, [user]);
    expect(await hopIdOf(share, phone)).toBe(user.hopId);
  });

  // Xray keeps one stream for a whole XUDP or Trojan association, and plain VLESS names one target for it.
  test.each(['vless', 'trojan'])(
    "a limit: over %s, one socket's datagrams all go to its first target",
    async (protocol) => {
      const user = userNamed('ann');
      const share = await startShare(xray, protocol, [user]);
      const [phone] = await startPhones(xray, share.spec, [user]);
      const targets = await datagramTargets(share, phone, [4000, 4001]);
      expect(targets).toEqual([4000, 4000]);
    },
  );

  test('a change among 1,000 users is quick', async () => {
    const users = Array.from({ length: 1000 }, (_, n) => userNamed(`user${n}`));
    const share = await startShare(xray, 'vless', users);
    const sound = await counts(share.spec);
    const times = [];
    for (let n = 0; n < 5; n++) {
      users[n] = userNamed(users[n].name);
      const startedAt = performance.now();
      await share.apply(users);
      times.push(performance.now() - startedAt);
    }
    // Far above what it takes, for a busy machine, and far below the time to set everybody.
    expect(Math.min(...times)).toBeLessThan(500);
    expect(await counts(share.spec)).toEqual(sound);
  });
});

/** Sends to several ports from one socket, and gives the port that the gateway was told for each datagram. */
async function datagramTargets({ requests }, phone, ports) {
  const [control, socket] = [await dial(phone), await bindUdp({ host: phone.host })];
  onTestFinished(() => void (control.destroy(), socket.close()));
  const destination = { host: '0.0.0.0', port: 0 };
  const client = new SocksClient({ proxy: { ...phone, type: 5 }, command: 'associate', destination });
  client.connect(control);
  const [{ remoteHost: relay }] = await once(client, 'established');
  const targets = [];
  for (const port of ports) {
    const data = Buffer.from(randomUUID());
    socket.send(SocksClient.createUDPFrame({ remoteHost: { ...UDP_SITE, port }, data }), relay.port, relay.host);
    targets.push((await until(() => requests.find(({ payload }) => payload.includes(data)))).target.port);
  }
  return targets;
}

describe.each([v2ray4, v2ray5])('v2ray $version', (core) => {
  test.each(PROTOCOLS)('%s: plain requests without a PROXY line, from allowed sources only', async (protocol) => {
    const near = userNamed('near', { sources: [`${PHONE_ADDRESS}/32`], level: 1 });
    const allowed = [userNamed('ann'), near, { ...near, mux: true }];
    const refused = [userNamed('far', { sources: ['127.0.0.2/32'] }), userNamed('nowhere', { sources: [] })];
    const share = await startShare(core, protocol, [allowed[0], near, ...refused], { levels: [LONG, LONG] });
    const phones = await startPhones(v2ray4, share.spec, [...allowed, ...refused]);
    for (const [n, user] of allowed.entries()) await expectTcpAndUdp(share, phones[n], user, '');
    const [xudpPhone] = await startPhones(xray, share.spec, [near]);
    await expectTcpAndUdp(share, xudpPhone, near, '');
    const hopIds = await Promise.all(phones.slice(allowed.length).map((phone) => hopIdOf(share, phone)));
    expect(hopIds).toEqual([undefined, undefined]);
    expect(await acceptsConnections(share.spec.api)).toBe(false);
  });

  test.each(PROTOCOLS)('%s: it starts without users', (protocol) => startShare(core, protocol, []));
});
