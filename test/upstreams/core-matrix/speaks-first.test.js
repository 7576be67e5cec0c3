import { once } from 'node:events';
import { createServer } from 'node:net';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { vlessDial } from '../../../src/lib/net/tunnel.ts';
import { serve } from '../../lab/sockets.js';
import { exitSpec, startExit } from './exits.js';
import { BUILDS, coreOf } from './processes.js';
import { startServers } from './servers.js';

const CASE = 'trojan, tcp, TLS';
const servers = await startServers([CASE]);
const greeter = await serve(createServer((socket) => socket.write('220 ready\r\n')));
afterAll(() => Promise.all([greeter.close(), servers.stop()]));

test.each(BUILDS)('over Trojan, only v2ray 4 keeps a server from speaking first: %s', async (build) => {
  const core = await coreOf(build);
  const target = { host: '127.0.0.1', port: greeter.port };
  const spec = await exitSpec(servers.upstreams[CASE], target);
  onTestFinished((await startExit(core, spec)).stop);
  const tunnel = await vlessDial(spec.inbound, spec.id)(target);
  onTestFinished(() => void tunnel.destroy());
  // This sends the tunnel's header alone.
  tunnel.write('');
  const greeting = () =>
    once(tunnel, 'data', { signal: AbortSignal.timeout(5000) }).then(
      ([line]) => String(line),
      () => 'nothing',
    );
  if (core.version.startsWith('4.')) {
    expect(await greeting()).toBe('nothing');
    tunnel.write('hello\r\n');
  }
  expect(await greeting()).toBe('220 ready\r\n');
});
