/** This folder knows sessions: the address that each keeps, and when it has to take another. */
import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { getOrInsert } from '../../lib/maps.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Calls, Seat, StoredSession } from '../messages.ts';
import type { Flow } from '../metering/flows.ts';
import type { Sender, Session } from '../sender.ts';

const USUAL_LIFETIME_MS = 30 * MINUTE;
/** Past either of the first two, a user's new session ends the one that they used longest ago. */
export const MOST = { perUser: 10_000, inAll: 100_000, seats: 8 };
/** A stored session's last use is set this share of its lifetime ahead, so that most uses need no saving. */
const SAVED_AHEAD = 0.05;
/** How long after its start the gateway waits to be given the sessions of the one before. */
const RESTORE_MS = 20 * SECOND;
const NEWS_MS = 50;
/** The supervisor gives Redis less than this, so it is the supervisor that is away. */
const AGREE_MS = 3 * SECOND;
const SWEEP_MS = 10 * SECOND;

/** One user's sessions, the least recently used first, and how many of them each upstream has. */
interface Holder {
  sessions: Map<string, Session>;
  loads: Map<string, number>;
}

function keyOf({ owner, id }: { owner: string; id: string }): string {
  return `${id} ${owner}`;
}

export function asStored({ user, owner, id, lifetimeMs, usedAt, seats, revision }: StoredSession): StoredSession {
  return { user, owner, id, lifetimeMs, usedAt, seats, revision };
}

export class Sessions {
  /** Whether the other replicas can be asked. */
  isInTouch = true;
  readonly #answers = new EventEmitter().setMaxListeners(0);
  #isAsking = false;
  readonly #epoch = randomUUID();
  readonly #all = new Map<string, Session>();
  readonly #holders = new Map<string, Holder>();
  readonly #loads = new Map<string, number>();
  readonly #onNews: () => void;
  /** The keys that the supervisor has yet to hear of. Absent once it has to hear of all. */
  #unsaved?: Set<string>;
  #isRestored = false;
  #askedAt = 0;
  #sweptAt = 0;

  /** `onNews` is called when there is something to save. */
  constructor(onNews: () => void) {
    this.#onNews = onNews;
  }

