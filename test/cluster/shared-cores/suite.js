/** What every core that runs shared exits must do. */
import { readFile, writeFile } from 'node:fs/promises';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { CoreApi } from '../../../src/cluster/shared-cores/core-api.ts';
import { livenessChecksOf } from '../../../src/cluster/topology/liveness.ts';
import { coreNumberOf, seatOf } from '../../../src/cluster/topology/seating.ts';
import { Secret } from '../../../src/lib/secret.ts';
import { Watchdog } from '../../../src/supervisor/jobs/watchdog.ts';
import { accepts, readToEnd, startLab } from '../../lab/index.js';
import { startRig } from './rig.js';

async function crowdRig(coreName, size) {
  const lab = await startLab();
  onTestFinished(() => lab.close());
  const crowd = await lab.addCrowd(size);
  const rig = await startRig(lab, coreName, crowd.links());
  return { lab, rig, names: crowd.proxies.map(({ name }) => name) };
}

const fileOf = (rig, exit) => join(rig.dir, `cores/core-${coreNumberOf(exit.slot)}/${exit.core.name}.json`);

/** Gives the exit an upstream that exitpool takes and no core does. */
function spoil(exit) {
  exit.upstream = { ...exit.upstream, dial: new Secret({ ...exit.upstream.dial.reveal(), port: 70_000 }) };
}

