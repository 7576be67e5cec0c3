import type { ExitPlan } from '../../config/gateway-plan.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { HOUR, MINUTE } from '../../lib/units.ts';
import type { Avoidance } from '../messages.ts';

const MOST = { sites: 10_000, exitsPerSite: 16, paths: 3 };
/** An avoidance, and a rest from moving, last twice as long each time. */
const SPAN_MS = { first: 10 * MINUTE, longest: 24 * HOUR };
/** A site that is only down may be back soon. */
const UNANSWERED_REST_MS = MINUTE;
/** So many refusals in a row are a run. */
const RUN = 3;
/** After this long without news, a site starts with a clean record. */
const REMEMBERED_MS = 2 * SPAN_MS.longest;

interface Refusals {
  exit: ExitPlan;
  count: number;
  reason: string;
  paths: Set<string>;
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
}

/** What one pool's sites have shown of its exits. Its times are times of day, as people read them and they may be stored. */
export class Lessons {
  /** The one that changed longest ago comes first. */
  readonly #bySite = new Map<string, Lesson>();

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

  avoid(site: string, exit: ExitPlan, reason: string): void {
    if (this.avoids(site, exit)) return;
    const times = (this.#bySite.get(site)?.avoided.get(exit.upstreamId)?.times ?? 0) + 1;
    this.adopt(site, { id: exit.upstreamId, upstream: exit.upstream, reason, until: endOfSpan(times), times });
  }

  adopt(site: string, avoidance: Avoidance): void {
    const { avoided } = this.#change(site);
    avoided.delete(avoidance.id);
    avoided.set(avoidance.id, avoidance);
    dropOldest(avoided, MOST.exitsPerSite);
  }

  forgive(site: string, { upstreamId }: ExitPlan): void {
    this.#bySite.get(site)?.avoided.delete(upstreamId);
  }

  /** When the site may be moved again, while every exit has failed it. */
  restsUntil(site: string): number | undefined {
    const until = this.#bySite.get(site)?.restsUntil ?? 0;
    return until > Date.now() ? until : undefined;
  }

  rest(site: string, after: 'refusals' | 'no answer'): void {
    if (this.restsUntil(site)) return;
    const lesson = this.#change(site);
    lesson.refusals.clear();
    lesson.restsUntil = after === 'refusals' ? endOfSpan(++lesson.rests) : Date.now() + UNANSWERED_REST_MS;
  }

  noteRefusal(site: string, exit: ExitPlan, reason: string, path = ''): void {
    if (this.restsUntil(site)) return;
    const { refusals } = this.#change(site);
    const own = getOrInsert(refusals, exit.id, () => ({ exit, count: 0, reason, paths: new Set<string>() }));
    own.count++;
    own.reason = reason;
    if (own.paths.size < MOST.paths) own.paths.add(path);
    dropOldest(refusals, MOST.exitsPerSite);
  }

  hasRefused(site: string, { id }: ExitPlan): boolean {
    return this.#bySite.get(site)?.refusals.has(id) ?? false;
  }

  /** Whether a request should try another exit. One page that is always forbidden says nothing of the next. */
  wantsTrial(site: string, path = ''): boolean {
    return [...(this.#bySite.get(site)?.refusals.values() ?? [])].some(
      ({ count, paths }) => count >= RUN && (paths.has(path) || paths.size >= MOST.paths),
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

function endOfSpan(times: number): number {
  return Date.now() + Math.min(SPAN_MS.longest, SPAN_MS.first * 2 ** (times - 1));
}

function dropOldest(map: Map<string, unknown>, most: number): void {
  for (const key of map.keys()) {
    if (map.size <= most) return;
    map.delete(key);
  }
}
