/** A real HAProxy before a pool of shared exits. */
import { stat, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { haproxyConfig } from '../../../src/cluster/haproxy/config.ts';
import { parseInfo } from '../../../src/cluster/haproxy/replies.ts';
import { ask, command } from '../../../src/cluster/haproxy/socket.ts';
import { claimSeatPorts } from '../../../src/cluster/runtime/native/seat-ports.ts';
import { guardOf } from '../../../src/cluster/topology/listeners.ts';
import { CHECK_BYTES } from '../../../src/config/profile/sections/health.ts';
import { silentLog } from '../../../src/lib/log.ts';
import { programOnPath } from '../../lab/binaries.js';
import { serve, startLab } from '../../lab/index.js';
import { startRig } from './rig.js';

async function started(size, running, options) {
  const lab = await startLab();
  onTestFinished(() => lab.close());
  const crowd = await lab.addCrowd(size);
  const rig = await startRig(lab, 'v2ray4', crowd.links(), options);
  const names = crowd.proxies.map(({ name }) => name);
  const exits = rig.add(...names.slice(0, running));
  await rig.deploy();
  await rig.until(() => exits.every((exit) => rig.statusOf(exit).running && rig.readings.has(exit.id)), 'the exits');
  return { lab, crowd, rig, exits, spare: names.slice(running) };
}

test('a pass reads it only when there is news, and misses no traffic, hold or death', async () => {
  const { rig, exits, spare } = await started(12, 2);
  clearInterval(rig.timer);
  const read = () => rig.balancer.sync(rig.deployer.topology);
  const of = (readings, { id }) => readings.find(({ exit }) => exit === id);
  await rig.until(async () => (await read()).length === 0, 'a quiet pass');

  const kept = rig.browse(exits[0]);
  await kept.ask();
  expect(of(await read(), exits[0])).toMatchObject({ connections: 1, opened: 1 });
  await command(rig.layout.haproxy.worker, [`set server default/exit-${exits[1].slot} state drain`]);
  expect(of(await read(), exits[1]).operatorSet).toBe('drain');
  await command(rig.layout.haproxy.worker, [`set server default/exit-${exits[1].slot} state ready`]);
  expect(of(await read(), exits[1]).operatorSet).toBe('ready');
  await command(rig.layout.haproxy.worker, [`set server default/exit-${exits[1].slot} health down`]);
  expect(of(await read(), exits[1]).down).toBe(true);

  const pid = async () => parseInfo(await ask(rig.layout.haproxy.worker, 'show info')).pid;
  const before = await pid();
  rig.add(spare[0]);
  await rig.deploy();
  expect(await pid(), 'a free seat needs no reload').toBe(before);
  rig.add(...spare.slice(1));
  await rig.deploy();
  expect(await pid()).not.toBe(before);
  expect(rig.readings.get(exits[0].id)).toMatchObject({ connections: 1, opened: 0 });
  rig.remove(exits[0]);
  await rig.deploy();
  await rig.until(() => kept.socket.destroyed, "the old worker's connection to be closed with its exit");
});

test('checks are spread out, and one new exit rewrites only its own core', async () => {
  const { crowd, rig, exits, spare } = await started(101, 100);
  await rig.serving(exits);
  const checked = crowd.proxies.filter(({ connections }) => connections > 1);
  expect(checked.length).toBeLessThan(10);
  const [, ...intervals] = / inter (\d+)s fastinter (\d+)s downinter (\d+)s/.exec(haproxyConfig(rig.topology()).text);
  for (const seconds of intervals)
    expect((100 * CHECK_BYTES * 86_400) / seconds).toBeLessThan(rig.topology().config.health.budget);

  const ages = () =>
    Promise.all([1, 2, 3, 4].map(async (n) => (await stat(join(rig.dir, `cores/core-${n}/v2ray.json`))).mtimeMs));
  await rig.leave();
  const before = await ages();
  await rig.open();
  const added = rig.add(spare[0]);
  await rig.deploy();
  await rig.serving(added);
  await expect.poll(async () => (await ages()).filter((age, index) => age !== before[index]).length).toBe(1);
});

test('HAProxy takes 2,000 exits without a warning, and starts with 1,024 files', async () => {
  const lab = await startLab();
  onTestFinished(() => lab.close());
  const names = Array.from({ length: 2000 }, (_, index) => `p${index}`);
  const rig = await startRig(
    lab,
    'v2ray4',
    names.map((name, index) => `socks5://127.0.0.1:${index + 1}#${name}`),
  );
  const exits = rig.add(...names);
  expect(new Set(exits.map(({ slot }) => rig.layout.slot(slot).inbound.host)).size).toBe(2000);
  rig.layout.fileLimit = 1024;
  const path = join(rig.dir, 'large.cfg');
  await writeFile(path, haproxyConfig(rig.topology()).text);
  const haproxy = programOnPath('haproxy');
  expect((await execa(haproxy, ['-c', '-f', path], { all: true })).all).not.toContain('WARNING');
  const running = execa('sh', ['-c', 'ulimit -n 1024 && exec "$0" -db -f "$1"', haproxy, path], { reject: false });
  lab.own({ close: async () => void (running.kill('SIGKILL'), await running) });
  const info = await rig.until(() => ask(rig.layout.haproxy.worker, 'show info').catch(() => ''), 'HAProxy to start');
  expect(parseInfo(info).maxConnections).toBe(380);
});

test('with one loopback address, exits get guarded ports that nothing else has', async () => {
  const lab = await startLab();
  onTestFinished(() => lab.close());
  const from = 2000;
  const stranger = lab.own(await serve(createServer(), { port: from + 2 }));
  const claim = (name, options) =>
    claimSeatPorts(join(lab.folder, name), {
      avoid: [],
      log: silentLog,
      blocks: [{ from, to: from + 99 }],
      ...options,
    });
  const seatPorts = await claim('first');
  await expect(claim('second')).rejects.toThrow('those from 2000 are taken');
  expect(await claim('first', { inUse: true })).toEqual(seatPorts);

  const { rig, exits } = await started(2, 2, { seatPorts });
  await rig.serving(exits);
  const { inbound } = rig.layout.slot(exits[0].slot);
  expect(inbound.host).toBe('127.0.0.1');
  expect(inbound.port).not.toBe(stranger.port);
  const { ports } = guardOf(rig.topology().config, rig.layout);
  expect(ports.some(([low, high]) => low <= inbound.port && inbound.port <= high)).toBe(true);
});
