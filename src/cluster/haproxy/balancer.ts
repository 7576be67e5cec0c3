import { coalesce } from '../../lib/coalesce.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { pollUntil } from '../../lib/wait.ts';
import type { Layout } from '../topology/layout.ts';
import type { ExitReading, Traffic } from '../topology/readings.ts';
import type { Topology } from '../topology/topology.ts';
import { Agenda } from './agenda.ts';
import { adminStateOf, type AdminState } from './backends.ts';
import { roomCommand } from './capacity.ts';
import { checkCommands, exclusionCommands, weightCommands } from './changes.ts';
import {
  parseAdminStates,
  parseCheckStates,
  parseFailedReloads,
  parseInfo,
  parseOldWorkers,
  parseSessions,
  parseStats,
  parseTotals,
  SHOW_SERVER_STATS,
  SHOW_TOTALS,
  showServerStats,
  type ServerStats,
} from './replies.ts';
import { ask, askInLines, askMaster, command } from './socket.ts';
import { noTraffic, Worker } from './worker.ts';

const RELOAD_TIMEOUT_MS = 8000;

/** A running HAProxy. */
export class Balancer {
  readonly #sockets: Layout['haproxy'];
  #pid?: number;
  #mayHaveOldWorkers = true;
  /** The admin states that we last set or saw on this worker. Any other is an operator's change. */
  readonly #states = new Map<string, AdminState>();
  readonly #toSet: string[] = [];
  #toClose = new Set<string>();
  readonly #agenda = new Agenda();
  readonly #workers = new Map<number, Worker>();
  #hasCounted = false;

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

