import { coalesce } from '../../lib/coalesce.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { pollUntil } from '../../lib/wait.ts';
import type { Layout } from '../topology/layout.ts';
import type { ExitReading, Traffic } from '../topology/readings.ts';
import type { Topology } from '../topology/topology.ts';
import { adminStateOf, type AdminState } from './backends.ts';
import { roomCommand } from './capacity.ts';
import { checkCommands, exclusionCommands, weightCommands } from './changes.ts';
import {
  parseAdminStates,
  parseCheckStates,
  parseFailedReloads,
  parseInfo,
  parseOldWorkers,
  parseStats,
  SHOW_SERVER_STATS,
  type ServerStats,
} from './replies.ts';
import { ask, askMaster, command } from './socket.ts';

const RELOAD_TIMEOUT_MS = 8000;

/** A running HAProxy. */
export class Balancer {
  readonly #sockets: Layout['haproxy'];
  #pid?: number;
  #mayHaveOldWorkers = true;
  /** The admin states that we last set or saw on this worker. Any other is an operator's change. */
  #states = new Map<string, AdminState>();
  #toClose = new Set<string>();
  #counters?: Map<string, ServerStats>;

  constructor(layout: Layout) {
    this.#sockets = layout.haproxy;
  }

  /** The shape of the config that it runs. Rejects while HAProxy is down. */
  async shape(): Promise<string | undefined> {
    return parseInfo(await ask(this.#sockets.worker, 'show info')).shape;
  }

  /** Loads the config file again. Open tunnels stay with the old worker, which also stays in charge on failure. */
  async reload(shape: string): Promise<void> {
    // 2.6 hangs up without a word whatever happens, so only a new worker or the count of failures tells.
    // Either socket may be away for a moment meanwhile, which tells nothing.
    const failures = async (): Promise<number> =>
      parseFailedReloads(await askMaster(this.#sockets.master, 'show proc').catch(() => ''));
    const failedBefore = await failures();
    await askMaster(this.#sockets.master, 'reload').catch(() => {});
    const loaded = async (): Promise<boolean> => (await this.shape().catch(() => undefined)) === shape;
    const isOver = async (): Promise<boolean> => (await loaded()) || (await failures()) > failedBefore;
    await pollUntil(isOver, { timeoutMs: RELOAD_TIMEOUT_MS });
    if (!(await loaded()))
      throw new ExitpoolError('failed', 'HAProxy refused its new config and goes on with the old one');
  }

  /** Sets the weights and states that differ from the topology, and reports on each exit. */
  async sync(topology: Topology): Promise<ExitReading[]> {
    const reply = await ask(this.#sockets.worker, `show info;${SHOW_SERVER_STATS};show servers state`);
    const { pid, maxConnections } = parseInfo(reply);
    if (pid !== this.#pid) {
      if (maxConnections) await command(this.#sockets.worker, [roomCommand(maxConnections)]);
      this.#pid = pid;
      this.#states.clear();
      this.#mayHaveOldWorkers = true;
    }
    const stats = parseStats(reply);
    const servers = new Map(stats.map((row) => [`${row.backend}/${row.server}`, row]));
    const states = parseAdminStates(reply);
    const traffic = this.#traffic(new Map([[pid, stats], ...(await this.#oldWorkerStats())]));

    const operatorSet = new Map<string, AdminState>();
    const stateCommands: string[] = [];
    const settled = new Map<string, AdminState>();
    for (const slot of topology.pools.flatMap(({ slots }) => slots)) {
      const server = `${slot.pool}/${slot.name}`;
      const seen = states.get(server);
      if (!seen) continue;
      // On a worker that is new to us, only a hold that we would not have written can be the operator's.
      const expected =
        this.#states.get(server) ?? (slot.exit?.phase.status === 'starting' || slot.exit?.hold ? seen : 'ready');
      const byOperator = slot.exit !== undefined && seen !== expected;
      if (byOperator) operatorSet.set(slot.name, seen);
      else if (seen !== adminStateOf(slot)) stateCommands.push(`set server ${server} state ${adminStateOf(slot)}`);
      settled.set(server, byOperator ? seen : adminStateOf(slot));
    }
    this.#states.clear();
    await command(this.#sockets.worker, [
      ...exclusionCommands(topology, states),
      ...checkCommands(topology, parseCheckStates(reply)),
      ...weightCommands(topology, servers),
      ...stateCommands,
    ]);
    this.#states = settled;

    return topology.slots.flatMap(({ name, exit }) => {
      if (!exit) return [];
      const main = servers.get(`${exit.pool}/${name}`);
      const health = { down: main?.down ?? false, check: main?.check };
      return { exit: exit.id, ...health, ...(traffic.get(name) ?? noTraffic()), operatorSet: operatorSet.get(name) };
    });
  }

  /** Overrules HAProxy's checks until they next disagree. */
  async setHealth(pool: string, slot: string, health: 'up' | 'down'): Promise<void> {
    await command(this.#sockets.worker, [`set server ${pool}/${slot} health ${health}`]);
  }

  /** Closes these slots' connections, those on workers from before a reload too. */
  closeConnections(...slots: string[]): Promise<void> {
    for (const slot of slots) this.#toClose.add(slot);
    return this.#closeAll();
  }

  readonly #closeAll = coalesce(async () => {
    const slots = this.#toClose;
    this.#toClose = new Set();
    const { worker, master } = this.#sockets;
    const shutdowns = (stats: ServerStats[]): string[] =>
      stats
        .filter(({ server, connections }) => slots.has(server) && connections > 0)
        .map(({ backend, server }) => `shutdown sessions server ${backend}/${server}`);
    await command(worker, shutdowns(parseStats(await ask(worker, SHOW_SERVER_STATS))));
    for (const [pid, stats] of await this.#oldWorkerStats())
      for (const each of shutdowns(stats)) await askMaster(master, `@!${pid} ${each}`);
  });

  async #oldWorkerStats(): Promise<[number, ServerStats[]][]> {
    if (!this.#mayHaveOldWorkers) return [];
    const pids = parseOldWorkers(await askMaster(this.#sockets.master, 'show proc'));
    this.#mayHaveOldWorkers = pids.length > 0;
    const stats: [number, ServerStats[]][] = [];
    for (const pid of pids)
      stats.push([pid, parseStats(await askMaster(this.#sockets.master, `@!${pid} ${SHOW_SERVER_STATS}`))]);
    return stats;
  }

  /** Sums each slot's traffic over its backends and all workers. */
  #traffic(workers: Map<number, ServerStats[]>): Map<string, Traffic> {
    const counters = new Map<string, ServerStats>();
    const slots = new Map<string, Traffic>();
    for (const [pid, rows] of workers) {
      for (const row of rows) {
        const key = `${pid}/${row.backend}/${row.server}`;
        const before = this.#counters ? this.#counters.get(key) : row;
        const sum = getOrInsert(slots, row.server, noTraffic);
        sum.connections += row.connections;
        for (const count of ['opened', 'bytesUp', 'bytesDown'] as const)
          sum[count] += Math.max(0, row[count] - (before?.[count] ?? 0));
        counters.set(key, row);
      }
    }
    this.#counters = counters;
    return slots;
  }
}

function noTraffic(): Traffic {
  return { connections: 0, opened: 0, bytesUp: 0, bytesDown: 0 };
}
