/** The share port on Xray, with real cores as phones. test/users/users.js has it on v2ray. */
import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { SocksClient } from 'socks';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { acceptsConnections } from '../../../src/lib/net/endpoint.ts';
import { ask } from '../../supervisor/supervision.js';
import {
  carrier,
  dial,
  freePort,
  issueCertificate,
  readToEnd,
  request,
  startCluster,
  startLab,
} from '../../lab/index.js';
import { TRUST_ENV, tunnel, until } from '../../lab/index.js';
import { outboundOf } from '../../lab/phone.js';
import { bindUdp } from '../../lab/sockets.js';
import { coreOf, freeEndpoint, startCore } from './processes.js';

const USERS = '/api/users';
const AT_HOME = '127.0.0.77';
const [xray, v2ray4] = await Promise.all(['xray', 'v2ray4'].map(coreOf));

let lab, cluster, profile;
beforeAll(async () => {
  lab = await startLab({ upstreams: 1 });
  const { cert, key } = await issueCertificate(['home.lab.test', '127.0.0.1']);
  const files = { certificate: join(lab.folder, 'cert.pem'), key: join(lab.folder, 'key.pem') };
  await Promise.all([writeFile(files.certificate, cert), writeFile(files.key, key)]);
  profile = {
    listen: { share: await freePort() },
    share: { ...files, host: '127.0.0.1' },
    binaries: { xray: xray.path },
    pools: { default: { exits: 1 } },
    routing: { rules: [{ client: AT_HOME, domain: 'bedtime.test', to: 'reject' }] },
    levels: { brief: { idle: '1s' } },
    users: [{ name: 'ann', password: 'unused' }],
  };
  cluster = await startCluster(lab, { profile });
});
afterAll(() => lab.close());

const api = (...args) => ask(cluster, ...args);
const reach = (phone, name) => carrier(phone, lab.origin.url('/who', name), { timeoutMs: 3000 });

/** A core that dials the user's link from `address`. Gives its SOCKS port. */
async function phoneOf(name, { core = xray, address = AT_HOME, mux = false } = {}) {
  const { link } = await api('GET', `${USERS}/${name}/link`);
  const { host, port } = await freeEndpoint();
  const config = {
    inbounds: [{ protocol: 'socks', listen: host, port, settings: { udp: true } }],
    outbounds: [{ ...outboundOf(link), sendThrough: address, mux: { enabled: mux } }],
  };
  onTestFinished((await startCore(core, config, { env: TRUST_ENV })).stop);
  await until(() => acceptsConnections({ host, port }));
  return { type: 'socks', host, port };
}

async function openEcho(phone, host = lab.origin.echo.host) {
  const socket = await tunnel(phone, { ...lab.origin.echo, host });
  onTestFinished(() => void socket.destroy());
  const echoes = () => (socket.write('x'), once(socket.resume(), 'data', { signal: AbortSignal.timeout(10_000) }));
  await echoes();
  return { socket, echoes };
}

/** Sends from one socket to each of the targets, and gives their replies. */
async function datagramsTo(phone, targets) {
  const [control, socket] = [await dial(phone), await bindUdp({ host: phone.host })];
  onTestFinished(() => void (control.destroy(), socket.close()));
  const client = new SocksClient({
    proxy: { ...phone, type: 5 },
    command: 'associate',
    destination: { host: '0.0.0.0', port: 0 },
  });
  client.connect(control);
  const [{ remoteHost: relay }] = await once(client, 'established');
  const replies = [];
  for (const remoteHost of targets) {
    socket.send(SocksClient.createUDPFrame({ remoteHost, data: Buffer.from('who') }), relay.port, relay.host);
    const [frame] = await once(socket, 'message', { signal: AbortSignal.timeout(10_000) });
    replies.push(String(SocksClient.parseUDPFrame(frame).data));
  }
  return replies;
}

describe.each(['vless', 'vmess', 'trojan'])('%s', (protocol) => {
  beforeAll(async () => {
    await cluster.writeProfile({ ...profile, share: { ...profile.share, protocol } });
    await api('POST', '/api/reload');
  });

  test("rules see the phone's address, and each datagram reaches its own target", async () => {
    await api('POST', USERS, { name: protocol });
    for (const options of [{}, { mux: true }, { core: v2ray4 }]) {
      const phone = await phoneOf(protocol, options);
      expect([await reach(phone), await reach(phone, 'bedtime.test')]).toEqual([1, undefined]);
      const targets = [lab.origin.udp, { ...lab.origin.udp, host: '127.0.0.1' }];
      expect(await datagramsTo(phone, targets)).toEqual(['1', 'direct']);
    }
    expect(await reach(await phoneOf(protocol, { address: '127.0.0.78' }), 'bedtime.test')).toBe(1);
  });

  test('a new key cuts nobody else, and the old one opens nothing even in its mux session', async () => {
    const { share } = await cluster.processes();
    const [other, old] = [await phoneOf('ann'), await phoneOf(protocol, { mux: true })];
    const [kept, cut] = [await openEcho(other), await openEcho(old, '127.0.0.1')];
    await api('POST', `${USERS}/${protocol}/revoke`);
    await readToEnd(cut.socket);
    expect([await reach(old), await reach(await phoneOf(protocol))]).toEqual([undefined, 1]);
    await api('DELETE', `${USERS}/${protocol}`);
    await kept.echoes();
    expect(await cluster.processes()).toMatchObject({ share });
  });
});

test('allow, a level and a quota hold', async () => {
  await api('POST', USERS, { name: 'kid', allow: [AT_HOME], level: 'brief', quota: '1MB' });
  const phone = await phoneOf('kid');
  expect([await reach(phone), await reach(await phoneOf('kid', { address: '127.0.0.78' }))]).toEqual([1, undefined]);
  await readToEnd((await openEcho(phone)).socket);
  await expect(request(phone, lab.origin.url('/bytes/20000000?rate=2000000'))).rejects.toThrow(/aborted|reset/i);
  expect((await api('GET', USERS)).find(({ name }) => name === 'kid').status).toBe('over_quota');
});

test('a killed share core comes back with the users that it was given meanwhile', async () => {
  await api('POST', USERS, { name: 'late' });
  const [phone, { share }] = [await phoneOf('late'), await cluster.processes()];
  await cluster.kill('share');
  await cluster.until(async () => (await cluster.processes()).share !== share && reach(phone));
});

test("the gateway's port for the share core takes no user's password", async () => {
  const { ports } = JSON.parse(await readFile(join(cluster.stateDir, 'gateway/plan.json'), 'utf8'));
  const { listen } = ports.find(({ kind }) => kind === 'share');
  for (const type of ['socks', 'http'])
    expect(await reach({ ...listen, type, user: 'ann', password: 'unused' })).toBeUndefined();
});
