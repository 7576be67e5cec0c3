/** This folder makes several exitpools act as one, through Redis. */
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import pLimit from 'p-limit';
import type { Layers } from '../../config/layers.ts';
import type { Profile } from '../../config/profile/profile.ts';
import { coalesce } from '../../lib/coalesce.ts';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { PACKAGE } from '../../lib/package.ts';
import { Secret } from '../../lib/secret.ts';
import { printable } from '../../lib/text.ts';
import { DAY, SECOND } from '../../lib/units.ts';
import { readVersioned, writeVersioned } from '../../lib/versioned-file.ts';
import { pollUntil } from '../../lib/wait.ts';
import { isRefusal } from '../store/redis-errors.ts';
import { isTurnToTell } from './alert-turns.ts';
import { sendHeartbeat, type Heartbeat, type Member } from './heartbeat.ts';
import { join, type Joiner } from './join.ts';
import { closedLayers, layersIn } from './layers.ts';
import { takeLease, type Lease } from './lease.ts';
import { ownCopyFile, type OwnCopy } from './own-copy.ts';
import { RedisLink } from './redis-link.ts';
import { KEEP_DELETED_MS, SharedState, type Values } from './shared-state.ts';
import { SubscriptionCopies } from './subscription-copies.ts';

/** A message brings news at once. This is for one that is lost. */
const LOOK_EVERY_MS = SECOND / 2;
const HEARTBEAT_MS = SECOND;
const TURN_WAIT_MS = 20 * SECOND;
/** Replicas are often started along with their Redis, and should not each fetch for themselves meanwhile. */
const FIRST_WAIT_MS = 15 * SECOND;
/** When Redis comes back empty, those who know the shared state get this long to put it back before a newcomer reads it. */
const HEAD_START_MS = 3 * SECOND;

/** Writes to the shared state, for the one replica whose turn it is. */
export type Writer = Record<'choose' | 'offer', (values: Values) => Promise<void>>;

/** This replica among the others. */
export class Replicas {
  /** For people. A name may come back with an empty folder. */
  readonly name = printable(process.env.EXITPOOL_REPLICA || hostname()).slice(0, 253);
  /** Lasts as long as the folder. */
  readonly id: string;
  readonly link: RedisLink;
  readonly map: SharedState;
  readonly subscriptions: SubscriptionCopies;
  /** It has read the shared state once, now or in an earlier run on this folder. */
  hasJoined: boolean;
  /** Why it cannot read the shared state, while it cannot. */
  trouble?: string;
  /** As of the last answer from Redis, with this one. */
  members: Member[] = [];
  /** What it tells the others of itself. */
  readonly reports: { profile?(): string; summary?(): Heartbeat['summary'] } = {};
  /** Called after each look at Redis. */
  onLook?: () => void;
  readonly #joiner: Joiner;
  readonly #mapCalls = pLimit(1);
  #saved: { entries: unknown; at: number };
  #lastAwayAt = -Infinity;
  #heartbeatAt = -Infinity;
  #timer?: NodeJS.Timeout;
  #isRefused = false;
  #isClosed = false;