  get all(): Session[] {
    return [...this.#all.values()].filter((session) => !isOver(session));
  }

  get isRestored(): boolean {
    return this.#isRestored;
  }

  /** Resolves once a session that is unknown can be taken for new. */
  async whenRestored(): Promise<void> {
    for (; !this.#isRestored && performance.now() < RESTORE_MS; await sleep(NEWS_MS)) {
      if (performance.now() - this.#askedAt < NEWS_MS) continue;
      this.#askedAt = performance.now();
      this.#onNews();
    }
  }

  find(owner: string, id: string): Session | undefined {
    const session = this.#all.get(keyOf({ owner, id }));
    return session && isOver(session) ? void this.#end(session) : session;
  }

  /** A session lasts while it has a connection, and for its lifetime after that. */
  join({ sender, client }: Flow, id: string, lifetimeMs?: number): Session {
    const { user, owner } = sender;
    const session =
      this.find(owner, id) ?? this.#add({ user, owner, id, lifetimeMs: USUAL_LIFETIME_MS, usedAt: 0, seats: [] });
    if (lifetimeMs && lifetimeMs !== session.lifetimeMs) Object.assign(session, { lifetimeMs, savedUntil: 0 });
    session.connections++;
    this.#touch(session);
    // An app that has closed looks half-closed for a while yet.
    const leave = (): void => {
      client.off('end', leave).off('close', leave);
      session.connections--;
      this.#touch(session);
    };
    client.on('end', leave).on('close', leave);
    return session;
  }

  /** Gives the session a seat, in place of `former`. */
  seat(session: Session, seat: Seat, former?: Seat): void {
    const { seats } = session;
    const at = former ? seats.indexOf(former) : Math.min(seats.length, MOST.seats - 1);
    if (this.#holds(session)) {
      if (seats[at]) this.#count(session, seats[at], -1);
      this.#count(session, seat, 1);
    }
    seats[at] = seat;
    this.#noteChange(session);
  }

  /** The same for a shared seat. `left` is the one that the session has lost. */
  propose(session: Session, seat: Seat, former?: Seat, left?: Seat): void {
    this.seat(session, seat, former);
    session.revision = (session.revision ?? 0) + 1;
    session.proposal =
      this.isInTouch && this.#holds(session) ? { seat, former: left, at: performance.now() } : undefined;
    if (this.#isAsking) return;
    this.#isAsking = true;
    setImmediate(() => {
      this.#isAsking = false;
      this.#onNews();
    });
  }

  /** Whether its proposal may yet be answered. */
  awaitsAnswer(session: Session): boolean {
    const { proposal } = session;
    if (!proposal || !this.#holds(session)) return false;
    if (performance.now() - proposal.at >= AGREE_MS) this.isInTouch = false;
    return this.isInTouch;
  }

  async whenAgreed(session: Session): Promise<void> {
    while (this.awaitsAnswer(session))
      await once(this.#answers, 'answer', { signal: AbortSignal.timeout(2 * NEWS_MS) }).catch(() => {});
  }

  /** Takes in sessions as all replicas have them. A use there counts as one here. */
  agree({ sessions, isInTouch }: Parameters<Calls['agreeOnSessions']>[0]): void {
    this.isInTouch = isInTouch;
    for (const agreed of sessions) {
      const session = this.#all.get(keyOf(agreed));
      if (!session) {
        if (!isOver({ ...agreed, connections: 0 })) this.#noteChange(this.#add(agreed));
        continue;
      }
      const lead = (agreed.revision ?? 0) - (session.revision ?? 0);
      // Without Redis, its own proposal comes back unheard.
      if (lead > 0 || (lead === 0 && (isInTouch || !session.proposal))) this.#takeSeats(session, agreed);
      if (lead > 0 || agreed.usedAt > session.savedUntil) this.#noteChange(session);
      if (agreed.usedAt <= session.savedUntil) continue;
      Object.assign(session, { usedAt: agreed.usedAt, savedUntil: agreed.usedAt, lifetimeMs: agreed.lifetimeMs });
      this.#markRecent(session);
    }
    this.#answers.emit('answer');
  }

  #takeSeats(session: Session, { seats, revision }: StoredSession): void {
    session.proposal = undefined;
    const isTheirs = ({ pool, isShared }: Seat): boolean => isShared ?? seats.some((seat) => seat.pool === pool);
    for (const seat of session.seats) this.#count(session, seat, -1);
    session.seats = [...seats, ...session.seats.filter((seat) => !isTheirs(seat))].slice(0, MOST.seats);
    for (const seat of session.seats) this.#count(session, seat, 1);
    session.revision = revision;
  }

  #noteChange(session: Session): void {
    // A burst of new sessions is fetched as one.
    if (this.#unsaved?.size === 0) setTimeout(this.#onNews, NEWS_MS);
    if ((this.#unsaved?.add(keyOf(session)).size ?? 0) > MOST.inAll) this.#unsaved = undefined;
  }

  ofUser(user: string): ReadonlyMap<string, Session> {
    return this.#holderOf(user).sessions;
  }

  /** How many sessions an upstream has: of one user, or of all. */
  loadOf(upstreamId: string, user?: string): number {
    return (user === undefined ? this.#loads : this.#holderOf(user).loads).get(upstreamId) ?? 0;
  }

  /** A user's sessions end with the user. */
  keepOnly(isUser: (user: string) => boolean): void {
    for (const [user, { sessions }] of this.#holders)
      if (!isUser(user)) for (const session of sessions.values()) this.#end(session);
  }

  sweep(): void {
    if (performance.now() - this.#sweptAt < SWEEP_MS) return;
    this.#sweptAt = performance.now();
    for (const session of this.#all.values()) {
      if (isOver(session)) this.#end(session);
      else if (session.connections > 0) this.#touch(session);
    }
  }

  takeUnsaved(all: boolean): ReturnType<Calls['takeSessions']> {
    const isWhole = all || !this.#unsaved;
    const keys = this.#isRestored ? [...(isWhole ? this.#all.keys() : this.#unsaved!)] : [];
    if (this.#isRestored) this.#unsaved = new Set();
    const changes = keys.map((key): [string, StoredSession | null] => {
      const session = this.#all.get(key);
      return [key, session ? { ...asStored(session), usedAt: session.savedUntil } : null];
    });
    return { epoch: this.#epoch, isRestored: this.#isRestored, isWhole, changes };
  }

  /** One that has taken an address here meanwhile keeps it. */
  restore({ epoch, sessions, isLast }: Parameters<Calls['restoreSessions']>[0]): void {
    if (epoch !== this.#epoch) return;
    for (const stored of sessions) {
      const begun = this.#all.get(keyOf(stored));
      if (!begun) this.#add(stored);
      else if (begun.seats.length === 0) for (const seat of stored.seats) this.seat(begun, seat);
    }
    this.#isRestored ||= isLast;
  }

  /** Takes in those of a gateway that is still running. A use there counts as one here. */
  adopt(sessions: StoredSession[], isAll: boolean): void {
    const unknown = new Set(sessions.filter((stored) => !this.#all.has(keyOf(stored))));
    this.restore({ epoch: this.#epoch, sessions, isLast: isAll });
    for (const stored of sessions) {
      const session = this.#all.get(keyOf(stored));
      if (session && unknown.has(stored)) this.#noteChange(session);
      else if (session && stored.usedAt > session.usedAt) this.#touch(session);
    }
  }

  #add(stored: StoredSession): Session {
    const session = { ...stored, connections: 0, savedUntil: stored.usedAt };
    const { sessions } = this.#holderOf(session.user);
    if (sessions.size >= MOST.perUser || this.#all.size >= MOST.inAll) {
      const [oldest] = sessions.values();
      if (oldest) this.#end(oldest);
    }
    for (const each of [sessions, this.#all]) each.set(keyOf(session), session);
    for (const seat of session.seats) this.#count(session, seat, 1);
    return session;
  }

  #end(session: Session): void {
    for (const each of [this.#holderOf(session.user).sessions, this.#all]) each.delete(keyOf(session));
    for (const seat of session.seats) this.#count(session, seat, -1);
    this.#noteChange(session);
  }

  #touch(session: Session): void {
    if (!this.#holds(session)) return;
    session.usedAt = Date.now();
    this.#markRecent(session);
    if (session.usedAt <= session.savedUntil) return;
    session.savedUntil = session.usedAt + SAVED_AHEAD * session.lifetimeMs;
    this.#noteChange(session);
  }

  #markRecent(session: Session): void {
    const { sessions } = this.#holderOf(session.user);
    sessions.delete(keyOf(session));
    sessions.set(keyOf(session), session);
  }

  /** One that has ended may still have connections. */
  #holds(session: Session): boolean {
    return this.#all.get(keyOf(session)) === session;
  }

  #count({ user }: Session, { upstreamId }: Seat, change: number): void {
    for (const loads of [this.#loads, this.#holderOf(user).loads]) {
      const load = (loads.get(upstreamId) ?? 0) + change;
      if (load > 0) loads.set(upstreamId, load);
      else loads.delete(upstreamId);
    }
  }

  #holderOf(user: Sender['user']): Holder {
    return getOrInsert(this.#holders, user, () => ({ sessions: new Map(), loads: new Map() }));
  }
}

function isOver({ connections, usedAt, lifetimeMs }: Omit<Session, 'savedUntil'>): boolean {
  return connections === 0 && Date.now() >= usedAt + lifetimeMs;
}
