/** A real HAProxy and real cores under the deployer. The test stands in for the policy and the gateway. */
import { connect } from 'node:net';
import { mkdtemp } from 'node:fs/promises';
import { join } from 'node:path';
import { Deployer } from '../../../src/cluster/deploy/deployer.ts';
import { Balancer } from '../../../src/cluster/haproxy/balancer.ts';
import { render } from '../../../src/cluster/render/render.ts';
import { NativeDriver } from '../../../src/cluster/runtime/native/driver.ts';
import { findLeftovers } from '../../../src/cluster/runtime/native/leftovers.ts';
import { nativeLayout } from '../../../src/cluster/runtime/native/layout.ts';
import { clusterIdOf } from '../../../src/cluster/runtime/native/network.ts';
import { nativeTarget } from '../../../src/cluster/runtime/native/programs.ts';
import { ProcessManager } from '../../../src/cluster/runtime/process-manager.ts';
import { emptyIntent, placePools, slotName } from '../../../src/cluster/topology/intent.ts';
import { Seating } from '../../../src/cluster/topology/seating.ts';
import { exitSettingsFor, topologyOf } from '../../../src/cluster/topology/topology.ts';
import { NETWORK_PORT } from '../../../src/config/gateway-plan.ts';
import { proxyHeader } from '../../../src/gateway/pools/proxy-header.ts';
import { logTo } from '../../../src/lib/log.ts';
import { requestHeader } from '../../../src/lib/net/vless.ts';
import { inspectCore } from '../../../src/upstreams/cores/version.ts';
import { loadInventory } from '../../../src/upstreams/inventory.ts';
import { configFrom } from '../../config/config.js';
import { programOnPath } from '../../lab/binaries.js';
import { coreBinary, freePort, until } from '../../lab/index.js';
import { ignore } from '../../lab/sockets.js';
import { SECRETS } from '../golden/cases.js';

