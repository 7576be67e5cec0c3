import type { ExitPlan } from '../../config/gateway-plan.ts';
import { getOrInsert, rekey } from '../../lib/maps.ts';
import { HOUR, MINUTE } from '../../lib/units.ts';
import type { Avoidance } from '../messages.ts';

const MOST = { sites: 10_000, exitsPerSite: 16, hostsPerSite: 16, pages: 3, owners: 16 };
/** A few sites may avoid as many exits as the largest pool has. */
const LARGE = { sites: 32, exitsPerSite: 2000 };
/** An avoidance, and a rest from moving, last twice as long each time. */
const SPAN_MS = { first: 10 * MINUTE, longest: 24 * HOUR };
/** A host that is only down may be back soon. */
const UNANSWERED_REST_MS = MINUTE;
/** So many refusals in a row are a run. */
const RUN = 3;
/** After this long without news, a site starts with a clean record. */
const REMEMBERED_MS = 2 * SPAN_MS.longest;

/** What a connection asks of its site. Only plain HTTP shows a path. */
export interface Asked {
  host: string;
  port: number;
  path: string;
}

interface Refusals {
  exit: ExitPlan;
  count: number;
  /** How many of them each user met. */
  byOwner: Map<string, number>;
  reason: string;
  port: number;
  pages: Set<string>;
  /** The time of day that the site's latest `Retry-After` names. */
  retryAt?: number;
}

class Lesson {
  changedAt = 0;
  /** By upstream id, so that it outlives an exit. One that has ended is kept for its count. */
  readonly avoided = new Map<string, Avoidance>();
  /** By exit id, since that exit was last accepted. */
  readonly refusals = new Map<string, Refusals>();
  /** No exit does better, so the site is not moved before this. */
  restsUntil = 0;
  rests = 0;
  /** The same for each host and port that no exit got an answer from. The site's other hosts may be well. */
  readonly unanswered = new Map<string, number>();
}

/** What one pool's sites have shown of its exits. Its times are times of day, as people read them and they may be stored. */
export class Lessons {
  /** The one that changed longest ago comes first. */
  readonly #bySite = new Map<string, Lesson>();
  /** The lessons that have many avoidances, the one that grew longest ago first. */
  readonly #large = new Set<Lesson>();

