/** Changes of the rules on a running cluster, whichever runtime runs it. */
import { execa } from 'execa';
import { once } from 'node:events';
import { mkdir, readFile, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { EntryClient } from '../../src/cores/entry-client.ts';
import { entryName } from '../../src/topology/layout.ts';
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
import { innerListeners } from './listeners.js';
import { expectControlPortsOutOfReach } from './shared.js';
import { ask } from './supervision.js';

const RULES = '/api/load-balancer/rules';

export async function startRouted(world, runtime) {
  world.lab = await startLab({ upstreams: 1 });
  world.cluster = await startCluster(world.lab, { runtime, profile: { pools: { default: { exits: 1 } } } });
}

export const entriesOf = async (cluster) =>
  Object.keys(await cluster.processes()).filter((name) => name.startsWith('entry'));

const oneEntry = (cluster) => cluster.until(async () => (await entriesOf(cluster)).length === 1);
const rejecting = (domain) => ({ name: domain, condition: { domain }, action: 'reject' });

async function reload(cluster, routing) {
  await cluster.writeProfile({ routing, pools: { default: { exits: 1 } } });
  await ask(cluster, 'POST', '/api/reload');
}

/** The current entry's inbounds by tag, and the process that runs it. */
async function currentEntry(cluster) {
  const name = await cluster.entry();
  const folder = join(cluster.stateDir, name);
  const { inbounds } = JSON.parse(await readFile(join(folder, 'v2ray.json'), 'utf8'));
  const byTag = Object.fromEntries(inbounds.map((inbound) => [inbound.tag, inbound]));
  return { name, pid: (await cluster.processes())[name], ...byTag };
}

/** Takes the API's address from the entry that would start next, so that it cannot. Gives the cause to expect. */
async function blockNextEntry(cluster) {
  const { name, pid, api } = await currentEntry(cluster);
  const [slot, next] = name === 'entry' ? [1, 2] : [Number(name.slice('entry-'.length)), 1];
  if (cluster.runtime === 'native') {
    // v2ray locks this file before it listens on the socket.
    const lock = join(dirname(api.listen), `${entryName(next)}.sock.lock`);
    await rm(lock, { force: true });
    await mkdir(lock);
    const release = () => rm(lock, { recursive: true, force: true });
    onTestFinished(release);
    return { release, cause: 'is a directory' };
  }
  const script = `net.createServer().listen(${api.port + next - slot}, '${api.listen}', () => console.log('held'))`;
  const holder = execa('nsenter', ['--net', '--target', String(pid), process.execPath, '-e', script], {
    reject: false,
  });
  const release = async () => void (holder.kill(), await holder);
  onTestFinished(release);
  await once(holder.stdout, 'data');
  return { release, cause: 'already in use' };
}

export function routingSuite(world) {
  const reach = (name) => carrier(world.cluster.socks, world.lab.origin.url('/who', name));

  test('downloads outlast four changes of the rules, no connection is refused, and each old entry ends', async () => {
    const { lab, cluster } = world;
    const streams = [cluster.socks, cluster.http].map((proxy) => newConnections(lab, proxy));
    onTestFinished(() => Promise.all(streams.map((stream) => stream.stop())));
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
    for (const [index, download] of downloads.entries()) {
      await cluster.until(async () => (await entriesOf(cluster)).length === 5 - index);
      expect(await download.finish()).toBe('whole');
    }
    await oneEntry(cluster);
    for (const stream of streams) expect(await stream.stop(), await cluster.log()).toEqual([]);
  });

  test('an entry that was restarted a moment ago keeps its connections through a change', async () => {
    const { lab, cluster } = world;
    const { name, pid } = await currentEntry(cluster);
    await cluster.kill(name);
    await cluster.until(async () => (await cluster.processes())[name] !== pid && reach('a.test'));
    const download = await slowDownload(lab, cluster.socks);
    for (const routing of [{ rules: [{ domain: 'b.test', to: 'reject' }] }, {}]) await reload(cluster, routing);
    expect(await download.finish()).toBe('whole');
    await oneEntry(cluster);
  });

  test('when the new entry will not start, the old one serves on and the rule is not kept', async () => {
    const { lab, cluster } = world;
    const { name, pid } = await currentEntry(cluster);
    const download = await slowDownload(lab, cluster.socks);
    const { release, cause } = await blockNextEntry(cluster);
    const { status, body } = await cluster.api('POST', RULES, rejecting('a.test'));
    expect([status, JSON.stringify(body)]).toEqual([500, expect.stringMatching(`did not start.*${cause}`)]);
    expect(await ask(cluster, 'GET', RULES)).toEqual({ rules: [] });
    expect(await currentEntry(cluster)).toMatchObject({ name, pid });
    await oneEntry(cluster);
    await release();
    expect(await reach('a.test')).toBe(1);
    expect(await download.finish()).toBe('whole');
  });

  test("only the supervisor can use the entry's API", async () => {
    const { cluster } = world;
    const { api } = await currentEntry(cluster);
    if (cluster.runtime === 'native') {
      expect(await new EntryClient({ path: api.listen }).answers()).toBe(true);
      expect((await stat(dirname(api.listen))).mode & 0o077).toBe(0);
    } else {
      expect(await innerListeners(cluster)).toContainEqual(expect.objectContaining({ port: api.port }));
      await expect(new EntryClient({ host: api.listen, port: api.port }).removeInbound('socks')).rejects.toThrow();
    }
    expect(await reach('a.test')).toBe(1);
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