/** `coreName` is one of the lab's, and `upstreams` are as a profile has them. It closes with the lab. */
export async function startRig(lab, coreName, upstreams, { health, seatPorts, corePath } = {}) {
  const dir = await mkdtemp(join(lab.folder, 'rig-'));
  const lines = [];
  const log = logTo((level, message) => lines.push(`${level} ${message}`));
  const config = configFrom(
    JSON.stringify({
      upstreams,
      listen: { admin: await freePort() },
      health: { url: lab.origin.url('/generate_204'), ...health },
      pools: { default: { exits: 'all' } },
    }),
  );
  const inventory = await loadInventory(config, { dir, fetch: 'never', ownProxies: [], log });
  const core = await inspectCore(coreName.replace(/\d$/, ''), corePath ?? (await coreBinary(coreName)));
  // It claims no block of ports, since a claim lasts as long as its process.
  const layout = nativeLayout({ firstPort: await freePort(), socketDir: dir, seatPorts });
  layout.gateway.picks.port = await freePort();
  const [cluster, logDir] = [await clusterIdOf(dir), join(dir, 'logs')];
  const target = nativeTarget(dir, { haproxy: { path: programOnPath('haproxy') } });
  const intent = emptyIntent();
  placePools(intent, config.pools);
  const setup = { config, routes: [] };

  const rig = {
    dir,
    layout,
    intent,
    lines,
    /** The last of each exit, by its id. */
    readings: new Map(),
    upstreams: inventory.upstreams,
    /** Replace it to hold the gateway back. */
    follow: async () => [],
    /** As a supervisor starts. */
    async open() {
      rig.processes = new ProcessManager(await NativeDriver.open(cluster, logDir), log);
      rig.balancer = new Balancer(layout);
      rig.deployer = new Deployer({
        dir,
        processes: rig.processes,
        balancer: rig.balancer,
        gateway: { follow: () => rig.follow() },
        render(topology) {
          const rendering = render(topology, target);
          return { ...rendering, processes: rendering.processes.filter(({ name }) => name !== 'gateway') };
        },
        onReadings: (readings) => readings.forEach((reading) => rig.readings.set(reading.exit, reading)),
        log,
      });
      rig.timer = setInterval(() => rig.deployer.pass().catch(rig.deployer.logFailure), 1000);
    },
    /** As a supervisor ends, with the processes left running. */
    async leave() {
      clearInterval(rig.timer);
      await rig.deployer.stop();
      await rig.processes.release();
    },
    /** Puts exits for the upstreams with these names into the intent. */
    add(...names) {
      const seating = new Seating(intent);
      const byName = new Map(rig.upstreams.map((upstream) => [upstream.name, upstream]));
      return names.map((name) => {
        const upstream = byName.get(name);
        const exit = {
          ...{ id: `e${++intent.exitsStarted}`, pool: 'default', upstream, core, udp: true, shared: true, weight: 100 },
          ...{ phase: { name: 'active', status: 'running' }, since: 0, startedAt: 0 },
          settings: exitSettingsFor(config, 'default', upstream),
        };
        intent.exits.push(Object.assign(exit, { slot: seating.take(exit) }));
        return exit;
      });
    },
    remove: (...exits) => (intent.exits = intent.exits.filter((exit) => !exits.includes(exit))),
    topology: () => topologyOf(setup, layout, SECRETS, intent),
    deploy: () => rig.deployer.deploy(rig.topology()),
    statusOf: (exit) => rig.deployer.statusOf(rig.deployer.topology.slots.find(({ number }) => number === exit.slot)),
    pidOf: async (name) => (await findLeftovers(cluster, logDir)).find((each) => each.name === name)?.pid,
    until: (condition, what) =>
      until(condition, { what, timeoutMs: 20_000 }).catch((error) => {
        throw new Error(`${error.message}\n${lines.slice(-10).join('\n')}`);
      }),
    /** Waits until each of these exits carries a request to the origin by its own upstream. */
    async serving(exits, numberOf = ({ upstream }) => Number(/\d+$/.exec(upstream.name)[0])) {
      for (const exit of exits)
        await rig.until(
          async () => rig.statusOf(exit).running && (await rig.carrier(exit)) === numberOf(exit),
          `${exit.id} (${exit.upstream.name}) to serve`,
        );
    },
    /** Through HAProxy, as the gateway dials. `received` leaves out the VLESS reply. */
    dial(exit, destination, network = 'tcp') {
      const socket = connect(layout.frontend(0)).on('error', ignore);
      let received = '';
      socket.on('data', (chunk) => (received += chunk.toString('latin1')));
      const header = requestHeader(SECRETS.tunnelId.reveal(), destination, network);
      socket.write(
        Buffer.concat([proxyHeader('1', 'site', NETWORK_PORT[network], exit && slotName(exit.slot)), header]),
      );
      return Object.assign(socket, { received: () => received.slice(2) });
    },
    /** One kept-alive connection to the origin. `ask` gives its carrier, or nothing once it is cut. */
    browse(exit) {
      const { hostname: host, port } = new URL(lab.origin.url());
      const socket = rig.dial(exit, { host, port: Number(port) });
      const ask = () =>
        new Promise((resolve) => {
          const from = socket.received().length;
          const look = () => {
            const carrier = /"carrier":"?(\w+)/.exec(socket.received().slice(from))?.[1];
            if (carrier || socket.destroyed) resolve(Number(carrier) || carrier);
          };
          socket.on('data', look).once('close', look).write(`GET /who HTTP/1.1\r\nHost: ${host}\r\n\r\n`);
          look();
        });
      return { ask, socket };
    },
    async carrier(exit) {
      const { ask, socket } = rig.browse(exit);
      socket.setTimeout(3000, () => socket.destroy());
      return ask().finally(() => socket.destroy());
    },
    async close() {
      clearInterval(rig.timer);
      await rig.deployer.stop();
      await rig.processes.keep([]);
      await rig.processes.release();
    },
  };
  await rig.open();
  return lab.own(rig);
}
