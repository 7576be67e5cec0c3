/** A real HAProxy, with plain TCP servers in the exit slots. */
import { once } from 'node:events';
import { readFile, stat } from 'node:fs/promises';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test, vi } from 'vitest';
import { silentLog } from '../../../src/lib/log.ts';
import { Deployer } from '../../../src/cluster/deploy/deployer.ts';
import { HAPROXY_FILE } from '../../../src/cluster/render/processes.ts';
import { Picks } from '../../../src/gateway/pools/picks.ts';
import { NETWORK_PORT } from '../../../src/config/gateway-plan.ts';
import { proxyHeader } from '../../../src/gateway/pools/proxy-header.ts';
import { Balancer } from '../../../src/cluster/haproxy/balancer.ts';
import { haproxyArguments, haproxyConfig } from '../../../src/cluster/haproxy/config.ts';
import { parseAdminStates, parseInfo } from '../../../src/cluster/haproxy/replies.ts';
import { ask, command } from '../../../src/cluster/haproxy/socket.ts';
import { configFrom } from '../../config/config.js';
import { nativeLayout } from '../../../src/cluster/runtime/native/layout.ts';
import { topologyOf } from '../../../src/cluster/topology/topology.ts';
import { PINNED_CORES } from '../../../src/upstreams/cores/core.ts';
import { scratch } from '../../lib/scratch.js';
import { firstIntent, SECRETS } from '../golden/cases.js';
import { programOnPath } from '../../lab/binaries.js';
import { basicAuth, freePort, readToEnd, request, serve, until } from '../../lab/index.js';

const host = '127.0.0.1';
const PROFILE = 'upstreams: [trojan://a@a.test:1, trojan://b@b.test:1]\npools: { default: { exits: 2 } }';
const free = async () => ({ host, port: await freePort() });

async function listening(server) {
  const { port, close } = await serve(server);
  onTestFinished(close);
  return { host, port };
}

async function startHaproxy({ files } = {}) {
  const dir = await scratch();
  const config = configFrom(PROFILE);
  config.listen.admin = await free();
  const intent = await firstIntent(config, [{ ...PINNED_CORES.v2ray, path: 'v2ray' }]);
  for (const exit of intent.exits) exit.phase = { name: 'active', status: 'running' };
  const topology = topologyOf(
    { config, routes: [] },
    nativeLayout({ firstPort: 61000, socketDir: dir }),
    SECRETS,
    intent,
  );
  const { layout, slots, pools } = topology;
  layout.supervisor = await free();
  layout.gateway.picks = await free();
  const picks = new Picks();
  await picks.open(layout.gateway.picks);
  const check = await listening(createHttpServer((_, response) => response.writeHead(204).end()));
  for (const slot of slots) {
    slot.check = check;
    slot.inbound = await listening(createServer((socket) => socket.on('data', () => socket.write(slot.name))));
  }

  const balancer = new Balancer(layout);
  const rig = {
    operatorSets: [],
    balancer,
    slots,
    topology,
    path: join(dir, HAPROXY_FILE),
    socket: layout.haproxy.worker,
  };
  const deployer = new Deployer({
    dir,
    balancer,
    processes: { keep: async () => {} },
    render(wanted) {
      const haproxy = haproxyConfig(wanted);
      return { haproxy, files: new Map([[HAPROXY_FILE, haproxy.text]]), processes: [], cores: [] };
    },
    onReadings: (readings) => {
      rig.readings = readings;
      // Each is reported once, to whichever pass comes first.
      rig.operatorSets.push(...readings.flatMap(({ exit, operatorSet }) => (operatorSet ? [[exit, operatorSet]] : [])));
    },
    log: silentLog,
  });
  rig.deploy = (changes) => deployer.deploy({ ...topology, ...changes });
  rig.admin = (path, headers) => request(undefined, `http://${host}:${config.listen.admin.port}${path}`, { headers });
  rig.pid = async () => parseInfo(await ask(rig.socket, 'show info')).pid;
  /** `picked` resolves with the server that HAProxy reports. */
  rig.dial = (server) => {
    const socket = connect(pools[0].frontend).on('error', () => {});
    onTestFinished(() => socket.destroy());
    const picked = new Promise((resolve) =>
      socket.write(proxyHeader(picks.expect(resolve), 'site.test', NETWORK_PORT.tcp, server)),
    );
    return { socket, picked };
  };
  rig.open = async (server) => {
    const { socket, picked } = rig.dial(server);
    const who = async () => {
      socket.write('who');
      return String(await once(socket, 'data'));
    };
    return { socket, who, slot: await who(), picked };
  };
  rig.carriers = async (count) => {
    const counts = {};
    for (let opened = 0; opened < count; opened++) {
      const { slot } = await rig.open();
      counts[slot] = (counts[slot] ?? 0) + 1;
    }
    return counts;
  };

  await rig.deploy();
  const limit = files ? `ulimit -n ${files}; ` : '';
  const haproxy = [programOnPath('haproxy'), ...haproxyArguments(layout, rig.path)];
  const child = execa('sh', ['-c', `${limit}exec "$0" "$@"`, ...haproxy], { reject: false, stdin: 'ignore' });
  onTestFinished(async () => {
    child.kill();
    await child;
  });
  // The master socket answers a little later than the worker's.
  await until(() => rig.deploy().then(() => rig.readings));
  return rig;
}

test('a connection costs HAProxy two files, as the warning about its limit assumes', async () => {
  const info = await ask((await startHaproxy()).socket, 'show info');
  const [files, connections] = ['Maxsock', 'Maxconn'].map((key) => Number(info.match(`\n${key}: (\\d+)`)[1]));
  expect(files - 2 * connections).toBeLessThan(200);
});

