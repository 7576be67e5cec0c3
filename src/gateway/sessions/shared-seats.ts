/** The choices that replicas must make alike, in a pool whose sessions they share. */
import { crc32 } from 'node:zlib';
import type { ExitPlan } from '../../config/gateway-plan.ts';
import { MINUTE } from '../../lib/units.ts';
import type { Seat } from '../messages.ts';
import { addressOf, type Roster } from '../pools/roster.ts';
import type { Asker, Session } from '../sender.ts';

/** A session is not moved back to the last few upstreams that some replica could not reach. */
const SHUN = { most: 8, ms: 10 * MINUTE };

export function hashOf({ id, owner }: Session): number {
  return crc32(`${id} ${owner}`);
}

/** What the seat that follows `former` carries along. */
export function shunnedAfter(former: Seat | undefined): Seat['shunned'] {
  const kept = former?.shunned && former.shunned.until > Date.now() ? former.shunned : undefined;
  if (!former || former.isLeft) return kept;
  return { upstreams: [...(kept?.upstreams ?? []), former.upstreamId].slice(-SHUN.most), until: Date.now() + SHUN.ms };
}

/**
 * The exit that every replica chooses without asking the others: the member that scores highest with the session.
 * One that is still starting here counts too, since it serves elsewhere.
 */
export function byHash(
  roster: Roster,
  { sender: { country }, needsUdp }: Asker,
  session: Session,
  former: Seat | undefined,
  isUnwanted: (exit: ExitPlan) => boolean,
): ExitPlan | undefined {
  const { all } = roster.within(country, needsUdp);
  const { name, exits } = roster.plan;
  const isDue = (exit: ExitPlan): boolean =>
    exit.pool === name &&
    exit.state === 'starting' &&
    (!country || exit.country === country) &&
    (exit.udp || !needsUdp);
  const hash = hashOf(session);
  let best: { exit: ExitPlan; score: number } | undefined;
  for (const exit of all[0]?.selected ? all : [...all, ...exits.filter(isDue)]) {
    const merits = [
      exit.pool === name,
      !former || addressOf(former) !== addressOf(exit),
      !isUnwanted(exit),
      !former?.country || former.country === exit.country,
      !exit.isLastChoice,
    ];
    const score = merits.reduce((sum, merit) => 2 * sum + Number(merit), 0) + mix(hash ^ crc32(exit.upstreamId));
    if (score > (best?.score ?? -1)) best = { exit, score };
  }
  return best?.exit;
}

/** From 0 to below 1. A CRC alone is linear, and would favour some members. */
function mix(bits: number): number {
  for (const factor of [0x85ebca6b, 0xc2b2ae35]) bits = Math.imul(bits ^ (bits >>> 15), factor);
  return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
}