  private constructor(url: Secret, joiner: Joiner, own: OwnCopy) {
    this.id = own.id;
    this.#joiner = joiner;
    this.link = new RedisLink(url, joiner.prefix);
    this.map = new SharedState(this.link, own.entries);
    this.hasJoined = own.hasJoined && own.entries.length > 0 && !own.leftWith;
    this.#saved = { entries: this.hasJoined && this.map.entries, at: own.at };
    const waitUntil = this.hasJoined ? 0 : performance.now() + FIRST_WAIT_MS;
    this.subscriptions = new SubscriptionCopies(this.link, async (signal) => {
      const timeoutMs = waitUntil - performance.now();
      await pollUntil(() => !this.trouble || this.#isRefused, { timeoutMs, everyMs: 100, signal });
      return !this.trouble;
    });
  }

  /** Waits for Redis only briefly. Throws if this folder has never joined, and Redis holds a newer format. */
  static async open(url: Secret, joiner: Omit<Joiner, 'id' | 'leftWith'>): Promise<Replicas> {
    const file = ownCopyFile(joiner.dir);
    const found = await readVersioned(file, joiner.log);
    const own = found ?? { id: randomBytes(8).toString('hex'), hasJoined: false, at: 0, entries: [] };
    if (!found) await writeVersioned(file, own);
    const replicas = new Replicas(url, { ...joiner, id: own.id, leftWith: own.leftWith }, own);
    const failure = await replicas.#look();
    if (!replicas.hasJoined && failure instanceof ExitpoolError && failure.code === 'bad_input') {
      replicas.link.close();
      throw failure;
    }
    const look = (): void => void replicas.#look();
    replicas.link.on('state', look);
    replicas.link.onConnect(look);
    replicas.#timer = setInterval(look, LOOK_EVERY_MS);
    return replicas;
  }

  layersFor(profile: Profile): Layers {
    return this.hasJoined ? layersIn(this.map, profile) : closedLayers(profile);
  }

  /** Runs a change while no other replica makes one, on the latest shared state. Without Redis it is refused. */
  async change<T>(work: (writer: Writer) => Promise<T>): Promise<T> {
    const refuse = (cause: string): never => {
      throw new ExitpoolError(
        'unavailable',
        `Nothing is changed, as the other replicas would not hear of it: ${cause}`,
      );
    };
    if (this.trouble) await this.#look();
    if (this.trouble) refuse(this.trouble);
    const lease = await this.#takeTurn().catch((error: unknown) => refuse(this.link.describe(error)));
    const basis = this.map.entries;
    const write = (how: keyof Writer) => async (values: Values) => {
      await this.#mapCalls(() => this.map[how](values, lease, basis)).catch((error: unknown) => {
        const message = `The change was not confirmed, so it holds on every replica or on none: ${this.link.describe(error)}`;
        throw new ExitpoolError('unavailable', message);
      });
      await this.#save();
    };
    try {
      return await work({ choose: write('choose'), offer: write('offer') });
    } finally {
      await lease.release();
    }
  }

  /** Tells the others of this replica now, and hears of them. */
  async sendHeartbeat(hasStopped?: boolean): Promise<Member[]> {
    this.#heartbeatAt = performance.now();
    return (this.members = await sendHeartbeat(this.link, { ...this.ownHeartbeat(), hasStopped }));
  }

  ownHeartbeat(): Heartbeat {
    const { id, name, reports } = this;
    return { id, name, version: PACKAGE.version, profile: reports.profile?.(), summary: reports.summary?.() };
  }

  /** Whether it is for this replica to send the news of an alert. */
  async isTurnToTell(alert: string, status: 'firing' | 'resolved'): Promise<boolean> {
    const up = this.members.flatMap(({ id, state }) => (state === 'up' ? id : []));
    return this.trouble !== undefined || isTurnToTell(this.link, { id: this.id, up }, alert, status);
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearInterval(this.#timer);
    if (!this.trouble) await this.sendHeartbeat(true).catch(() => {});
    this.link.close();
    // Nothing is written to the folder once the next supervisor has it.
    await this.#look();
  }

  /** Gives what went wrong, if anything. */
  readonly #look = coalesce(async (): Promise<unknown> => {
    if (this.#isClosed) return undefined;
    const { log } = this.#joiner;
    try {
      await (this.hasJoined ? this.#sync() : this.#join());
      await this.#save();
      // Only a write shows that a full Redis has room again.
      if ((this.trouble || performance.now() - this.#heartbeatAt >= 0.9 * HEARTBEAT_MS) && !this.#isClosed) {
        this.link.keepAlive();
        await Promise.all([this.sendHeartbeat(), this.subscriptions.look()]);
      }
      if (this.trouble) log.info(`${this.link.place} answers, and this replica is up to date`);
      this.trouble = undefined;
    } catch (error) {
      if (this.#isClosed) return undefined;
      if (!(error instanceof ExitpoolError)) this.#lastAwayAt = performance.now();
      const meanwhile = this.hasJoined
        ? 'This replica serves on with what it knows, and refuses changes'
        : 'This replica lets nobody connect until it has read what the replicas share';
      if (!this.trouble) log.warn(`${this.link.describe(error).replace(/\.$/, '')}. ${meanwhile}`);
      this.trouble = this.link.describe(error);
      this.#isRefused = isRefusal(error);
      return error;
    } finally {
      this.#takePassword();
      this.onLook?.();
    }
    return undefined;
  });

  #sync(): Promise<void> {
    return this.#mapCalls(async () => {
      // The others have forgotten the deletions that such an old copy lacks.
      const isTooOld = this.map.entries.size > 0 && this.#saved.at < Date.now() - KEEP_DELETED_MS + DAY;
      if (isTooOld && !(await this.map.isEmptyInRedis())) await this.map.startOver();
      else await this.map.sync();
    });
  }

  async #join(): Promise<void> {
    if ((await this.map.isEmptyInRedis()) && performance.now() - this.#lastAwayAt < HEAD_START_MS)
      throw new ExitpoolError('unavailable', `${this.link.place} is empty, and other replicas may be about to fill it`);
    const lease = await this.#takeTurn();
    await this.#mapCalls(() => join(this.link, this.map, lease, this.#joiner)).finally(() => lease.release());
    this.#takePassword();
    this.hasJoined = true;
  }

  async #takeTurn(): Promise<Lease> {
    const lease = await takeLease(this.link, 'changes', { waitMs: TURN_WAIT_MS, signal: this.#joiner.signal });
    if (!lease) throw new ExitpoolError('unavailable', 'another replica has been making a change for too long');
    // Whoever sees this replica's change must know its profile, or would take the change for outdated.
    await Promise.all([this.#sync(), this.hasJoined && this.sendHeartbeat()]).catch(async (error: unknown) => {
      await lease.release();
      throw error;
    });
    return lease;
  }

  /** A full disk costs only the copy for the next start. */
  readonly #save = coalesce(async () => {
    const { entries } = this.map;
    if (entries === this.#saved.entries && Date.now() - this.#saved.at < DAY) return;
    const { dir, log } = this.#joiner;
    const { at } = (this.#saved = { entries, at: Date.now() });
    await writeVersioned(ownCopyFile(dir), { id: this.id, hasJoined: true, at, entries: [...entries] }).catch(
      (error: unknown) => log.warn(`cannot keep a copy of what the replicas share: ${messageOf(error)}`),
    );
  });

  #takePassword(): void {
    const [password, { secrets }] = [this.map.get('adminPassword'), this.#joiner];
    if (typeof password === 'string' && password !== secrets.adminPassword.reveal())
      secrets.adminPassword = new Secret(password);
  }
}
