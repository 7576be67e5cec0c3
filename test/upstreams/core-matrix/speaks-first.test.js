import { once } from 'node:events';
import { createServer } from 'node:net';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { vlessDial } from '../../../src/lib/net/tunnel.ts';
import { readToEnd } from '../../lab/index.js';
import { serve } from '../../lab/sockets.js';
import { exitSpec, startExit } from './exits.js';
import { BUILDS, coreOf } from './processes.js';
import { startServers } from './servers.js';

const TROJAN = 'trojan, tcp, TLS';
/** Served by v2ray, Xray and sing-box. */
const OTHERS = [
  ...['vmess, tcp', 'vmess, ws', 'vmess, grpc, TLS', 'vless, tcp', 'socks5'],
  ...['shadowsocks, ws', 'shadowsocks, aes-128-gcm', 'shadowsocks, 2022-blake3-aes-128-gcm'],
];
const servers = await startServers([TROJAN, 'http', ...OTHERS]);
const greeter = await serve(
  createServer((socket) => {
    socket.write('220 ready\r\n');
    socket.pipe(socket);
  }),
);
afterAll(() => Promise.all([greeter.close(), servers.stop()]));

/** A tunnel to the greeter that has sent its header alone, and a way to hear its next bytes. */
async function silentTunnel(core, name) {
  const target = { host: '127.0.0.1', port: greeter.port };
  const spec = await exitSpec(servers.upstreams[name], target);
  onTestFinished((await startExit(core, spec)).stop);
  const tunnel = await vlessDial(spec.inbound, spec.id)(target);
  onTestFinished(() => void tunnel.destroy());
  tunnel.write('');
  const hear = (limitMs = 30_000) =>
    once(tunnel, 'data', { signal: AbortSignal.timeout(limitMs) }).then(String, () => 'nothing');
  return { tunnel, hear };
}

/** The order of cores rests on this. */
const WAIT_FOR_THE_APP = { [TROJAN]: ['v2ray4'], http: ['v2ray4', 'xray'] };

test.each(Object.keys(WAIT_FOR_THE_APP).flatMap((name) => BUILDS.map((build) => [name, build])))(
  'only some cores keep a site from speaking first: %s on %s',
  async (name, build) => {
    const core = await coreOf(build);
    const { tunnel, hear } = await silentTunnel(core, name);
    if (WAIT_FOR_THE_APP[name].includes(build) && !core.version.startsWith('5.')) {
      expect(await hear(1500)).toBe('nothing');
      tunnel.write('hello\r\n');
      expect(await hear()).toMatch(/^(220 ready|hello)\r\n/);
    } else expect(await hear()).toBe('220 ready\r\n');
  },
);

// The greeting comes only once Xray has given up waiting for the app's first bytes.
test.each([TROJAN, ...OTHERS])("Xray carries the app's answer to a site that spoke first: %s", async (name) => {
  const { tunnel, hear } = await silentTunnel(await coreOf('xray'), name);
  expect(await hear()).toBe('220 ready\r\n');
  tunnel.write('hello\r\n');
  expect(await hear()).toBe('hello\r\n');
});

test('an app that speaks first reaches the address that it named, and its half-close reaches the VMess server', async () => {
  const target = { host: '127.0.0.1', port: greeter.port };
  const spec = { ...(await exitSpec(servers.upstreams['vmess, tcp'], target)), halfClosedSeconds: 300 };
  onTestFinished((await startExit(await coreOf('xray'), spec)).stop);
  const tunnel = await vlessDial(spec.inbound, spec.id)(target);
  const request = 'GET / HTTP/1.1\r\nHost: 127.0.0.2\r\n\r\n';
  tunnel.end(request);
  expect(String(await readToEnd(tunnel, { timeoutMs: 60_000 }))).toBe(`220 ready\r\n${request}`);
});
