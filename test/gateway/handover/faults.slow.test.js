import { cp, mkdtemp, readdir, readFile, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeAtomic } from '../../../dist/lib/files.js';
import { carrier, newConnections, request, ROOT, until } from '../../lab/index.js';
import { processesNaming } from '../../lab/processes.js';
import { associate, socks5, talk } from '../socks-and-http.js';
import { openProfile, useCluster } from './rig.js';

const world = useCluster(openProfile);
const { api, addUser, echo, expectCounted, replace } = world;

/** A client whose request is yet to come. `finish()` sends it. */
async function halfDone(proxy, host) {
  const handshake = socks5(proxy, { host, port: world.lab.origin.ports.http });
  const client = await talk(world, proxy, handshake.slice(0, 3));
  await until(() => client.text.length > 0);
  return Object.assign(client, {
    finish: () => client.send(handshake.slice(3), `GET /who HTTP/1.0\r\nHost: ${host}\r\n\r\n`),
  });
}

/** Changes the plan on disk and tells nobody, until the test ends. */
async function tamperWithPlan(change) {
  const text = await readFile(world.planPath, 'utf8');
  world.toClose.push(() => writeAtomic(world.planPath, text));
  await world.freezeSupervisor();
  await writeAtomic(world.planPath, change(text));
}

test('three gateways together keep to one rate', async () => {
  const ann = await addUser('ann', { rate: '500KB/s' });
  const echoes = [await echo(ann)];
  for (let round = 0; round < 2; round++) echoes.push(await replace().then(() => echo(ann)));
  await world.freezeSupervisor();
  const startedAt = performance.now();
  await Promise.all(echoes.map((each) => each.bounce(700_000)));
  // It is due to take 4.2 s. With a rate each, it would take a third of that.
  expect(performance.now() - startedAt).toBeGreaterThan(2800);
});

test('a retired gateway goes by the plan on disk, though nobody tells it', async () => {
  const cat = await addUser('cat');
  const before = await carrier(cat, world.lab.origin.url('/who', 'kept.test'));
  const client = await halfDone(cat, 'kept.test');
  await replace();
  await tamperWithPlan((text) => {
    const plan = JSON.parse(text);
    for (const exit of plan.pools[0].exits)
      Object.assign(
        exit,
        exit.upstream === `up-${before}` ? { id: 'another', upstreamId: 'another' } : { selected: true },
      );
    return JSON.stringify(plan);
  });
  client.finish();
  await client.until(new RegExp(`"carrier":${3 - before}`));
});

test('with a plan that cannot be read no successor starts, and a retired gateway dials nothing but cuts nothing', async () => {
  const dan = await addUser('dan');
  const [open, client] = [await echo(dan), await halfDone(dan, 'adrift.test')];
  await replace();
  await tamperWithPlan(() => '{ "version": 99 }');
  client.finish();
  await expect(replace()).rejects.toThrow(/serves on: it exited with status 1, and said: TypeError/);
  await until(() => client.end, { timeoutMs: 60_000 });
  expect(client.text).not.toContain('HTTP');
  await open.bounce();
  expect((await request(dan, world.lab.origin.url())).status).toBe(200);
});

test('a successor that hangs with the sockets in its hands is ended, and no count suffers', async () => {
  const eve = await addUser('eve');
  const echoes = [await echo(eve), await replace().then(() => echo(eve))];
  const before = await world.gateways();
  const stream = newConnections(world.lab, { ...eve, user: 'first' });
  await expect(world.withFault('hang serve', replace)).rejects.toThrow(/gave no answer within 5 s/);
  expect(await stream.stop()).toEqual([]);
  await expect.poll(world.gateways, { timeout: 10_000 }).toEqual(before);
  for (const each of echoes) await each.bounce();
  await expectCounted('eve', 8000);
});

