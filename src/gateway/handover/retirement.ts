import { statSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { coalesce } from '../../lib/coalesce.ts';
import { messageOf, systemCode } from '../../lib/errors.ts';
import { SECOND } from '../../lib/units.ts';
import { pollUntil } from '../../lib/wait.ts';
import type { Bytes } from '../../users/usage.ts';
import type { StoredSession } from '../messages.ts';
import { asStored } from '../sessions/sessions.ts';
import { Link, Outbox, type Note } from './link.ts';
import { placementsOf } from './memory.ts';
import {
  HANDOVER_VERSION,
  type LinkCall,
  type RetireeRecord,
  type Standing,
  type Status,
  type ToCurrent,
  type ToRetiree,
} from './messages.ts';
import type { GatewayParts } from './parts.ts';

/** Between two statuses. It shortens while a quota runs towards its end, so that the gateways overshoot it by little. */
const PAUSE_MS = { usual: 100, shortest: 10 };
const FASTEST_BYTES_PER_MS = 500_000;
const RELINK_MS = 25;
/** An attempt has placed its site by then. Later statuses need not go through the sites. */
const PLACING_MS = SECOND;
const SESSIONS_EVERY_MS = SECOND;
/** After the last client has gone, for what is still on its way to a site or to the access log. */
const LAST_WRITES_MS = { least: 200, most: 5 * SECOND };

/** The life of a gateway after its successor has taken over. */
export class Retirement {
  readonly #parts: GatewayParts;
  readonly #own: RetireeRecord;
  readonly #outbox = new Outbox<ToCurrent, ToRetiree>();
  /** What a current gateway has said that it counted. */
  readonly #counted: Map<string, Bytes>;
  #countedDirect: Bytes;
  /** What each user had left at the last status. */
  #left = new Map<string, Standing['left']>();
  #pauseMs = PAUSE_MS.shortest;
  #sessionsAt = 0;
  #toldAt = performance.now();
  #attemptedAt = performance.now();
  #socket?: Socket;
  #planMark?: string;
  #isAdrift = false;
  #isOver = false;

  constructor(parts: GatewayParts, own: RetireeRecord) {
    this.#parts = parts;
    this.#own = own;
    this.#counted = new Map(own.counted.users.map(({ name, up, down }) => [name, { up, down }]));
    this.#countedDirect = own.counted.direct;
  }

  readonly passPick = (line: string): void => this.#outbox.send('pick', line);

  /** Lets go of the sockets, and ends the process once its last connection has ended and been counted. */
  async serveOut(strays: Note<ToRetiree>[]): Promise<void> {
    const { listeners, pools, reports, control } = this.#parts;
    control.close();
    reports.divert((report) => report.type !== 'sessions' && this.#outbox.send('report', report));
    pools.picks.close();
    pools.isPlanCurrent = () => {
      this.#attemptedAt = performance.now();
      return this.#followPlan();
    };
    for (const [name, body] of strays) {
      if (name === 'datagram') this.#outbox.send('stray', body);
      else if (name === 'pick') this.#outbox.send('pick', body);
    }
    // Its sessions are with the successor.
    pools.sessions.takeUnsaved(true);
    pools.sessions.isInTouch = false;
    this.#parts.accounts.giveUpShares();
    for (const [port, relay] of listeners.relays)
      relay.leave({
        announce: () => Promise.race([this.#exchange(), sleep(SECOND)]),
        send: (datagram, client) => {
          const data = datagram.toString('base64');
          this.#outbox.send('datagram', { port, client, data });
        },
      });
    let isEmpty = false;
    void listeners.retire().then(() => (isEmpty = true));
    this.#link();
    // It may have had no connection at all, and yet hold a pick of the successor's.
    await pollUntil(() => this.#outbox.link, { timeoutMs: SECOND, everyMs: PAUSE_MS.shortest });
    for (;;) {
      const wasEmpty = isEmpty;
      this.#followPlan();
      // A frozen gateway at the other end must not keep this one from following the plan.
      await Promise.race([this.#exchange(), sleep(PAUSE_MS.usual)]);
      if (wasEmpty && this.#isCounted) break;
      await sleep(this.#pauseMs);
    }
    this.#isOver = true;
    this.#outbox.link?.tell('end', {});
    this.#socket?.end().unref();
    await sleep(LAST_WRITES_MS.least);
    await pollUntil(() => !process.getActiveResourcesInfo().some(isInputOrOutput), { timeoutMs: LAST_WRITES_MS.most });
    process.exit(0);
  }

  status(): Status {
    const { accounts, listeners } = this.#parts;
    const users = accounts.all.flatMap(({ user: { name }, up, down, isConnected }) =>
      isConnected || !isSame({ up, down }, this.#counted.get(name)) ? { name, up, down } : [],
    );
    const claims: Status['claims'] = [...listeners.relays].map(([port, relay]) => [port, relay.claims]);
    const uses: Status['uses'] = users.map(({ name }) => [name, accounts.of(name).limits.use]);
    return { users, direct: { ...accounts.unreadDirect }, uses, claims };
  }

  get #isCounted(): boolean {
    const { users, direct } = this.status();
    return isSame(direct, this.#countedDirect) && users.every((each) => isSame(each, this.#counted.get(each.name)));
  }

  /** Whoever has the control port is the current gateway, also after a further hand-over or a crash. */
  #link(): void {
    if (this.#isOver) return;
    const { plan, pools, listeners, carryOut } = this.#parts;
    const socket = (this.#socket = connect(plan().control));
    socket.on('close', () => setTimeout(() => this.#link(), RELINK_MS).unref());
    const users = [...this.#counted].map(([name, bytes]) => ({ name, ...bytes }));
    const request = { ...this.#own, version: HANDOVER_VERSION, counted: { users, direct: this.#countedDirect } };
    socket.write(`${JSON.stringify({ name: 'link', request, tunnelId: plan().tunnelId } satisfies LinkCall)}\n`);
    const link = new Link<ToCurrent, ToRetiree>(socket, {
      flush: async () => {
        if (this.#outbox.link !== link) this.#outbox.connect(link);
        await this.#exchange();
      },
      call: (call) => (call.name === 'follow' ? this.#followPlan() : carryOut(call)),
      datagram: ({ port, client, data }) => listeners.relays.get(port)?.receive(Buffer.from(data, 'base64'), client),
      pick: (line) => pools.picks.hear(line),
    });
  }

  readonly #exchange = coalesce(async () => {
    const { link } = this.#outbox;
    if (!link) return;
    const [now, since] = [performance.now(), this.#toldAt - PLACING_MS];
    const placements = this.#attemptedAt > since ? placementsOf(this.#parts.pools, now - since) : undefined;
    const status = { ...this.status(), sessions: this.#sessionsInUse(), placements };
    const standings = await link.ask('status', status);
    if (!standings) return;
    this.#toldAt = now;
    this.#countedDirect = status.direct;
    for (const { name, up, down } of status.users) this.#counted.set(name, { up, down });
    this.#takeStandings(standings);
  });

  #takeStandings(standings: Standing[]): void {
    this.#pauseMs = PAUSE_MS.usual;
    for (const { name, left, elsewhere, isShutOut } of standings) {
      const [account, { up, down }] = [this.#parts.accounts.of(name), this.#counted.get(name)!];
      if (left !== undefined) account.stopAt = up + down + (left ?? Infinity);
      if (elsewhere) account.limits.noteElsewhere(elsewhere);
      if (isShutOut) account.signOut();
      account.enforce();
      if (!left || left < 0 || left === this.#left.get(name)) continue;
      this.#pauseMs = Math.max(PAUSE_MS.shortest, Math.min(this.#pauseMs, left / FASTEST_BYTES_PER_MS));
    }
    this.#left = new Map(standings.map(({ name, left }) => [name, left]));
  }

  /** A session lasts while it has a connection here, and one that began here keeps its address. */
  #sessionsInUse(): StoredSession[] {
    const { flows, pools } = this.#parts;
    const changed = pools.sessions.takeUnsaved(false).changes.flatMap(([, session]) => session ?? []);
    if (performance.now() - this.#sessionsAt < SESSIONS_EVERY_MS) return changed;
    this.#sessionsAt = performance.now();
    const open = new Set([...flows].flatMap(({ sender }) => sender.session ?? []));
    return [...changed, ...[...open].map((session) => ({ ...asStored(session), usedAt: Date.now() }))];
  }

  /**
   * Nobody waits for a retired gateway before a slot is reused, as it may be frozen. So it looks at the plan itself
   * before each attempt, and while it cannot read that, it dials no exit.
   */
  readonly #followPlan = (): boolean => {
    const { planPath, reload } = this.#parts;
    try {
      const { ino, ctimeMs } = statSync(planPath);
      if (this.#planMark === `${ino} ${ctimeMs}`) return !this.#isAdrift;
      this.#planMark = `${ino} ${ctimeMs}`;
      reload();
      this.#isAdrift = false;
    } catch (error) {
      // A lack of descriptors, for one, may pass.
      if (systemCode(error)) this.#planMark = undefined;
      if (!this.#isAdrift) console.error(`cannot read the plan, so no exit is dialled: ${messageOf(error)}`);
      this.#isAdrift = true;
    }
    return !this.#isAdrift;
  };
}

function isInputOrOutput(resource: string): boolean {
  return /^(TCP|Pipe|FS)/.test(resource);
}

function isSame(a: Bytes, b: Bytes = { up: 0, down: 0 }): boolean {
  return a.up === b.up && a.down === b.down;
}