  get sites(): string[] {
    return [...this.#bySite.keys()];
  }

  has(site: string): boolean {
    return this.#bySite.has(site);
  }

  avoidances(site: string): Avoidance[] {
    return [...(this.#bySite.get(site)?.avoided.values() ?? [])].filter(({ until }) => until > Date.now());
  }

  avoids(site: string, { upstreamId }: ExitPlan): boolean {
    return (this.#bySite.get(site)?.avoided.get(upstreamId)?.until ?? 0) > Date.now();
  }

  avoidsAny(site: string, isAmong: (upstreamId: string) => boolean): boolean {
    const now = Date.now();
    for (const { id, until } of this.#bySite.get(site)?.avoided.values() ?? [])
      if (until > now && isAmong(id)) return true;
    return false;
  }

  /** Gives the avoidance, if it is new. */
  avoid(site: string, exit: ExitPlan, reason: string, until?: number): Avoidance | undefined {
    if (this.avoids(site, exit)) return undefined;
    const times = (this.#bySite.get(site)?.avoided.get(exit.upstreamId)?.times ?? 0) + 1;
    const avoidance = { id: exit.upstreamId, upstream: exit.upstream, reason, until: until ?? endOfSpan(times), times };
    this.adopt(site, avoidance);
    return avoidance;
  }

  adopt(site: string, avoidance: Avoidance): void {
    const lesson = this.#change(site);
    const { avoided } = lesson;
    avoided.delete(avoidance.id);
    avoided.set(avoidance.id, avoidance);
    if (avoided.size <= MOST.exitsPerSite) return;
    dropOldest(avoided, LARGE.exitsPerSite);
    this.#large.delete(lesson);
    const [oldest] = this.#large.add(lesson);
    if (this.#large.size > LARGE.sites && this.#large.delete(oldest!)) dropOldest(oldest!.avoided, MOST.exitsPerSite);
  }

  /** For one that has turned out to be a mistake. */
  takeBack(avoidance: Avoidance): void {
    Object.assign(avoidance, { until: 0, times: avoidance.times - 1 });
  }

  /** When the site may be moved again, while every exit has failed it: for what is asked, or else for anything. */
  restsUntil(site: string, asked?: Asked): number | undefined {
    const lesson = this.#bySite.get(site);
    if (!lesson) return undefined;
    const ofHosts = asked ? [lesson.unanswered.get(destinationOf(asked)) ?? 0] : lesson.unanswered.values();
    const until = Math.max(lesson.restsUntil, ...ofHosts);
    return until > Date.now() ? until : undefined;
  }

  restAfterRefusals(site: string): void {
    const lesson = this.#change(site);
    lesson.refusals.clear();
    if (lesson.restsUntil <= Date.now()) lesson.restsUntil = endOfSpan(++lesson.rests);
  }

  /** Whether no exit has lately got an answer from this host and port. */
  isUnanswered(site: string, asked: Asked): boolean {
    return (this.#bySite.get(site)?.unanswered.get(destinationOf(asked)) ?? 0) > Date.now();
  }

  restUnanswered(site: string, asked: Asked): void {
    if (this.isUnanswered(site, asked)) return;
    const { refusals, unanswered } = this.#change(site);
    refusals.clear();
    dropOldest(unanswered.set(destinationOf(asked), Date.now() + UNANSWERED_REST_MS), MOST.hostsPerSite);
  }

  /** For when it has turned out that the hosts were not at fault. */
  excuseUnanswered(): void {
    for (const { unanswered } of this.#bySite.values()) unanswered.clear();
  }

  noteRefusal(site: string, exit: ExitPlan, reason: string, asked: Asked, retryAt?: number, owner?: string): void {
    if (this.restsUntil(site, asked)) return;
    const { refusals } = this.#change(site);
    const { port } = asked;
    const own = getOrInsert(refusals, exit.id, () => ({
      exit,
      count: 0,
      byOwner: new Map<string, number>(),
      reason,
      port,
      pages: new Set<string>(),
    }));
    Object.assign(own, { count: own.count + 1, reason, port, retryAt });
    if (owner !== undefined) dropOldest(own.byOwner.set(owner, (own.byOwner.get(owner) ?? 0) + 1), MOST.owners);
    if (own.pages.size < MOST.pages) own.pages.add(pageOf(asked));
    dropOldest(refusals, MOST.exitsPerSite);
  }

  /** Those that other users have met still count. */
  withdrawRefusals(site: string, { id }: ExitPlan, owner: string): void {
    const refusals = this.#bySite.get(site)?.refusals;
    const own = refusals?.get(id);
    if (!own) return;
    own.count -= own.byOwner.get(owner) ?? 0;
    own.byOwner.delete(owner);
    if (own.count === 0) refusals!.delete(id);
  }

  hasRefused(site: string, { id }: ExitPlan): boolean {
    return this.#bySite.get(site)?.refusals.has(id) ?? false;
  }

  retryAt(site: string, { id }: ExitPlan): number | undefined {
    return this.#bySite.get(site)?.refusals.get(id)?.retryAt;
  }

  /** Whether a request should try another exit. One forbidden page says nothing of the next, nor one port of another. */
  wantsTrial(site: string, asked: Asked): boolean {
    return [...(this.#bySite.get(site)?.refusals.values() ?? [])].some(
      ({ count, port, pages }) =>
        count >= RUN && (pages.has(pageOf(asked)) || (pages.size >= MOST.pages && port === asked.port)),
    );
  }

  /** Gives whether the site now avoids exits that refused it, which only a trial's acceptance brings about. */
  noteAcceptance(site: string, exit: ExitPlan, isTrial: boolean): boolean {
    const refusals = this.#bySite.get(site)?.refusals;
    refusals?.delete(exit.id);
    if (!isTrial || !refusals?.size) return false;
    for (const refuser of refusals.values()) this.avoid(site, refuser.exit, refuser.reason);
    refusals.clear();
    return true;
  }

  rename(nameOf: (site: string) => string): void {
    rekey(this.#bySite, nameOf);
  }

  /** Without a site, all of them. */
  forget(site?: string): void {
    if (site === undefined) this.#bySite.clear();
    else this.#bySite.delete(site);
  }

  sweep(): void {
    for (const [site, { changedAt }] of this.#bySite) {
      if (Date.now() - changedAt < REMEMBERED_MS) return;
      this.#bySite.delete(site);
    }
  }

  #change(site: string): Lesson {
    const lesson = this.#bySite.get(site) ?? new Lesson();
    lesson.changedAt = Date.now();
    this.#bySite.delete(site);
    dropOldest(this.#bySite.set(site, lesson), MOST.sites);
    return lesson;
  }
}

function destinationOf({ host, port }: Asked): string {
  return `${host} ${port}`;
}

function pageOf(asked: Asked): string {
  return `${destinationOf(asked)} ${asked.path}`;
}

function endOfSpan(times: number): number {
  return Date.now() + Math.min(SPAN_MS.longest, SPAN_MS.first * 2 ** (times - 1));
}

function dropOldest(map: Map<string, unknown>, most: number): void {
  for (const key of map.keys()) {
    if (map.size <= most) return;
    map.delete(key);
  }
}
