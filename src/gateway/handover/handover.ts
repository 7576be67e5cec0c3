/**
 * This folder replaces a running gateway and cuts nothing. The gateway starts its successor, gives it the sockets and
 * what it knows, and retires: it serves the connections that it has, and tells the current gateway what they move.
 */
import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import type { Server } from 'node:net';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SUCCESSOR_FILE, type SuccessorOrder } from '../../config/gateway-plan.ts';
import { messageOf } from '../../lib/errors.ts';
import { SECOND } from '../../lib/units.ts';
import type { Calls } from '../messages.ts';
import { inherit } from './inherit.ts';
import { booksOf, memoryOf } from './memory.ts';
import { HANDOVER_VERSION, OWN_SOCKETS } from './messages.ts';
import type { GatewayParts } from './parts.ts';
import { Retirees } from './retirees.ts';
import { Retirement } from './retirement.ts';
import type { Successor } from './successor.ts';

/** It indexes the rules before it answers. */
const START_MS = 20 * SECOND;
/** Well within the time that a caller waits for an answer. */
const ANSWER_MS = SECOND;

type Outcome = ReturnType<Calls['handOver']>;

export class Handover {
  readonly retirees: Retirees;
  /** From the moment that the counts are sent, calls must wait. It tells whether they are now the successor's. */
  isGone?: Promise<boolean>;
  readonly #parts: GatewayParts;
  #latest?: { order: string; outcome: Promise<Outcome>; isOver: boolean };

  constructor(parts: GatewayParts) {
    this.#parts = parts;
    this.retirees = new Retirees(parts);
  }

  async inherit(): Promise<void> {
    const order = await inherit(this.#parts, this.retirees);
    this.#latest = { order, outcome: Promise.resolve({ pid: process.pid }), isOver: true };
  }

  /** Begins to carry out that order, unless it has, and says how far it has got. */
  async ask(order: string): Promise<Outcome> {
    if (this.#latest?.order !== order && (this.#latest?.isOver ?? true)) {
      const outcome = this.#handOver(order).catch((error: unknown) => ({ failure: messageOf(error) }));
      const latest = { order, outcome, isOver: false };
      this.#latest = latest;
      void outcome.then(() => (latest.isOver = true));
    }
    return this.progressOf(order);
  }

  async progressOf(order: string): Promise<Outcome> {
    const latest = this.#latest!;
    const outcome = await Promise.race([latest.outcome, sleep(ANSWER_MS, {}, { ref: false })]);
    return latest.order === order ? outcome : {};
  }

  async #handOver(id: string): Promise<Outcome> {
    const { planPath, pools, listeners, reports, control } = this.#parts;
    // Exits know the password of the control port, so a call only says that there is an order.
    const path = join(dirname(planPath), SUCCESSOR_FILE);
    const order = existsSync(path) ? (JSON.parse(readFileSync(path, 'utf8')) as SuccessorOrder) : undefined;
    if (order?.id !== id) throw new Error('there is no order to start it');
    const successor = new (await import('./successor.ts')).Successor(order);
    try {
      await successor.done(START_MS);
      const preparedAt = performance.now();
      const memory = memoryOf(pools);
      await successor.tell({ type: 'prepare', version: HANDOVER_VERSION, order: id, memory }, undefined, START_MS);
      const own = [[OWN_SOCKETS.control, control] as const, [OWN_SOCKETS.reports, reports.server] as const];
      for (const [name, server] of [...listeners.servers, ...own])
        if (server.listening) await successor.tell({ type: 'tcp', name }, handleOf(server));
      const committed = this.#commit(successor, order, preparedAt);
      this.isGone = committed.then(
        () => true,
        () => false,
      );
      await committed;
      return { pid: successor.pid };
    } catch (error) {
      successor.kill();
      this.isGone = undefined;
      throw error;
    }
  }

  /** This gateway lets go of nothing until the successor serves, so it can still go on if that one fails. */
  async #commit(successor: Successor, order: SuccessorOrder, preparedAt: number): Promise<void> {
    const { accounts, pools, listeners } = this.#parts;
    // The successor would not know of a period that has ended just before its start.
    accounts.sweep();
    const books = booksOf(accounts);
    const own = { id: randomUUID(), pid: process.pid, pickPrefix: pools.picks.prefix, counted: books };
    const retirement = new Retirement(this.#parts, own);
    const retirees = [...this.retirees.unlink(), { ...own, status: retirement.status() }];
    try {
      pools.picks.onStray = retirement.passPick;
      await successor.tell({ type: 'count', books, retirees, memory: memoryOf(pools, performance.now() - preparedAt) });
      for (const [name, { socket }] of [...listeners.relays, [OWN_SOCKETS.picks, pools.picks] as const])
        if (socket) await successor.tell({ type: 'udp', name }, socket);
      await successor.tell({ type: 'serve' });
    } catch (error) {
      pools.picks.onStray = this.retirees.passPick;
      throw error;
    }
    process.title = order.retiredTitle;
    successor.release();
    void retirement.serveOut(this.retirees.clear());
  }
}

/** Given the server itself, Node would have the successor accept at once, and shorten the backlog. */
function handleOf(server: Server): unknown {
  return (server as Server & { _handle: unknown })._handle;
}
