import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Level, Plan, UserPlan } from '../../config/gateway-plan.ts';
import { sha256 } from '../../lib/hash.ts';
import { getOrInsert } from '../../lib/maps.ts';
import type { Bar } from '../../users/access.ts';
import { describeBar } from '../../users/denial.ts';
import { poolNamesOf, readLogin, readOpenLogin, type Login, type PoolNames } from '../../users/login.ts';
import { renewalOf } from '../../users/period.ts';
import type { Bytes, Counts } from '../../users/usage.ts';
import { Guesses } from '../../users/guesses.ts';
import type { Calls } from '../messages.ts';
import { Refusal } from '../refusal.ts';
import { reset } from '../streams.ts';
import type { Flows, Tally } from './flows.ts';
import { Limits } from './limits.ts';
import { Share } from './share.ts';
import { sumOf, type Use } from './use.ts';

/** One user's connections, and what they have moved through exits. Counts only grow, so a reading can be lost or repeated. */
export class Account implements Tally {
  user: UserPlan;
  isListed = true;
  up = 0;
  down = 0;
  /** The count at which their quota ends. */
  stopAt = Infinity;
  timeZone?: string;
  /** Their count when their quota last started again, and the moment before that. */
  earlier?: Bytes & { at: number };
  /** Until the supervisor has read `earlier`, its stops take the last period's bytes for this one's. */
  hasUnreadRenewal = false;
  #renewsAt?: number;
  readonly limits = new Limits();
  share?: Share;
  readonly #flows: Flows;
  readonly #sockets = new Set<Socket>();

  constructor(user: UserPlan, flows: Flows) {
    this.user = user;
    this.#flows = flows;
  }

  get bar(): Bar | undefined {
    if (!this.isListed || this.user.bar === 'disabled') return 'disabled';
    if (Date.now() >= (this.user.expires ?? Infinity)) return 'expired';
    if (this.up + this.down >= this.stopAt) return 'over_quota';
    return this.user.bar && Date.now() < (this.user.barEnds ?? Infinity) ? this.user.bar : undefined;
  }

  get isConnected(): boolean {
    return this.#sockets.size > 0;
  }

  /** Why they get no connection now. */
  get refusal(): Refusal | undefined {
    const { bar } = this;
    return bar && new Refusal('forbidden', describeBar(this, bar));
  }

