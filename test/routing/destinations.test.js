/** Sniffing, direct dials and the guard, with real traffic. */
import { execa } from 'execa';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createServer } from 'node:http';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { ownAddresses } from '../../src/lib/net/interfaces.ts';
import { freePort, request, serve, startCluster, startLab, tunnel } from '../lab/index.js';
import { resolverEnv } from '../lab/resolver.js';
import { openWorld, targetOf } from './world.js';

const OWN_ADDRESS = ownAddresses().find((address) => /^(?!127\.)\d+\./.test(address));
const NAMES = {
  'inside.test': ['127.0.0.1'],
  'mapped.test': ['::ffff:127.0.0.1'],
  'zero.test': ['0.0.0.0'],
  'own.test': [OWN_ADDRESS ?? '127.0.0.1'],
  // The lab's upstreams deliver every address to this machine, so nothing is sent to this one.
  'far.test': ['192.0.2.7'],
  'both.test': ['::1', '127.0.0.1'],
};
const RULES = [
  { ip: '127.0.0.66', to: 'reject' },
  { domain: 'named.test', to: 'other' },
  { domain: 'blocked.test', to: 'reject' },
  { domain: 'inside.test', to: 'direct' },
  { ip: '127.0.0.77', to: 'reject' },
];

let world, cluster, origin;
beforeAll(async () => {
  world = await openWorld();
  await world.start({ env: resolverEnv(NAMES) });
  [cluster, origin] = [world.cluster, world.lab.origin];
});
afterAll(() => world.close());

/** Connects to `host`, and says `name` inside. */
const saying = (name, host) => world.visit(origin.url('/who', host), cluster.socks, { headers: { host: name } });

describe('sniff: match, the default', () => {
  beforeAll(() => world.reload({ routing: { rules: RULES } }));

  test('an app that connects by address is routed by the name in its HTTP or TLS', async () => {
    expect([await saying('Named.Test.', '127.0.0.1'), await saying('blocked.test', '127.0.0.1')]).toEqual([
      'other',
      'reject',
    ]);
    const address = ['--resolve', `named.test:${origin.ports.https}:127.0.0.1`];
    const proxy = ['--noproxy', '', '-x', `socks5://127.0.0.1:${cluster.ports.socks}`];
    const { stdout } = await execa('curl', ['-qfsSk', ...proxy, ...address, origin.tlsUrl('/who', 'named.test')]);
    expect(targetOf(JSON.parse(stdout).carrier)).toBe('other');
  });

  test('the list of connections finds one by that name', async () => {
    const socket = await tunnel(cluster.socks, { host: '127.0.0.1', port: origin.ports.echo });
    onTestFinished(() => void socket.destroy());
    socket.write('GET / HTTP/1.1\r\nHost: named.test\r\n\r\n');
    await once(socket.resume(), 'data');
    const { body } = await cluster.api('GET', `/api/connections?search=named.test ${origin.ports.echo}`);
    expect(body.connections).toMatchObject([{ host: '127.0.0.1', name: 'named.test', pool: 'other' }]);
  });

  test('the address is what is dialled, and a private name inside sends nothing direct', async () => {
    const { port, close } = await serve(
      createServer((_, response) => response.end('here')),
      { host: '127.0.0.5' },
    );
    onTestFinished(close);
    const { text } = await request(cluster.socks, `http://127.0.0.5:${port}/`, { headers: { host: 'inside.test' } });
    expect([text, await saying('printer.lan', '192.0.2.7')]).toEqual(['here', 'default']);
  });
});

describe.each(['match', true])('sniff: %s', (sniff) => {
  beforeAll(() => world.reload({ routing: { sniff, rules: RULES } }));

  test('a name that was asked for is never replaced', async () => {
    expect([await saying('named.test', 'a.test'), await saying('blocked.test', 'a.test')]).toEqual([
      'default',
      'default',
    ]);
  });

  test('no name opens a refused address, wherever its rule stands', async () => {
    expect([await saying('named.test', '127.0.0.66'), await saying('named.test', '127.0.0.77')]).toEqual([
      'reject',
      'reject',
    ]);
  });
});

test('only sniff: true dials the name, so only it gets past a default that refuses', async () => {
  const outcomes = [];
  for (const sniff of [true, 'match', false]) {
    await world.reload({ routing: { sniff, rules: RULES, default: 'reject' } });
    outcomes.push(await saying('named.test', '192.0.2.7'));
  }
  expect(outcomes).toEqual(['other', 'reject', 'reject']);
  await world.reload({ routing: { sniff: true, rules: RULES } });
  // The origin does not listen on this address.
  expect(await saying('inside.test', '127.0.0.5')).toBe('direct');
});

test('a direct name is reached by whichever family works', async ({ skip }) => {
  await world.reload({ routing: { default: 'direct' } });
  await world.expectRoutes({ direct: ['both.test'] });
  skip(!ownAddresses().includes('::1'), 'this machine has no IPv6 loopback');
  const { port, close } = await serve(
    createServer((_, response) => response.end('six')),
    { host: '::1', port: await freePort() },
  );
  onTestFinished(close);
  expect((await request(cluster.socks, `http://both.test:${port}/`)).text).toBe('six');
});

/** The status that the admin port's number gives on a host: 401 from the admin port, or 403 from the gateway. */
const adminStatus = async (target, host) =>
  (await request(target.http, `http://${host}:${target.ports.admin}/`)).status;

test.each(['direct', 'default'])('sent %s, no DNS answer leads to the admin port', async (to) => {
  await world.reload({ routing: { default: to, private: to } });
  const hosts = ['inside.test', 'mapped.test', 'zero.test', 'own.test', 'x.localhost', '127.0.0.1'];
  expect(await Promise.all(hosts.map((host) => adminStatus(cluster, host)))).toEqual(hosts.map(() => 403));
});

test("a remote host's port is not refused for having that number", async () => {
  await world.reload({});
  // The lab's upstream takes it to this machine, whose admin port stands in for the remote service.
  expect([await adminStatus(cluster, '192.0.2.7'), await adminStatus(cluster, 'far.test')]).toEqual([401, 401]);
  expect((await world.predict('far.test:61001')).to).toBe('default');
});

test('a name that only a local server knows is refused on a control port that is in use, and on no other', async () => {
  await world.reload({});
  const { firstPort } = JSON.parse(await readFile(join(cluster.stateDir, 'ports.json'), 'utf8'));
  expect(await adminStatus(cluster, 'unknown.test')).toBe(403);
  (await tunnel(cluster.socks, { host: 'unknown.test', port: firstPort + 500 })).destroy();
});

test('nor does an exit that dials sites itself reach a control port', async () => {
  const lab = await startLab();
  onTestFinished(lab.close);
  const health = { url: lab.origin.url('/generate_204', '127.0.0.1') };
  const profile = { upstreams: ['direct://#here'], health, routing: { private: 'default' } };
  const own = await startCluster(lab, { profile, env: resolverEnv(NAMES) });
  expect((await request(own.socks, lab.origin.url('/who', 'localhost'))).status).toBe(200);
  for (const host of ['inside.test', 'unknown.test']) {
    const { status, text } = await request(own.http, `http://${host}:${own.ports.admin}/`);
    expect([status, text]).toEqual([403, expect.stringContaining('exitpool:')]);
  }
});