test('the admin port answers while the pools are full, also after a reload', async () => {
  const rig = await startHaproxy({ files: 400 });
  const most = Number((await ask(rig.socket, 'show info')).match(/\nMaxconn: (\d+)/)[1]);
  async function fill() {
    const dials = Array.from({ length: most + 10 }, () => rig.dial());
    const picks = await Promise.all(dials.map(({ picked }) => picked));
    // The gateway hears that no exit took the others, so it blames none.
    expect(picks).toContain(null);
    expect(picks.filter(Boolean).length).toBeGreaterThan(0.7 * most);
    expect((await rig.admin('/haproxy')).status).toBe(401);
    for (const { socket } of dials) socket.end();
    await until(() => rig.dial().picked);
  }
  await fill();
  const pid = await rig.pid();
  await until(async () => {
    await rig.deploy({ login: { ...rig.topology.login, user: 'another' } });
    return (await rig.pid()) !== pid;
  });
  await rig.deploy({ login: { ...rig.topology.login, user: 'another' } });
  await fill();
}, 30_000);

test("HAProxy's page says how its servers' names match exits' ids", async () => {
  const rig = await startHaproxy();
  const { user, password } = rig.topology.login;
  const { text } = await rig.admin('/haproxy', { authorization: basicAuth({ user, password: password.reveal() }) });
  expect(text).toMatch(/exit-6 is a slot.* e4/);
});

test('without a supervisor, only a browser that asks for the dashboard gets a page', async () => {
  const rig = await startHaproxy();
  const answerTo = async (path, accept) => {
    const { status, headers } = await rig.admin(path, { accept });
    return [status, headers['x-supervisor'], headers['content-type']];
  };
  const html = 'text/html,application/xhtml+xml,*/*;q=0.8';
  for (const path of ['/', '/?from=bookmark'])
    expect(await answerTo(path, html)).toEqual([503, 'down', 'text/html; charset=utf-8']);
  for (const asked of [['/', '*/*'], ...['/api/status', '/metrics', '/sub/token'].map((path) => [path, html])])
    expect(await answerTo(...asked)).toEqual([503, 'down', 'application/json']);
});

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
  await until(async () => (await connections()) === 2);
  tunnel.socket.destroy();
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

test.each([
  ['the profile is read again', ({ config }) => ({ config: { ...config } })],
  [
    'some minutes have passed',
    () => {
      const now = performance.now.bind(performance);
      const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 5 * 60_000);
      onTestFinished(() => clock.mockRestore());
    },
  ],
])('a config that was refused for a busy port is tried again once %s', async (_, goOn) => {
  const rig = await startHaproxy();
  const holder = await serve(createServer(), { host });
  onTestFinished(holder.close);
  const frontend = { host, port: holder.port };
  const pools = [{ ...rig.topology.pools[0], frontend }];
  await expect(rig.deploy({ pools })).rejects.toThrow('refused');

  await holder.close();
  await rig.deploy({ pools, ...goOn(rig.topology) });
  const { text, shape } = haproxyConfig({ ...rig.topology, pools });
  expect(await rig.balancer.shape()).toBe(shape);
  expect(await readFile(rig.path, 'utf8')).toBe(text);
});

test("an operator's drain is reported and not undone", async () => {
  const rig = await startHaproxy();
  await command(rig.socket, ['set server default/exit-1 state drain']);
  await rig.deploy();
  expect(rig.operatorSets.splice(0)).toEqual([['e1', 'drain']]);

  // The policy answers that report with a hold.
  rig.slots[0].exit.hold = 'drain';
  await rig.deploy();
  expect(parseAdminStates(await ask(rig.socket, 'show servers state')).get('default/exit-1')).toBe('drain');
  expect(await rig.carriers(4)).toEqual({ 'exit-2': 4 });

  await command(rig.socket, ['set server default/exit-1 state ready']);
  await rig.deploy();
  expect(rig.operatorSets).toEqual([['e1', 'ready']]);
});

test('an unfamiliar reply is a failure', async () => {
  const rig = await startHaproxy();
  await expect(rig.balancer.setHealth('default', 'exit-99', 'up')).rejects.toThrow('No such server');
});

test('the gateway hears which exit took a connection before anything is sent, or that none did', async () => {
  const rig = await startHaproxy();
  expect([await rig.dial().picked, await rig.dial().picked].sort()).toEqual(['exit-1', 'exit-2']);
  for (const { exit } of rig.slots.slice(0, 2)) exit.hold = 'maint';
  await rig.deploy();
  expect(await rig.dial().picked).toBeNull();
});

test('a named exit is taken even at weight 0, but not while it is down or in maintenance', async () => {
  const rig = await startHaproxy();
  const outcome = async () => {
    const { slot, picked } = await rig.open('exit-1');
    return [slot, await picked];
  };
  rig.slots[0].exit.weight = 0;
  await rig.deploy();
  expect(await outcome()).toEqual(['exit-1', 'exit-1']);
  for (const change of ['health down', 'state maint']) {
    await command(rig.socket, ['set server default/exit-1 health up', `set server default/exit-1 ${change}`]);
    expect(await outcome()).toEqual(['exit-2', 'exit-2']);
  }
});

test("a name that is not the pool's is refused, and only our own account can name any", async () => {
  const rig = await startHaproxy();
  for (const name of ['exit-11', 'exit-1x', 'supervisor']) {
    const { socket } = rig.dial(name);
    expect(String(await readToEnd(socket.end('who')).catch(() => ''))).toBe('');
  }
  expect((await stat(rig.topology.pools[0].frontend.path)).mode & 0o077).toBe(0);
});
