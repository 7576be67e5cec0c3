/** A real HAProxy, with plain TCP servers in the exit slots. */
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { crc32 } from 'node:zlib';
import { execa } from 'execa';
import fc from 'fast-check';
import { getDomain } from 'tldts';
import { expect, onTestFinished, test } from 'vitest';
import { silentLog } from '../../src/base/log.ts';
import { Deployer } from '../../src/deploy/deployer.ts';
import { HAPROXY_FILE } from '../../src/deploy/recipes.ts';
import { Balancer } from '../../src/haproxy/balancer.ts';
import { haproxyArguments, haproxyConfig } from '../../src/haproxy/config.ts';
import { parseAdminStates, parseInfo } from '../../src/haproxy/replies.ts';
import { ask, command } from '../../src/haproxy/socket.ts';
import { SUFFIX_MAP_NAME, suffixMap } from '../../src/haproxy/suffix-map.ts';
import { parseProfile } from '../../src/profile/load.ts';
import { topologyOf } from '../../src/topology/topology.ts';
import { PINNED_CORES } from '../../src/upstream/core.ts';
import { scratch } from '../base/scratch.js';
import { firstIntent, SECRETS } from '../golden/cases.js';
import { programOnPath } from '../lab/binaries.js';
import { dial, freePort, serve, until } from '../lab/index.js';
import { vlessHeader } from '../relay/openings.js';

const host = '127.0.0.1';
const PROFILE = 'upstreams: [trojan://a@a.test:1, trojan://b@b.test:1]\npools: { default: { exits: 2 } }';
const free = async () => ({ host, port: await freePort() });

async function listening(server) {
  const { port, close } = await serve(server);
  onTestFinished(close);
  return { host, port };
}

async function startHaproxy(affinity = 'none') {
  const dir = await scratch();
  const { profile } = parseProfile(PROFILE, 'p.yaml');
  profile.pools.default.affinity = affinity;
  profile.listen.admin = await free();
  const intent = await firstIntent(profile, [{ ...PINNED_CORES.v2ray, path: 'v2ray' }]);
  for (const exit of intent.exits) exit.status = 'running';
  const topology = topologyOf(
    { profile, routes: [] },
    { runtime: 'native', firstPort: 61000, socketDir: dir },
    SECRETS,
    intent,
  );
  const { layout, slots, pools } = topology;
  layout.supervisor = await free();
  pools[0].frontend = await free();
  const check = await listening(createHttpServer((_, response) => response.writeHead(204).end()));
  for (const slot of slots) {
    slot.check = check;
    slot.inbound = await listening(createServer((socket) => socket.on('data', () => socket.write(slot.name))));
  }

  const balancer = new Balancer(layout);
  const rig = { balancer, slots, topology, path: join(dir, HAPROXY_FILE), socket: layout.haproxy.worker };
  const deployer = new Deployer({
    dir,
    balancer,
    runtime: { keep: async () => {} },
    render(wanted) {
      const haproxy = haproxyConfig(wanted);
      const files = new Map([
        [HAPROXY_FILE, haproxy.text],
        [join(dirname(HAPROXY_FILE), SUFFIX_MAP_NAME), suffixMap()],
      ]);
      return { haproxy, files, processes: [] };
    },
    onReadings: (readings) => (rig.readings = readings),
    log: silentLog,
  });
  rig.deploy = (changes) => deployer.deploy({ ...topology, ...changes });
  rig.pid = async () => parseInfo(await ask(rig.socket, 'show info')).pid;
  /** Opens a tunnel with a header whose VLESS command is TCP (1) or UDP (2). */
  rig.open = async (vlessCommand = 1, site = undefined) => {
    const socket = await dial(pools[0].frontend);
    onTestFinished(() => socket.destroy());
    const who = async () => {
      socket.write(vlessHeader(site, vlessCommand));
      return String(await once(socket, 'data'));
    };
    return { socket, who, slot: await who() };
  };
  rig.carriers = async (count, vlessCommand) => {
    const counts = {};
    for (let opened = 0; opened < count; opened++) {
      const { slot } = await rig.open(vlessCommand);
      counts[slot] = (counts[slot] ?? 0) + 1;
    }
    return counts;
  };

  await rig.deploy();
  const child = execa(programOnPath('haproxy'), haproxyArguments(layout, rig.path), { reject: false, stdin: 'ignore' });
  onTestFinished(async () => {
    child.kill();
    await child;
  });
  // The master socket answers a little later than the worker's.
  await until(() => rig.deploy().then(() => rig.readings));
  return rig;
}