export function sharedCoreSuite(coreName) {
  const isLive = coreName !== 'sing-box';

  test(`${coreName}: exits come and go, and the others' connections go on`, async () => {
    const { rig, names } = await crowdRig(coreName, 5);
    const [stays, leaves] = rig.add(names[0], names[1]);
    await rig.deploy();
    await rig.serving([stays, leaves]);
    const pid = await rig.pidOf('core-1');
    const [kept, cut] = [rig.browse(stays), rig.browse(leaves)];
    expect([await kept.ask(), await cut.ask()]).toEqual([1001, 1002]);

    rig.remove(leaves);
    const added = rig.add(names[2], names[3]);
    expect(added[0].slot === leaves.slot).toBe(isLive);
    let planTaken;
    const asked = new Promise((resolve) => (rig.follow = () => (resolve(), new Promise((take) => (planTaken = take)))));
    const deployed = rig.deploy();
    await asked;
    expect(await rig.carrier(leaves), 'a seat stays as it is until the gateway has the plan').toBe(1002);
    rig.follow = async () => [];
    planTaken([]);
    await deployed;
    await rig.serving(added);

    expect([await kept.ask(), await cut.ask()]).toEqual([1001, undefined]);
    expect(await rig.pidOf('core-1')).toBe(pid);
    expect(await readFile(fileOf(rig, stays), 'utf8')).not.toContain('secret1002');
    kept.socket.destroy();

    rig.remove(stays, ...added);
    await rig.deploy();
    await rig.until(async () => !(await rig.pidOf('core-1')), 'the empty core to end');
    await expect(readFile(fileOf(rig, stays))).rejects.toThrow('ENOENT');
  });

  test(`${coreName}: upstreams that it refuses keep no other from starting`, async () => {
    const { rig, names } = await crowdRig(coreName, 6);
    const exits = rig.add(...names);
    const bad = [exits[0], exits[2], exits[3], exits[5]];
    bad.forEach(spoil);
    await rig.deploy();
    await rig.serving([exits[1], exits[4]]);
    for (const exit of bad) {
      expect(rig.statusOf(exit)).toEqual({ running: false, crashes: 3, refusal: expect.stringMatching(/port/i) });
      expect(rig.lines.filter((line) => line.includes(`core-1 refused ${exit.id} `))).toHaveLength(1);
    }
    expect(rig.statusOf(exits[1]).crashes).toBe(0);
    expect(rig.lines.join()).not.toContain('secret100');

    const pid = await rig.pidOf('core-1');
    for (const exit of bad) exit.phase = { name: 'active', status: 'down' };
    await rig.leave();
    await rig.open();
    await rig.deploy();
    await rig.until(() => bad.every((exit) => rig.statusOf(exit).refusal), 'the next supervisor to know them');
    await rig.serving([exits[1], exits[4]]);
    expect(await rig.pidOf('core-1')).toBe(pid);
  });

  test(`${coreName}: a core that crashes or freezes loses only its share, and comes back with it`, async () => {
    const { rig, names } = await crowdRig(coreName, 10);
    const exits = rig.add(...names);
    await rig.deploy();
    await rig.serving(exits);
    const [first, last] = [exits[0], exits.at(-1)];
    expect([first, last].map(({ slot }) => coreNumberOf(slot))).toEqual([1, 2]);
    const kept = rig.browse(last);
    const seen = [];
    rig.deployer.onStatus(() => seen.push([first, last].map((exit) => rig.statusOf(exit).running).join()));

    process.kill(await rig.pidOf('core-1'), 'SIGKILL');
    await rig.until(() => seen.includes('false,true'), 'the crash to be told');
    await rig.serving(exits);
    expect(await kept.ask()).toBe(1010);

    const check = livenessChecksOf(rig.topology()).find((each) => each.process === 'core-1');
    const hangUp = await readToEnd(connect(check.probe.address).end()).then(
      () => 'end',
      ({ code }) => code,
    );
    expect(['end', 'ECONNRESET']).toContain(hangUp);
    const [told, frozen] = [[], await rig.pidOf('core-1')];
    process.kill(frozen, 'SIGSTOP');
    // Until the signal has reached every thread, one of them may still answer.
    await rig.until(async () => (await rig.processes.activity('core-1')).state === 'stopped', 'the core to freeze');
    const parts = { processes: rig.processes, signal: new AbortController().signal, lookMs: 50 };
    await new Watchdog({ ...parts, isLoadingRules: () => false, tell: (text) => told.push(text) }).check(check);
    expect(told).toEqual(['core-1 is frozen and does not answer, so it is restarted']);
    await rig.serving(exits);
    kept.socket.destroy();
  });

  test(`${coreName}: a new supervisor takes the core over, and mends what differs`, async () => {
    const { rig, names } = await crowdRig(coreName, 4);
    const [stays, lost, leaves] = rig.add(...names.slice(0, 3));
    await rig.deploy();
    await rig.serving([stays, lost, leaves]);
    const [pid, kept] = [await rig.pidOf('core-1'), rig.browse(stays)];
    await rig.leave();

    const added = rig.add(names[3]);
    rig.remove(leaves);
    if (isLive) {
      const api = await CoreApi.open(stays.core, rig.layout.coreApi(1));
      await api.clear(seatOf(lost.slot));
      api.close();
    }
    await rig.open();
    await rig.deploy();
    await rig.serving([stays, lost, ...added]);
    expect([await rig.pidOf('core-1'), await kept.ask()]).toEqual([pid, 1001]);
    if (isLive) expect(await accepts(rig.layout.slot(leaves.slot).inbound)).toBe(false);
    kept.socket.destroy();
  });

  if (isLive)
    test(`${coreName}: a seat without its outbound leads nowhere`, async () => {
      const { rig, names } = await crowdRig(coreName, 2);
      const exits = rig.add(...names);
      await rig.deploy();
      await rig.serving(exits);
      const path = fileOf(rig, exits[0]);
      const config = JSON.parse(await readFile(path, 'utf8'));
      await writeFile(
        path,
        JSON.stringify({ ...config, outbounds: config.outbounds.filter(({ tag }) => tag !== 'seat-1') }),
      );
      const killed = await rig.pidOf('core-1');
      process.kill(killed, 'SIGKILL');
      await rig.until(async () => ![killed, undefined].includes(await rig.pidOf('core-1')), 'a new core');
      await rig.serving([exits[1]]);
      expect(await accepts(rig.layout.slot(exits[0].slot).inbound)).toBe(true);
      expect(await rig.carrier(exits[0])).toBeUndefined();
    });

  if (isLive)
    test(`${coreName}: a core that cannot start from its file gets its exits over the API`, async () => {
      const { rig, names } = await crowdRig(coreName, 2);
      const exits = rig.add(...names);
      await rig.deploy();
      await rig.serving(exits);
      await writeFile(fileOf(rig, exits[0]), '{');
      process.kill(await rig.pidOf('core-1'), 'SIGKILL');
      await rig.until(() => rig.lines.some((line) => line.includes('core-1 exited with')), 'a failed start');
      await rig.serving(exits);
    });

  test(`${coreName}: each protocol, a chain and UDP work in a shared core`, async () => {
    const lab = await startLab({ upstreams: ['vmess', 'shadowsocks', {}] });
    onTestFinished(() => lab.close());
    const crowd = await lab.addCrowd(3);
    const [front, ...landings] = crowd.proxies;
    const chains = landings.map(({ link, name }) => ({ link, name, via: front.name }));
    const rig = await startRig(lab, coreName, [...lab.links(), front.link, ...chains]);
    const exits = rig.add('up-1', 'up-2', 'up-3', landings[0].name);
    await rig.deploy();
    await rig.serving(exits);
    rig.remove(exits[3]);
    const next = rig.add(landings[1].name);
    await rig.deploy();
    await rig.serving(next);
    expect(front.connections).toBeGreaterThanOrEqual(landings[0].connections + landings[1].connections);

    for (const exit of exits.slice(0, 3)) {
      const socket = rig.dial(exit, lab.origin.udp, 'udp');
      socket.write('\0\x04ping');
      await rig.until(() => socket.received().includes('ping'), `a datagram through ${exit.upstream.name}`);
      socket.destroy();
    }
  });
}