  /** Notes a socket that they have been let in on, which ends when their login does. */
  hold(socket: Socket): void {
    if (this.#sockets.has(socket) || socket.destroyed) return;
    this.#sockets.add(socket.on('close', () => this.#sockets.delete(socket)));
  }

  add(up: number, down: number): void {
    this.up += up;
    this.down += down;
    if (this.up + this.down >= this.stopAt) this.enforce();
  }

  /** With `ask`, they keep to this replica's share of their quota. */
  keepToShare(ask: (() => void) | undefined): void {
    if (Boolean(ask) === Boolean(this.share)) return;
    const pacers = [this.limits.up, this.limits.down];
    const resume = (): void => pacers.forEach((pacer) => pacer.resume());
    this.share?.endAt(Infinity);
    this.share = ask && new Share({ counted: () => this.up + this.down, ask, resume });
    for (const pacer of pacers) pacer.room = this.share?.room;
  }

  /** Starts their quota again when its period is over, since the supervisor may be down. */
  renew(now: number): void {
    const { up, down, user } = this;
    if (user.quota && this.#renewsAt !== undefined && now >= this.#renewsAt) {
      this.earlier = { up, down, at: this.#renewsAt - 1 };
      this.stopAt = up + down + user.quota.bytes;
      this.hasUnreadRenewal = true;
    }
    this.#renewsAt = renewalOf(user.quota?.period, this.timeZone, now);
  }

  /** Direct traffic is free, so a quota ends only what goes through exits. */
  enforce(): void {
    const { bar } = this;
    if (!bar || this.#sockets.size === 0) return;
    if (bar !== 'over_quota') return this.signOut();
    for (const { tally, client } of this.#flows) if (tally === this) cut(client, this.refusal);
  }

  signOut(): void {
    for (const socket of this.#sockets) cut(socket);
    this.#sockets.clear();
  }
}

/** The users, by what they log in with. */
export class Accounts {
  needsLogin = true;
  isJoining = false;
  /** Those that a login may name. */
  pools: PoolNames = new Map();
  readonly guesses = new Guesses();
  /** Names the counts. A successor takes it over with them. */
  epoch: string = randomUUID();
  /** Whether the supervisor has said where quotas end. */
  hasStops = false;
  readonly #flows: Flows;
  /** A removed user's stays, for the count that has not been read yet. */
  readonly #byName = new Map<string, Account>();
  #askForShare?: () => void;
  #isReplica = false;
  #usedElsewhere: string[] = [];
  #levels: Level[] = [];
  #direct: Bytes = { up: 0, down: 0 };

  /** All users' direct traffic, as one figure. */
  readonly direct: Tally = {
    add: (up, down) => {
      this.#direct.up += up;
      this.#direct.down += down;
    },
  };

  constructor(flows: Flows, askForShare?: () => void) {
    this.#flows = flows;
    this.#askForShare = askForShare;
  }

  /** For a retired gateway, which no supervisor would give a share. */
  giveUpShares(): void {
    this.#askForShare = undefined;
    for (const account of this.#byName.values()) account.keepToShare(undefined);
  }

  follow(plan: Plan): void {
    const { isReplica = false, isJoining = false, needsLogin, users, levels, pools, pointers = {}, routing } = plan;
    this.pools = poolNamesOf([...pools.map(({ name }) => name), ...Object.keys(pointers)]);
    this.needsLogin = needsLogin;
    this.isJoining = isJoining;
    this.#levels = levels;
    this.#isReplica = isReplica;
    for (const account of this.#byName.values()) account.isListed = false;
    let hasNewRate = false;
    for (const user of users) {
      const account = this.#byName.get(user.name) ?? new Account(user, this.#flows);
      if (account.user.passwordHash !== user.passwordHash || account.user.hopId !== user.hopId) account.signOut();
      hasNewRate ||= user.rate !== undefined && account.limits.up.rate === undefined;
      hasNewRate ||= user.hasShare === true && !account.share;
      account.limits.follow(user);
      account.keepToShare(user.hasShare ? this.#askForShare : undefined);
      this.#byName.set(user.name, Object.assign(account, { user, isListed: true, timeZone: routing.timeZone }));
    }
    if (hasNewRate) for (const flow of this.#flows) this.#byName.get(flow.request.user ?? '')?.limits.pace(flow);
    this.sweep();
  }

  get all(): Account[] {
    return [...this.#byName.values()];
  }

  get counts(): Counts['users'] {
    return this.all.flatMap(({ user, up, down, earlier }) =>
      up + down > 0 ? { name: user.name, up, down, earlier } : [],
    );
  }

  get unreadDirect(): Readonly<Bytes> {
    return this.#direct;
  }

  /** Another gateway may have counted for a user who was removed before this one started. */
  of(name: string): Account {
    const removed = (): Account =>
      Object.assign(new Account({ name, hopId: '', level: 0 }, this.#flows), { isListed: false });
    return getOrInsert(this.#byName, name, removed);
  }

  named(name: string): Account | undefined {
    const account = this.#byName.get(name);
    return account?.isListed ? account : undefined;
  }

  /** Hashes are compared, so the time taken tells nothing of a password. */
  withPassword(text: string, password: Uint8Array): Login | undefined {
    const hash = sha256(password);
    const isTheirs = (name: string): boolean => this.named(name)?.user.passwordHash === hash;
    return this.named(text) && !isTheirs(text) ? undefined : readLogin(text, isTheirs, this.pools);
  }

  /** The name that a login is for, whether or not its password is right. */
  nameIn(text: string): string {
    return (readLogin(text, (name) => this.named(name) !== undefined, this.pools) ?? readOpenLogin(text, this.pools))
      .name;
  }

  withHopId(name: string, hopId: Uint8Array): Login | undefined {
    const account = this.named(name);
    return account && sha256(account.user.hopId) === sha256(hopId) ? { name } : undefined;
  }

  levelOf(account: Account | undefined): Level {
    return this.#levels[account?.user.level ?? 0] ?? this.#levels[0]!;
  }

  read({ stops, shares, elsewhere }: Parameters<Calls['count']>[0] = {}): ReturnType<Calls['count']> {
    const accounts = [...this.#byName.values()];
    if (stops?.epoch === this.epoch) {
      this.hasStops = true;
      const limits = new Map(stops.at);
      for (const account of accounts)
        if (!account.hasUnreadRenewal) account.stopAt = limits.get(account.user.name) ?? Infinity;
      this.sweep();
      const ends = new Map(shares);
      if (shares) for (const { user, share } of accounts) share?.endAt(ends.get(user.name) ?? Infinity);
    }
    if (elsewhere) this.#noteElsewhere(new Map(elsewhere));
    for (const account of accounts) account.hasUnreadRenewal = false;
    const direct = this.#direct;
    this.#direct = { up: 0, down: 0 };
    const open = accounts.flatMap(({ user, limits }): [string, number][] =>
      limits.openInAll > 0 ? [[user.name, limits.openInAll]] : [],
    );
    return { epoch: this.epoch, users: this.counts, direct, open, ...(this.#isReplica && this.#standing) };
  }

  get #standing(): Pick<ReturnType<Calls['count']>, 'shares' | 'uses'> {
    const { all } = this;
    return {
      shares: all.flatMap(({ user, share }) => (share ? { name: user.name, ...share.standing } : [])),
      uses: all.flatMap(({ user, limits }): [string, Use][] =>
        limits.open > 0 ? [[user.name, limits.lastingUse]] : [],
      ),
    };
  }

  #noteElsewhere(uses: Map<string, Use>): void {
    // One who has left the others is told so once.
    for (const name of new Set([...this.#usedElsewhere, ...uses.keys()]))
      this.named(name)?.limits.noteElsewhere(uses.get(name) ?? sumOf([]));
    this.#usedElsewhere = [...uses.keys()];
  }

  /** Call it now and then, for those who have expired and for quotas that start again. */
  sweep(): void {
    const now = Date.now();
    for (const account of this.#byName.values()) {
      account.renew(now);
      account.enforce();
      if (account.share) account.share.isBarred = account.bar !== undefined;
    }
  }
}

/** An app that reads slowly would learn of an orderly close only after all that is waiting for it. */
function cut(stream: Duplex, why?: Refusal): void {
  if (stream.writableLength > 0) reset(stream, why);
  else stream.destroy(why);
}