test('weights change without a reload, and the file follows', async () => {
  const rig = await startHaproxy();
  const pid = await rig.pid();
  rig.slots[0].exit.weight = 150;
  rig.slots[1].exit.weight = 50;
  await rig.deploy();
  expect(await rig.carriers(20)).toEqual({ 'exit-1': 15, 'exit-2': 5 });
  expect(await readFile(rig.path, 'utf8')).toMatch(/server exit-1 .* weight 150/);

  rig.slots[0].exit.weight = 0;
  await rig.deploy();
  expect(rig.readings.map(({ connections }) => connections)).toEqual([15, 5]);
  expect(await rig.carriers(4)).toEqual({ 'exit-2': 4 });
  expect(await rig.pid()).toBe(pid);
});

test('a reload keeps a tunnel, which is still counted on the old worker', async () => {
  const rig = await startHaproxy();
  const pid = await rig.pid();
  const tunnel = await rig.open();
  const login = { ...rig.topology.login, user: 'another' };
  const connections = async () => {
    await rig.deploy({ login });
    return rig.readings.reduce((sum, reading) => sum + reading.connections, 0);
  };
  await until(async () => (await connections()) === 1 && (await rig.pid()) !== pid);
  expect(await tunnel.who()).toBe(tunnel.slot);
  await rig.open();
  expect(await connections()).toBe(2);
  tunnel.socket.resetAndDestroy();
  await until(async () => (await connections()) === 1);
});

test('a refused config leaves the old one serving and on disk', async () => {
  const rig = await startHaproxy();
  const [text, shape] = [await readFile(rig.path, 'utf8'), await rig.balancer.shape()];
  const tunnel = await rig.open();
  const [pool] = rig.topology.pools;
  await expect(rig.deploy({ pools: [{ ...pool, frontend: { host, port: 99999 } }] })).rejects.toThrow('refused');
  expect(await readFile(rig.path, 'utf8')).toBe(text);
  expect(await rig.balancer.shape()).toBe(shape);
  expect(await tunnel.who()).toBe(tunnel.slot);
  expect((await rig.open()).slot).toMatch(/^exit-[12]$/);
});

test("an operator's drain is reported and not undone", async () => {
  const rig = await startHaproxy();
  await command(rig.socket, ['set server default/exit-1 state drain']);
  await rig.deploy();
  expect(rig.readings.map(({ operatorSet }) => operatorSet)).toEqual(['drain', undefined]);

  // The policy answers that report with a hold.
  rig.slots[0].exit.hold = 'drain';
  await rig.deploy();
  expect(parseAdminStates(await ask(rig.socket, 'show servers state')).get('default/exit-1')).toBe('drain');
  expect(await rig.carriers(4)).toEqual({ 'exit-2': 4 });

  await command(rig.socket, ['set server default/exit-1 state ready']);
  await rig.deploy();
  expect(rig.readings[0].operatorSet).toBe('ready');
});

test('an unfamiliar reply is a failure', async () => {
  const rig = await startHaproxy();
  await expect(rig.balancer.setHealth('default', 'exit-99', 'up')).rejects.toThrow('No such server');
});

test("a host's site is its registrable domain, private suffixes included", async () => {
  const rig = await startHaproxy('site');
  const rules = suffixMap().match(/^[^# ]+(?= \d)/gm);
  const wildcards = ['ck', 'kawasaki.jp', 'compute.amazonaws.com', 'sch.uk'];
  const exceptions = ['www.ck', 'city.kawasaki.jp'];
  const common = ['com', 'co.uk', 'github.io', 'xn--55qx5d.cn', 'unlisted', 'amazonaws.com'];
  const endings = [
    ...wildcards,
    ...exceptions,
    ...common,
    ...fc.sample(fc.constantFrom(...rules), { seed: 5, numRuns: 150 }),
  ];
  const wrong = [];
  for (const name of endings.flatMap((ending) => [`one.${ending}`, `Three.two.ONE.${ending}.`])) {
    const site = getDomain(name, { allowPrivateDomains: true });
    if (!site) continue;
    (await rig.open(1, name)).socket.destroy();
    const entry = await ask(rig.socket, `show table default key ${crc32(site)}`);
    if (!entry.includes('server_id')) wrong.push(name);
  }
  expect(wrong).toEqual([]);
});

test.each([4, 16])('an address of %i bytes keeps one exit for TCP and UDP', async (size) => {
  const rig = await startHaproxy('site');
  const addresses = [1, 2, 3, 4].map((last) => Buffer.alloc(size).fill(last, size - 1));
  const slots = [];
  for (const address of addresses) slots.push((await rig.open(2, address)).slot);
  expect(new Set(slots).size).toBe(2);
  for (const address of addresses.reverse()) expect((await rig.open(1, address)).slot).toBe(slots.pop());
});
