/** Changes of the rules on a running cluster, whichever runtime runs it. */
import { randomUUID } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Secret } from '../../src/lib/secret.ts';
import { GatewayClient } from '../../src/gateway/client.ts';
import {
  carrier,
  LAB_HOST,
  newConnections,
  request,
  slowDownload,
  startCluster,
  startLab,
  udpExchange,
} from '../lab/index.js';
import { ignore } from '../lab/sockets.js';
import { innerListeners } from '../cluster/listeners.js';
import { expectControlPortsOutOfReach } from '../cluster/shared.js';
import { ask } from '../supervisor/supervision.js';

const RULES = '/api/load-balancer/rules';

export async function startRouted(world, runtime) {
  world.lab = await startLab({ upstreams: 1 });
  world.cluster = await startCluster(world.lab, { runtime, profile: { pools: { default: { exits: 1 } } } });
}

const rejecting = (domain) => ({ name: domain, condition: { domain }, action: 'reject' });

async function reload(cluster, routing) {
  await cluster.writeProfile({ routing, pools: { default: { exits: 1 } } });
  await ask(cluster, 'POST', '/api/reload');
}

export function routingSuite(world) {
  const reach = (name, options) => carrier(world.cluster.socks, world.lab.origin.url('/who', name), options);

  test('downloads outlast four changes of the rules, no connection is refused, and the same processes run on', async () => {
    const { lab, cluster } = world;
    const streams = [cluster.socks, cluster.http].map((proxy) => newConnections(lab, proxy));
    onTestFinished(() => Promise.all(streams.map((stream) => stream.stop())));
    const { gateway, haproxy } = await cluster.processes();
    let added;
    const changes = [
      [async () => (added = await ask(cluster, 'POST', RULES, rejecting('a.test'))), [undefined, 1]],
      [() => reload(cluster, { rules: [{ domain: 'b.test', to: 'reject' }] }), [undefined, undefined]],
      [() => ask(cluster, 'DELETE', `${RULES}/${added.id}`), [1, undefined]],
      [() => reload(cluster, {}), [1, 1]],
    ];
    const downloads = [];
    for (const [change, expected] of changes) {
      downloads.push(await slowDownload(lab, downloads.length % 2 ? cluster.http : cluster.socks));
      await change();
      expect(await Promise.all(['a.test', 'b.test'].map(reach))).toEqual(expected);
    }
    expect(String(await udpExchange(cluster.socks, lab.origin.udp, 'who'))).toBe('1');
    for (const download of downloads) expect(await download.finish()).toBe('whole');
    expect(await cluster.processes()).toMatchObject({ gateway, haproxy });
    for (const stream of streams) expect(await stream.stop(), await cluster.log()).toEqual([]);
  });

  test('a reload takes up rule sets from a file and from a URL', async () => {
    const { lab, cluster } = world;
    await writeFile(join(dirname(cluster.profilePath), 'set.list'), '+.a.test\n');
    lab.origin.routes.set('/set.yaml', (_, response) => response.end('payload:\n  - DOMAIN,b.test\n'));
    const ruleSets = { near: 'set.list', far: lab.origin.url('/set.yaml', LAB_HOST) };
    await reload(cluster, { ruleSets, rules: [{ set: ['near', 'far'], to: 'reject' }] });
    expect(await Promise.all(['www.a.test', 'b.test', 'c.test'].map((name) => reach(name)))).toEqual([
      undefined,
      undefined,
      1,
    ]);
  });

  test('a killed gateway comes back with the latest rules', async () => {
    const { cluster } = world;
    await reload(cluster, { rules: [{ domain: 'b.test', to: 'reject' }] });
    const { gateway } = await cluster.processes();
    await cluster.kill('gateway');
    await cluster.until(
      async () => (await cluster.processes()).gateway !== gateway && reach('a.test', { timeoutMs: 1000 }),
    );
    expect(await reach('b.test')).toBeUndefined();
  });

  test('a change that a hung gateway cannot take is refused, and not kept', async () => {
    const { cluster } = world;
    await cluster.kill('gateway', 'SIGSTOP');
    const { status, body } = await cluster.api('POST', RULES, rejecting('a.test'));
    expect([status, body.error.message]).toEqual([503, expect.stringContaining('The gateway cannot be reached')]);
    expect(await ask(cluster, 'GET', RULES)).toEqual({ rules: [] });
    await cluster.until(async () => (await reach('a.test')) === 1);
  });

  test("the gateway's control port does nothing without the cluster's id", async () => {
    const { control, tunnelId } = JSON.parse(await readFile(join(world.cluster.stateDir, 'gateway/plan.json'), 'utf8'));
    const list = (id) => new GatewayClient(control, new Secret(id)).call('list', {});
    expect(await list(tunnelId)).toMatchObject({ connections: expect.any(Array) });
    await expect(list(randomUUID())).rejects.toThrow();
  });

  test.each([false, true])('with all routed direct and sniff: %s, no control port is reached', async (sniff) => {
    const { lab, cluster } = world;
    await reload(cluster, { default: 'direct', sniff });
    await expectControlPortsOutOfReach(world);
    if (!sniff) return;
    // The name in the request replaces the address, which is harmless by itself.
    const named = (port, host) => request(cluster.socks, `http://${LAB_HOST}:${port}/who`, { headers: { host } });
    expect((await named(lab.origin.ports.http, LAB_HOST)).carrier).toBe('direct');
    const attempts = (await innerListeners(cluster)).flatMap(({ host, port, aliases }) =>
      [host, ...aliases].map((name) => named(port, name).then(() => `${name}:${port}`, ignore)),
    );
    expect((await Promise.all(attempts)).filter(Boolean)).toEqual([]);
  });
}
