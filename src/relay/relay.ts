/**
 * This folder is the relay: a process between the entry and HAProxy that holds each connection's first bytes,
 * notices when an exit leaves them unanswered, and dials again. HAProxy still picks the exit.
 */
import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Secret } from '../base/secret.ts';
import { SECOND } from '../base/units.ts';
import { parseOutOfService } from '../haproxy/replies.ts';
import { ask, command } from '../haproxy/socket.ts';
import { carriersOf } from '../haproxy/tables.ts';
import { probe } from '../net/probe.ts';
import { vlessDial } from '../net/tunnel.ts';
import { slotName } from '../topology/intent.ts';
import type { MeterRequest, RelayPlan, RelayPool, RelayReport } from '../topology/relay-plan.ts';
import { Connection, type ConnectionEvents } from './connection.ts';
import { Inquiry } from './inquiry.ts';
import { Watch } from './watch.ts';
import { Stalls } from './stalls.ts';
import { Meter } from './meter.ts';
import { serveLines } from '../net/lines.ts';
import { sha256 } from '../base/hash.ts';

const BACKLOG = 4096;
/** A supervisor that has stopped reading is dropped rather than buffered for. */
const MAX_UNREAD_REPORTS = 64 * 1024;

/** For `retry: false`. */
const PASS_THROUGH: ConnectionEvents = {
  waiting: (connection) => connection.passThrough(),
  answered() {},
  closed() {},
};

interface Listener {
  pool: RelayPool;
  server: Server;
}

export class Relay {
  #plan: RelayPlan;
  readonly #listeners = new Map<number, Listener>();
  readonly #stalls = new Stalls();
  readonly #audience = new Set<Socket>();
  readonly #reports = createServer((socket) => {
    this.#audience.add(socket.resume());
    socket.on('error', () => {}).on('close', () => this.#audience.delete(socket));
  });
  readonly #meter = new Meter();
  readonly #meterServer: Server;
  #timer?: NodeJS.Timeout;

  /** `catchUp` follows the latest plan, so that the meter's answer also says that this plan is in force. */
  constructor(plan: RelayPlan, catchUp: () => Promise<void>) {
    this.#plan = plan;
    this.#meterServer = serveLines(async (line) => {
      const request = JSON.parse(line) as MeterRequest;
      if (sha256(request.tunnelId) !== sha256(this.#plan.tunnelId)) return '';
      await catchUp();
      return JSON.stringify(this.#meter.read(request));
    });
  }

  async start(): Promise<void> {
    await this.follow(this.#plan);
    await once(this.#meterServer.listen(this.#plan.meter), 'listening');
    await once(this.#reports.listen(this.#plan.reports), 'listening');
    this.#timer = setInterval(() => {
      this.#meter.sweep();
      void this.#reportStalls();
    }, SECOND);
  }

  /** Takes a new plan. Open connections go on, those of a pool that is gone too. */
  async follow(plan: RelayPlan): Promise<void> {
    this.#plan = plan;
    this.#meter.follow(plan);
    for (const [port, { server }] of this.#listeners) {
      if (plan.pools.some(({ listen }) => listen.port === port)) continue;
      server.close();
      this.#listeners.delete(port);
    }
    for (const pool of plan.pools) {
      const known = this.#listeners.get(pool.listen.port);
      if (known) known.pool = pool;
      else this.#listeners.set(pool.listen.port, await this.#listen(pool));
    }
  }

  /** Stops listening. */
  close(): void {
    clearInterval(this.#timer);
    this.#meterServer.close();
    for (const { server } of this.#listeners.values()) server.close();
    for (const socket of this.#audience) socket.destroy();
    this.#reports.close();
  }

  async #listen(pool: RelayPool): Promise<Listener> {
    const plan = (): RelayPool => listener.pool;
    const report = this.#report;
    const inquiry = new Inquiry({
      plan,
      report,
      probe: (exit, target, timeoutMs) =>
        probe(vlessDial(exit.inbound, new Secret(this.#plan.tunnelId)), target, { timeoutMs }),
      // While HAProxy is away there is nobody to tell, and its own checks will see to it.
      setHealth: ({ pool, slot }, health) =>
        command(this.#plan.haproxy, [`set server ${pool}/${slotName(slot)} health ${health}`]).catch(() => {}),
      changed: () => watch.sweep(),
      now: () => performance.now(),
      sleep,
    });
    const watch: Watch = new Watch({
      plan,
      report,
      inquiry,
      stalls: this.#stalls,
      askHaproxy: (tickets) => this.#askHaproxy(plan(), tickets),
    });
    const server = createServer(
      { allowHalfOpen: true, noDelay: true },
      (client) => void new Connection(client, plan().target, this.#plan.retry ? watch : PASS_THROUGH, this.#meter),
    );
    const listener = { pool, server };
    await once(server.listen({ ...pool.listen, backlog: BACKLOG }), 'listening');
    // Running out of descriptors refuses one connection, and must not end the others.
    server.on('error', (error) => console.error(error.message));
    return listener;
  }

  async #reportStalls(): Promise<void> {
    const carriers = await carriersOf(this.#plan.haproxy, this.#stalls.take()).catch(() => new Map<string, number>());
    for (const slot of new Set(carriers.values())) {
      const exit = this.#plan.pools.flatMap(({ exits }) => exits).find((each) => each.slot === slot);
      if (exit) this.#report({ type: 'stalled', exit: exit.id });
    }
  }

  async #askHaproxy(
    { name, exits }: RelayPool,
    tickets: string[],
  ): Promise<{ carriers: Map<string, number>; down: Set<number> }> {
    const { haproxy } = this.#plan;
    const pools = [...new Set([name, ...exits.map(({ pool }) => pool)])];
    const [carriers, states] = await Promise.all([
      carriersOf(haproxy, tickets).catch(() => new Map<string, number>()),
      ask(haproxy, pools.map((pool) => `show servers state ${pool}`).join(';')).catch(() => ''),
    ]);
    return { carriers, down: parseOutOfService(states) };
  }

  readonly #report = (report: RelayReport): void => {
    for (const socket of this.#audience) {
      if (socket.writableLength > MAX_UNREAD_REPORTS) socket.destroy();
      else socket.write(`${JSON.stringify(report)}\n`);
    }
  };
}
