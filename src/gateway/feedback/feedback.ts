/** This folder takes a user's word that a site has refused an address, and counts how often each site and exit succeeds. */
import type { ExitPlan } from '../../config/gateway-plan.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Feedback, SiteMove } from '../messages.ts';
import type { Flow } from '../metering/flows.ts';
import type { Pools } from '../pools/pools.ts';
import { addressOf } from '../pools/roster.ts';
import type { Asker, Sender, Session } from '../sender.ts';
import { seatOf } from '../sessions/seats.ts';
import { REFUSALS, type SeenRefusal, type Visit } from './visits.ts';

/** Where no `Retry-After` is known. */
const REST_MS = 10 * MINUTE;
/** Refusals that were under way as a site moved are reported within this time. */
export const STRAGGLERS_MS = 5 * SECOND;

/** The exit that feedback is about. With an `outcome`, nothing is to be done about it. */
interface Meant {
  pool: string;
  exit: ExitPlan;
  refusal?: SeenRefusal;
  outcome?: 'already' | 'unclear';
  /** Takes the session off it. */
  leave?(): void;
}

/** Rests the address for the site and this user, and moves their session. Undefined if the site is on no exit of theirs. */
export function takeFeedback(
  pools: Pools,
  flows: Iterable<Flow>,
  sender: Sender,
  { host, status, retryAfterMs }: Feedback,
  reporter: 'user' | 'operator' = 'operator',
): SiteMove | undefined {
  const { user, owner, session } = sender;
  const site = pools.names.siteOf(host);
  const asker = { site, sender, needsUdp: false };
  const latest = pools.visits.latest(owner, session?.id, site);
  const own = reporter === 'user' ? pools.visits.find(sender, site) : undefined;
  const visit = own ?? (latest && suits(pools, sender, latest.pool, latest.exit.country) ? latest : undefined);
  const fits = (seen: SeenRefusal): boolean =>
    (status ? seen.status === status : REFUSALS.includes(seen.status)) &&
    (own !== undefined || suits(pools, sender, seen.pool, seen.exit.country));
  const meant = session ? ofSession(pools, asker, session, visit, fits) : visit && ofUser(pools, visit, fits);
  if (!meant) return undefined;
  const { pool, exit, refusal, outcome } = meant;
  // An upstream's name may hold its address and the vendor's login, so a user is told only the exit's id.
  const move = { site, pool, from: reporter === 'user' ? exit.id : exit.upstream, session: session?.id };
  if (outcome) return { ...move, outcome };
  if (!session && pools.rests.has(asker, exit)) return { ...move, outcome: 'already' };
  const until = Date.now() + (retryAfterMs ?? waitLeftOf(refusal) ?? REST_MS);
  const reason = `${owner || 'an app'} reported ${status ? `status ${status}` : 'a refusal'}`;
  pools.rests.add({ user, owner, site, pool, exit, reason, until });
  if (!refusal || !REFUSALS.includes(refusal.status)) pools.rates.correct(pool, exit, site);
  const { choice } = pools.get(pool) ?? {};
  // The user has said how long, so the pool is not to draw a lesson of its own from their refusals.
  choice?.lessons.withdrawRefusals(site, exit, owner);
  const isOther = (other: ExitPlan): boolean => addressOf(other) !== addressOf(exit) && !pools.rests.has(asker, other);
  if (!choice?.roster.within(sender.country ?? visit?.country, false).all.some(isOther))
    return { ...move, outcome: 'nowhere', until };
  meant.leave?.();
  if (visit) Object.assign(visit, { movedAt: performance.now(), isRefused: true });
  // A tunnel that is kept alive would take the next request to the same address. Plain HTTP moves by itself.
  for (const { sender: other, carrier, isPlainHttp, name, host, client } of flows) {
    if (other.owner !== owner || other.session !== session || isPlainHttp || !carrier?.exit) continue;
    if (addressOf(carrier.exit) === addressOf(exit) && pools.names.siteOf(name ?? host) === site) client.destroy();
  }
  return { ...move, outcome: 'moved', until };
}

export function describeMove({ site, outcome, from, to, session }: SiteMove): string {
  const who = session === undefined ? site : `the session ${session}`;
  if (outcome === 'nowhere') return `${who} stays on ${from}, as no other exit is left to try`;
  if (outcome === 'already') return `${who} has just moved, so this is taken to be about its old exit`;
  if (outcome === 'unclear') return `${site} uses several exits at once, so which one it refused is not known`;
  if (session !== undefined) return `${who} leaves ${from}, which ${site} now avoids`;
  return to === undefined ? `${site} now avoids ${from}` : `${site} moves from ${from} to ${to}`;
}

/** Whether the login could have been given an exit there. */
function suits(pools: Pools, sender: Sender, pool: string, country: string | undefined): boolean {
  return (sender.country ?? country) === country && (sender.pool === undefined || pools.endOf(sender.pool) === pool);
}

function ofSession(
  pools: Pools,
  asker: Asker,
  session: Session,
  visit: Visit | undefined,
  fits: (seen: SeenRefusal) => boolean,
): Meant | undefined {
  const { sender } = asker;
  const used =
    visit ??
    [session.lastSeat ?? [], session.seats].flat().find((each) => suits(pools, sender, each.pool, each.country));
  const seat = used && seatOf(session, used.pool, sender.country ?? visit?.country);
  if (!seat) return visit && { pool: visit.pool, exit: visit.exit, outcome: 'already' };
  const { pool, upstreamId } = seat;
  const exit = pools.get(pool)?.choice.roster.byUpstream.get(upstreamId)?.[0];
  const refusal = visit?.takeRefusal(fits);
  const met = (refusal ?? visit)?.exit;
  // The site has yet to answer at the new address, or the refusal was seen at the old one.
  if (visit && met && met.upstreamId !== upstreamId) {
    const movedAt = Math.max(visit.movedAt, pools.visits.departedAt(asker, met));
    if (performance.now() - movedAt < STRAGGLERS_MS) return { pool, exit: met, outcome: 'already' };
  }
  if (!exit || seat.isLeft) {
    const last = exit ?? visit?.exit;
    return last && { pool, exit: last, outcome: 'already' };
  }
  const leave = (): void => {
    pools.visits.noteDeparture(asker, exit);
    pools.sessions[seat.isShared ? 'propose' : 'seat'](session, (session.lastSeat = { ...seat, isLeft: true }), seat);
  };
  return { pool, exit, refusal: refusal?.exit.upstreamId === upstreamId ? refusal : undefined, leave };
}

/** A refusal in plain HTTP shows its exit. Inside TLS it can only be the last, and that is sure only one at a time. */
function ofUser(pools: Pools, visit: Visit, fits: (seen: SeenRefusal) => boolean): Meant {
  const refusal = visit.takeRefusal(fits);
  if (refusal) return { ...refusal, refusal };
  const { pool, exit, isConcurrent, movedAt } = visit;
  if (!isConcurrent) return { pool, exit };
  if (pools.get(pool)?.plan.affinity === 'none') return { pool, exit, outcome: 'unclear' };
  return { pool, exit, outcome: performance.now() - movedAt < STRAGGLERS_MS ? 'already' : undefined };
}

function waitLeftOf(refusal: SeenRefusal | undefined): number | undefined {
  return refusal?.retryAfterMs === undefined ? undefined : refusal.retryAfterMs - (performance.now() - refusal.at);
}
