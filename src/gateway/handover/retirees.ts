import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { SECOND } from '../../lib/units.ts';
import type { Bytes } from '../../users/usage.ts';
import type { Call, Calls } from '../messages.ts';
import { sumOf, type Use } from '../metering/use.ts';
import { Link, Outbox, type Note } from './link.ts';
import { takePlacements } from './memory.ts';
import type { RetireeRecord, Standing, Status, ToCurrent, ToRetiree } from './messages.ts';
import type { GatewayParts } from './parts.ts';

/** How long an answer is waited for. One that lets this pass is not asked again until it speaks. */
const ANSWER_MS = { sinceHeard: 1500, least: 200 };
/** One that is frozen for longer takes nothing of a user's limits. */
const USE_HOLDS_MS = 2 * SECOND;
const LOOK_EVERY_MS = 5;
const NOTHING: Bytes = { up: 0, down: 0 };

interface Retiree extends Omit<RetireeRecord, 'counted'> {
  users: Map<string, Bytes>;
  direct: Bytes;
  outbox: Outbox<ToRetiree, ToCurrent>;
  uses: Map<string, Use>;
  heardAt: number;
  isSilent: boolean;
}

/** The retired gateways that still have connections, as the current one sees them. Its counts include theirs. */
export class Retirees {
  readonly #parts: GatewayParts;
  readonly #byId = new Map<string, Retiree>();

  constructor(parts: GatewayParts) {
    this.#parts = parts;
    parts.pools.picks.onStray = this.passPick;
  }

  add({ id, pid, pickPrefix, counted, status }: RetireeRecord): Retiree {
    const users = new Map(counted.users.map(({ name, up, down }) => [name, { up, down }]));
    const outbox: Retiree['outbox'] = new Outbox();
    const retiree = {
      ...{ id, pid, pickPrefix, status, users, direct: counted.direct },
      ...{ outbox, uses: new Map(), heardAt: performance.now(), isSilent: false },
    };
    this.#byId.set(id, retiree);
    this.#takeUses(retiree);
    this.#mirror(retiree);
    return retiree;
  }

  /** After a crash this gateway knows of none, and takes its word for what has been counted. */
  link(record: RetireeRecord, socket: Socket): void {
    const { reports, listeners, pools } = this.#parts;
    const retiree = this.#byId.get(record.id) ?? this.add(record);
    const link: Link<ToRetiree, ToCurrent> = new Link<ToRetiree, ToCurrent>(socket, {
      // Once the counts are with a successor, they must not grow here.
      status: (status) => (retiree.outbox.link === link ? this.#takeStatus(retiree, status) : undefined),
      end: () => this.#forget(retiree),
      report: reports.send,
      datagram: ({ port, client, data }) => listeners.relays.get(port)?.send(Buffer.from(data, 'base64'), client),
      stray: ({ port, client, data }) => listeners.relays.get(port)?.receive(Buffer.from(data, 'base64'), client),
      pick: (line) => pools.picks.hear(line),
    });
    // It says nothing more until it has heard from us.
    link.tell('flush', {});
    retiree.outbox.connect(link);
  }

  /** Has them look for the current gateway anew, and gives what that one must know of them. */
  unlink(): RetireeRecord[] {
    return [...this.#byId.values()].map(({ id, pid, pickPrefix, status, users, direct, outbox }) => {
      outbox.link?.socket.end().unref();
      const counted = { users: [...users].map(([name, bytes]) => ({ name, ...bytes })), direct };
      return { id, pid, pickPrefix, counted, status };
    });
  }

