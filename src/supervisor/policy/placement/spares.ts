/** A pool whose exits have all gone silent starts spares at once, without waiting for them to be scouted. */
import type { Candidate } from '../../../cluster/setup/setup.ts';
import { isLive, isRetired } from '../../../cluster/topology/intent.ts';
import { MINUTE, SECOND } from '../../../lib/units.ts';
import { isQuarantined } from '../health/record.ts';
import { exitsOf, exitState, ordinaryPools, poolState, recordOf } from '../state.ts';
import type { Turn } from '../turn.ts';
import { isRescue, startExit } from './exits.ts';
import { knownGood } from './improve.ts';
import { membersAmong } from './members.ts';
import { ranked, unusedMembers } from './ranking.ts';
import { awaitingSuccessor } from './replace.ts';

const STARTED_AT_ONCE = 2;
/** Connections that were waiting this recently show that someone needs the pool. */
const NEEDED_MS = 3 * SECOND;
const LONGEST_PAUSE_MS = 5 * MINUTE;

export function startSpares(turn: Turn): void {
  const { state, now, steady } = turn;
  for (const { name: pool } of ordinaryPools(state)) {
    const { placement, traffic } = poolState(state, pool);
    const exits = exitsOf(state, pool);
    if (exits.some(isLive)) placement.rescue = undefined;
    if (exits.some((exit) => isLive(exit) || isRescue(state, exit))) continue;
    const isNeeded =
      traffic.some(({ at, waiting, failed }) => waiting + failed > 0 && steady - at < NEEDED_MS) ||
      exits.some((exit) => steady - (exitState(state, exit).health.silentAt ?? 0) < NEEDED_MS);
    if (!isNeeded || awaitingSuccessor(state, pool).length === 0) continue;
    const rescue = (placement.rescue ??= { since: steady, nextAt: steady, tried: new Set() });
    if (steady < rescue.nextAt) continue;
    // In an outage of the uplink, every try fails.
    rescue.nextAt = steady + Math.min(LONGEST_PAUSE_MS, SECOND + (steady - rescue.since) / 2);
    const { addresses, searches } = state.discovery;
    const isOpen = ({ upstream: { id } }: Candidate): boolean =>
      !rescue.tried.has(id) && (!state.setup.config.dns || addresses.has(id));
    const reached = membersAmong(state.setup, pool, searches.get(pool)?.reached.keys() ?? []);
    const likely = [knownGood(state, pool, now), unusedMembers(state, pool, reached)].map((some) =>
      some.filter(isOpen),
    );
    for (const spare of apart(turn, pool, likely.find(({ length }) => length > 0) ?? [], STARTED_AT_ONCE)) {
      const { id } = spare.upstream;
      const exit = startExit(turn, pool, spare, { reason: 'no exit of the pool answers', address: addresses.get(id) });
      if (exit) exitState(state, exit).placement.isRescue = true;
      rescue.tried.add(id);
    }
  }
}

/** The candidates to keep known as good, for when every exit of the pool dies at once. */
export function sparesToKnow(turn: Turn, pool: string, count: number): Candidate[] {
  const { state, now } = turn;
  const open = unusedMembers(state, pool).filter(
    ({ upstream }) => !isQuarantined(recordOf(state, pool, upstream.id), now),
  );
  return apart(turn, pool, open, count);
}

/** The best that share no host or provider with the pool's exits or with each other, as far as there are such. */
function apart({ state, now }: Turn, pool: string, candidates: Candidate[], count: number): Candidate[] {
  const inUse = exitsOf(state, pool).filter((exit) => !isRetired(exit));
  const left = ranked(state, pool, candidates, now);
  const chosen: Candidate[] = [];
  while (chosen.length < count && left.length > 0) {
    const taken = [...inUse, ...chosen].map(({ upstream }) => upstream);
    const [hosts, providers] = [
      new Set(taken.map(({ host }) => host)),
      new Set(taken.flatMap((each) => each.subscriptions)),
    ];
    const overlaps = left.map(
      ({ upstream }) =>
        2 * Number(hosts.has(upstream.host)) + Number(upstream.subscriptions.some((name) => providers.has(name))),
    );
    chosen.push(...left.splice(overlaps.indexOf(overlaps.reduce((a, b) => Math.min(a, b))), 1));
  }
  return chosen;
}
