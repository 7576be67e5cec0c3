/** A cluster whose gateway the test itself replaces, as a supervisor does it. So that also works while there is none. */
import { randomBytes } from 'node:crypto';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect } from 'vitest';
import { PLAN_FILE } from '../../../dist/cluster/render/processes.js';
import { NativeDriver } from '../../../dist/cluster/runtime/native/driver.js';
import { findLeftovers } from '../../../dist/cluster/runtime/native/leftovers.js';
import { clusterIdOf, nativeLogDir } from '../../../dist/cluster/runtime/native/network.js';
import { GatewayClient } from '../../../dist/gateway/client.js';
import { Secret } from '../../../dist/lib/secret.js';
import { prepareCluster, ROOT, startLab, tunnel, until } from '../../lab/index.js';
import { ask } from '../../supervisor/supervision.js';

const env = { NODE_OPTIONS: `--import ${join(ROOT, 'test/lab/faulty-successor.js')}` };

/** After each test, every retired gateway must end by itself, and none may have printed an error. */
export function useCluster(profileFor, { upstreams = 2 } = {}) {
  const world = { toClose: [] };
  beforeAll(async () => {
    const lab = (world.lab = await startLab({ upstreams, faults: true }));
    const cluster = (world.cluster = await prepareCluster(lab, { env }));
    await cluster.writeProfile(profileFor(cluster.ports));
    await cluster.start();
    world.planPath = join(cluster.stateDir, PLAN_FILE);
    const plan = JSON.parse(await readFile(world.planPath, 'utf8'));
    world.gateway = new GatewayClient(plan.control, new Secret(plan.tunnelId));
  });
  afterEach(async () => {
    for (const close of world.toClose.splice(0)) await close();
    await until(async () => (await world.retired()).length === 0, { what: 'the retired gateways to end' });
    for (const name of ['gateway.log', 'gateway.log.retired'])
      expect(await readFile(join(nativeLogDir(world.cluster.dir), name), 'utf8').catch(() => '')).not.toMatch(/ at /);
  });
  afterAll(() => world.lab?.close());

  const place = async () => [await clusterIdOf(world.cluster.dir), nativeLogDir(world.cluster.dir)];
  const named = async (name) => (await findLeftovers(...(await place()))).filter((each) => each.name === name);
  const api = (...args) => ask(world.cluster, ...args);
  return Object.assign(world, {
    api,
    gateways: async () => (await named('gateway')).map(({ pid }) => pid),
    retired: async () => (await named('retired-gateway')).map(({ pid }) => pid),
    /** Gives the pid of the one that has retired. */
    async replace(changes) {
      const [{ pid, revision }] = await named('gateway');
      const args = [join(ROOT, 'dist/gateway/main.cjs'), world.planPath];
      const spec = { name: 'gateway', program: process.execPath, args, revision, ...changes };
      await (await NativeDriver.open(...(await place()))).handOver(spec, (order) => world.gateway.handOver(order));
      await until(async () => !(await world.gateways()).includes(pid), { everyMs: 10 });
      return pid;
    },
    /** Gives the SOCKS port with their login. */
    async addUser(name, fields) {
      await api('POST', '/api/users', { name, password: 'secret', ...fields });
      return { ...world.cluster.socks, user: name, password: 'secret' };
    },
    viewOf: async (name) => (await api('GET', '/api/users')).find((user) => user.name === name),
    expectCounted: (name, bytes) =>
      expect.poll(async () => (await world.viewOf(name)).used_bytes, { timeout: 15_000 }).toBe(bytes),
    /** Until the test ends. */
    async freezeSupervisor() {
      await world.cluster.kill('supervisor', 'SIGSTOP');
      world.toClose.push(() => world.cluster.kill('supervisor', 'SIGCONT'));
    },
    /** Has successors fail as `test/lab/faulty-successor.js` reads it, while `work` runs. */
    async withFault(fault, work) {
      const file = join(dirname(world.planPath), 'fault');
      await writeFile(file, fault);
      return work().finally(() => rm(file));
    },
    /** A connection to the echo. `bounce(size)` rejects unless all comes back, and `moved` counts both ways. */
    async echo(proxy, host = 'echo.test') {
      const socket = await tunnel(proxy, { ...world.lab.origin.echo, host });
      world.toClose.push(() => socket.destroyed || socket.resetAndDestroy());
      let received = 0;
      socket.on('data', ({ length }) => (received += length)).resume();
      const echo = {
        socket,
        moved: 0,
        isCut: () => socket.destroyed || socket.readableEnded,
        async bounce(size = 1000) {
          const due = received + size;
          socket.write(randomBytes(size));
          await until(() => received >= due || echo.isCut(), { everyMs: 2 });
          if (received < due) throw new Error('the connection was cut');
          echo.moved += 2 * size;
        },
      };
      await echo.bounce();
      return echo;
    },
  });
}

export const openProfile = ({ socks }) => ({
  // Open to the network, a port takes every association's datagrams on its own number.
  listen: { socks: `0.0.0.0:${socks}`, allow: ['127.0.0.1'] },
  users: [{ name: 'first', password: 'secret' }],
  pools: { default: { affinity: 'site' } },
  timeouts: { halfClosed: '3s' },
});