test('a successor that hangs is ended too when the old gateway dies meanwhile', async () => {
  const [pid] = await world.gateways();
  await world.freezeSupervisor();
  await world.withFault('hang start', async () => {
    const outcome = replace().catch((error) => error);
    await until(async () => (await world.gateways()).length === 2);
    process.kill(pid, 'SIGKILL');
    expect((await outcome).message).toContain('cannot be reached');
  });
  await expect.poll(world.gateways, { timeout: 10_000 }).toEqual([]);
  await world.cluster.kill('supervisor', 'SIGCONT');
  await world.cluster.ready();
});

test('a frozen one holds up no command and no hand-over, and is counted once when it wakes', async () => {
  const fay = await addUser('fay');
  const frozen = await echo(fay);
  const pid = await replace();
  await frozen.bounce();
  process.kill(pid, 'SIGSTOP');
  try {
    const later = await echo(await addUser('gus'), 'later.test');
    await replace();
    await later.bounce();
    await expectCounted('gus', 4000);
    const hosts = async () => (await world.gateway.call('list', {})).connections.map(({ host }) => host);
    await expect.poll(hosts, { timeout: 10_000 }).toContain('later.test');
  } finally {
    process.kill(pid, 'SIGCONT');
  }
  await frozen.bounce();
  await expectCounted('fay', 6000);
});

test('it outlives the supervisor and its successor, and waits to be counted', { retry: 1 }, async ({ task }) => {
  const { cluster } = world;
  const name = `hal${task.result.retryCount ?? 0}`;
  const hal = await addUser(name);
  const [brief, long] = [await echo(hal), await replace().then(() => echo(hal))];
  await replace();
  await cluster.stop('SIGKILL');
  await brief.bounce();
  brief.socket.resetAndDestroy();
  await until(async () => (await world.retired()).length === 1);
  await cluster.start();
  await expectCounted(name, 6000);

  const [last, udp] = [await echo(hal), await associate(world, { ...hal, user: 'first' })];
  await udp.ask(world.lab.origin.udp, 'before');
  await replace();
  await expectCounted(name, 8000);
  // This answers once the counts are on disk.
  await api('PATCH', `/api/users/${name}`, { enabled: true });
  await cluster.stop('SIGKILL');
  await cluster.kill('gateway');
  await long.bounce();
  long.socket.resetAndDestroy();
  await cluster.start();
  await last.bounce();
  await expectCounted(name, 12_000);
  // A datagram is lost until the new gateway has opened the port.
  await world.gateway.call('count', {});
  expect((await udp.ask(world.lab.origin.udp, 'after')).text).toBe('after');
});

test('`up` from another copy has the gateway hand over, and its stop ends every gateway', async () => {
  const { cluster, lab } = world;
  const ida = await addUser('ida');
  const copy = await mkdtemp(join(lab.folder, 'copy-'));
  for (const name of ['dist', 'templates', 'package.json'])
    await cp(join(ROOT, name), join(copy, name), { recursive: true });
  await symlink(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  const open = await echo(ida);
  const before = await world.gateways();
  const stream = newConnections(lab, { ...ida, user: 'first' });
  const startCopy = async () => {
    await cluster.stop('SIGKILL');
    cluster.code = copy;
    await cluster.start();
  };

  await world.withFault('crash start', async () => {
    await startCopy();
    await cluster.until(async () => (await cluster.log()).includes('did not start, so the old one serves on'));
  });
  expect(await world.gateways()).toEqual(before);
  await startCopy();
  await expect.poll(world.retired, { timeout: 30_000 }).toEqual(before);
  expect(await processesNaming(`${copy}/dist/gateway/main.cjs`)).toHaveLength(1);
  await stream.next(3);
  expect(await stream.stop()).toEqual([]);
  await open.bounce();
  await expectCounted('ida', 4000);
  expect(await readdir(join(cluster.stateDir, 'gateway'))).not.toContain('successor.json');

  process.kill(before[0], 'SIGSTOP');
  expect((await cluster.stop()).exitCode).toBe(0);
  expect(await processesNaming(cluster.dir)).toEqual([]);
});