  /** Sets the weights and states that differ from the topology, and reports on each exit; on a large pool's, when there is news. */
  async sync(topology: Topology): Promise<ExitReading[]> {
    try {
      return await this.#sync(topology);
    } catch (error) {
      this.#agenda.reset();
      for (const worker of this.#workers.values()) worker.forgetTotals();
      throw error;
    }
  }

  async #sync(topology: Topology): Promise<ExitReading[]> {
    const askWorker = (line: string): Promise<string> => ask(this.#sockets.worker, line);
    const isSmall = topology.cores.length === 0;
    let reply = await askWorker(`show info;${isSmall ? `${SHOW_SERVER_STATS};show servers state` : SHOW_TOTALS}`);
    const { pid, maxConnections } = parseInfo(reply);
    if (pid !== this.#pid) {
      if (maxConnections) await command(this.#sockets.worker, [roomCommand(maxConnections)]);
      this.#pid = pid;
      this.#states.clear();
      this.#agenda.reset();
      this.#mayHaveOldWorkers = true;
    }
    const oldStats = await this.#readOldWorkers(pid);
    const backends = this.#agenda.due(topology, isSmall ? [] : this.#workerOf(pid).moved(reply));
    if (!isSmall) {
      const lines = backends.flatMap(({ name }) => [showServerStats(name), `show servers state ${name}`]);
      reply = await askInLines(askWorker, lines);
    }
    const stats = parseStats(reply);
    const servers = new Map(stats.map((row) => [`${row.backend}/${row.server}`, row]));
    const states = parseAdminStates(reply);
    const traffic = new Map<string, Traffic>();
    for (const [each, rows] of [[pid, stats] as const, ...oldStats]) this.#workerOf(each).count(rows, traffic);
    this.#hasCounted = true;
    const slots = backends.flatMap((backend) => (backend.health === 'checked' ? backend.slots : []));

    const operatorSet = new Map<string, AdminState>();
    const stateCommands: string[] = [];
    const settled = new Map<string, AdminState>();
    for (const slot of slots) {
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
    for (const server of settled.keys()) this.#states.delete(server);
    await command(this.#sockets.worker, [
      ...exclusionCommands(backends, states),
      ...checkCommands(backends, parseCheckStates(reply)),
      ...weightCommands(backends, servers),
      ...stateCommands,
    ]);
    for (const [server, state] of settled) this.#states.set(server, state);

    const pools = new Set(topology.pools.map(({ name }) => name));
    // A pool that has been removed has no backend, but its exits may still drain.
    const draining = topology.slots.filter(({ pool }) => !pools.has(pool ?? ''));
    return [...slots, ...draining].flatMap(({ name, exit }) => {
      if (!exit) return [];
      const main = servers.get(`${exit.pool}/${name}`);
      const health = { down: main?.down ?? false, check: main?.check };
      return { exit: exit.id, ...health, ...(traffic.get(name) ?? noTraffic()), operatorSet: operatorSet.get(name) };
    });
  }

  /** Overrules HAProxy's checks until they next disagree. */
  async setHealth(pool: string, slot: string, health: 'up' | 'down'): Promise<void> {
    this.#toSet.push(`set server ${pool}/${slot} health ${health}`);
    await this.#setAll();
  }

  readonly #setAll = coalesce(async () => {
    await command(this.#sockets.worker, this.#toSet.splice(0)).finally(() => this.#agenda.hurry());
  });

  /** Closes these slots' connections, those on workers from before a reload too. */
  closeConnections(...slots: string[]): Promise<void> {
    for (const slot of slots) this.#toClose.add(slot);
    return this.#closeAll();
  }

  readonly #closeAll = coalesce(async () => {
    const slots = this.#toClose;
    this.#toClose = new Set();
    const { worker, master } = this.#sockets;
    const busy = parseTotals(await ask(worker, SHOW_TOTALS)).flatMap(({ backend, connections }) =>
      connections > 0 ? backend : [],
    );
    const open = (await statsOf((line) => ask(worker, line), busy)).filter(
      ({ server, connections }) => slots.has(server) && connections > 0,
    );
    await command(
      worker,
      open.map(({ backend, server }) => `shutdown sessions server ${backend}/${server}`),
    );
    // An old worker takes no command for a server, only for each session.
    for (const pid of await this.#oldWorkers()) {
      const sessions = parseSessions(await this.#askOld(pid, 'show sess')).filter(({ server }) => slots.has(server));
      await askInLines(
        (line) => ask(master, `${line};quit`),
        sessions.map(({ id }) => `@!${pid} shutdown session ${id}`),
      );
    }
  });

  async #oldWorkers(): Promise<number[]> {
    if (!this.#mayHaveOldWorkers) return [];
    const pids = parseOldWorkers(await askMaster(this.#sockets.master, 'show proc'));
    this.#mayHaveOldWorkers = pids.length > 0;
    return pids;
  }

  /** The master passes on only the command that follows the worker's name. */
  #askOld(pid: number, line: string): Promise<string> {
    return askMaster(this.#sockets.master, line.replaceAll(/^|(?<=;)/g, `@!${pid} `));
  }

  /** The servers that have moved on each worker from before a reload. */
  async #readOldWorkers(current: number): Promise<Map<number, ServerStats[]>> {
    const stats = new Map<number, ServerStats[]>();
    for (const pid of await this.#oldWorkers()) {
      const moved = this.#workerOf(pid).moved(await this.#askOld(pid, SHOW_TOTALS));
      stats.set(pid, await statsOf((line) => this.#askOld(pid, line), moved));
      if (moved.length > 0) this.#agenda.hurry();
    }
    for (const pid of this.#workers.keys())
      if (pid !== current && !stats.has(pid) && this.#workers.delete(pid)) this.#agenda.hurry();
    return stats;
  }

  #workerOf(pid: number): Worker {
    return getOrInsert(this.#workers, pid, () => new Worker(!this.#hasCounted));
  }
}

async function statsOf(askIt: (line: string) => Promise<string>, backends: string[]): Promise<ServerStats[]> {
  return parseStats(await askInLines(askIt, backends.map(showServerStats)));
}