  /** Forgets them, and gives what has come for them since they were unlinked. */
  clear(): Note<ToRetiree>[] {
    const all = [...this.#byId.values()];
    for (const retiree of all) this.#forget(retiree);
    return all.flatMap(({ outbox }) => outbox.held);
  }

  /** One that is only frozen is remembered, or it would have its last bytes counted again. */
  sweep(): void {
    for (const retiree of this.#byId.values()) if (!retiree.outbox.link && !isAlive(retiree.pid)) this.#forget(retiree);
  }

  readonly passPick = (line: string): void => {
    for (const { pickPrefix, outbox } of this.#byId.values())
      if (line.startsWith(pickPrefix)) outbox.send('pick', line);
  };

  /** Resolves once the counts include all that they have moved so far. */
  async flush(): Promise<void> {
    await this.#askAll((link) => link.ask('flush', {}));
  }

  /** Has each carry out the call too, and gives the answers that come in time. */
  call<C extends Call>(call: C): Promise<ReturnType<Calls[C['name']]>[]> {
    return this.#askAll((link) => link.ask('call', call)) as Promise<ReturnType<Calls[C['name']]>[]>;
  }

  async #askAll(ask: (link: Link<ToRetiree, ToCurrent>) => Promise<unknown>): Promise<unknown[]> {
    const askOne = async (retiree: Retiree): Promise<unknown> => {
      const deadline = Math.max(retiree.heardAt + ANSWER_MS.sinceHeard, performance.now() + ANSWER_MS.least);
      while (!retiree.outbox.link && isAlive(retiree.pid) && performance.now() < deadline) await sleep(LOOK_EVERY_MS);
      const late = sleep(Math.max(0, deadline - performance.now()), retiree, { ref: false });
      const answer = await (retiree.outbox.link ? Promise.race([ask(retiree.outbox.link), late]) : retiree);
      if (answer !== retiree) return answer ?? [];
      retiree.isSilent = true;
      return [];
    };
    return (await Promise.all([...this.#byId.values()].filter(({ isSilent }) => !isSilent).map(askOne))).flat();
  }

  async #takeStatus(retiree: Retiree, status: Status): Promise<Standing[]> {
    const { accounts, pools, listeners } = this.#parts;
    const { direct, sessions = [] } = status;
    accounts.direct.add(direct.up - retiree.direct.up, direct.down - retiree.direct.down);
    Object.assign(retiree, { status, direct, heardAt: performance.now(), isSilent: false });
    this.#takeUses(retiree);
    pools.sessions.adopt(sessions, false);
    takePlacements(pools, status.placements, { onlyNew: true });
    const standings = status.users.map(({ name, up, down }): Standing => {
      const [account, before] = [accounts.of(name), retiree.users.get(name) ?? NOTHING];
      retiree.users.set(name, { up, down });
      account.add(up - before.up, down - before.down);
      const left = account.stopAt < Infinity ? account.stopAt - account.up - account.down : null;
      const isShutOut = account.bar === 'disabled' || account.bar === 'expired';
      const elsewhere = sumOf([account.limits.use, ...this.#usesOf(name, retiree)]);
      return { name, left: accounts.hasStops ? left : undefined, elsewhere, isShutOut };
    });
    this.#mirror(retiree);
    for (const [port, claims] of status.claims ?? [])
      if (claims.length > 0) await listeners.relays.get(port)?.openShared();
    return standings;
  }

  #takeUses(retiree: Retiree): void {
    const before = retiree.uses;
    retiree.uses = new Map(retiree.status?.uses);
    for (const name of new Set([...before.keys(), ...retiree.uses.keys()]))
      this.#parts.accounts.of(name).limits.noteElsewhere(sumOf(this.#usesOf(name)));
  }

  #usesOf(name: string, except?: Retiree): Use[] {
    return [...this.#byId.values()].flatMap((each) =>
      each !== except && performance.now() - each.heardAt < USE_HOLDS_MS ? (each.uses.get(name) ?? []) : [],
    );
  }

  /** Only the current gateway reads a shared UDP port, so it stands in for their associations there. */
  #mirror(retiree: Retiree): void {
    const { listeners, accounts } = this.#parts;
    const claims = new Map(retiree.status?.claims);
    for (const [port, relay] of listeners.relays)
      relay.mirror(retiree, claims.get(port) ?? [], {
        accountOf: (name) => accounts.of(name),
        forward(datagram, client) {
          const data = datagram.toString('base64');
          retiree.outbox.send('datagram', { port, client, data });
        },
      });
  }

  #forget(retiree: Retiree): void {
    this.#byId.delete(retiree.id);
    retiree.status = undefined;
    this.#takeUses(retiree);
    this.#mirror(retiree);
  }
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
