/** Where exits come out: their real addresses and countries, and what pools ask of those. */
import { isDown, isLive, isRetired, leavingOf, type Exit, type PoolIntent } from '../../../cluster/topology/intent.ts';
import { addTo } from '../../../lib/maps.ts';
import { total } from '../../../lib/numbers.ts';
import { formatDuration, HOUR, MINUTE, SECOND } from '../../../lib/units.ts';
import type { ListedUpstream } from '../../../upstreams/listed.ts';
import { healthStatusOf, statsOf } from '../health/record.ts';
import {
  exitsOf,
  exitState,
  ordinaryExits,
  ordinaryPools,
  poolState,
  recordOf,
  settingsOf,
  type State,
} from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { markLeaving } from './exits.ts';
import { isSwappable, knownGood } from './improve.ts';
import { meritMeter, unusedMembers } from './ranking.ts';

const LOCATE_EVERY_MS = { known: 6 * HOUR, unknown: 10 * MINUTE };
const HOME_EVERY_MS = 5 * SECOND;
/** Long connections keep rotated exits running, and those must not use up the slots. A larger pool may have its own size. */
const MAX_DRAINING = 8;

export function followPlaces(turn: Turn): void {
  for (const exit of ordinaryExits(turn.state)) notePlace(turn.state, exit);
  for (const pool of ordinaryPools(turn.state)) {
    const { sameCountry, distinct, rotate } = settingsOf(turn.state, pool.name);
    if (sameCountry) chooseHome(turn, pool);
    else pool.home = undefined;
    if (distinct) dropTwins(turn, pool.name);
    if (rotate) rotateOldest(turn, pool.name, rotate);
  }
}

/** Tells the gateway where an exit comes out. */
export function notePlace({ placement, setup }: State, exit: Exit): void {
  const measured = setup.config.egress.url ? placement.egresses.get(exit.upstream.id) : undefined;
  exit.country = measured?.country ?? exit.upstream.country;
  exit.egress = measured?.address;
}

export function locateExits({ state, steady, effects }: Turn): void {
  const { egress, health } = state.setup.config;
  if (!egress.url) return;
  for (const exit of ordinaryExits(state).filter(isLive)) {
    const { placement } = exitState(state, exit);
    const isKnown = state.placement.egresses.has(exit.upstream.id);
    if (steady - placement.locatedAt < LOCATE_EVERY_MS[isKnown ? 'known' : 'unknown']) continue;
    placement.locatedAt = steady;
    effects.push({ type: 'locate', exit, url: egress.url, timeoutMs: 2 * health.timeout });
  }
}

/** A pool's home is a country with enough good upstreams to fill it. It changes when that ceases to be so, or for a lower tier. */
function chooseHome(turn: Turn, pool: PoolIntent): void {
  const { state, now, steady } = turn;
  const { placement } = poolState(state, pool.name);
  const search = state.discovery.searches.get(pool.name);
  if (steady - placement.homeChosenAt < HOME_EVERY_MS && !search?.answers.size) return;
  placement.homeChosenAt = steady;
  const byCountry = goodByCountry(turn, pool.name);

  const before = pool.home;
  // Countries are compared without the home's advantage.
  pool.home = undefined;
  const meritOf = meritMeter(state, pool.name, now);
  const live = exitsOf(state, pool.name).filter(isLive);
  const options = [...byCountry]
    .filter(([country, { length }]) => country && length >= pool.target)
    .map(([country, upstreams]) => {
      const merits = upstreams
        .map((upstream) => meritOf(upstream))
        .sort((a, b) => a.tier - b.tier || a.cost - b.cost)
        .slice(0, pool.target);
      const serving = live.filter(({ upstream }) => upstream.country === country).length;
      const tier = Math.max(...merits.map((merit) => merit.tier));
      return { country, serving, tier, cost: total(merits.map(({ cost }) => cost)) };
    })
    .sort((a, b) => a.tier - b.tier || b.serving - a.serving || a.cost - b.cost);
  const [best, own] = [options[0], options.find(({ country }) => country === before)];
  // While a search goes on, the home may yet turn out to have enough.
  const stays = own ? own.tier === best?.tier : before && (search || state.uplink.outageSince !== undefined);
  pool.home = stays ? before : best?.country;
  if (pool.home === before || byCountry.size < 2) return;
  log(
    turn,
    pool.name,
    pool.home
      ? `keeping to ${pool.home}, which has enough good upstreams`
      : `${before} no longer has enough good upstreams, so other countries fill in`,
  );
}

function goodByCountry({ state, now }: Turn, pool: string): Map<string | undefined, ListedUpstream[]> {
  const limits = settingsOf(state, pool);
  const byCountry = new Map<string | undefined, ListedUpstream[]>();
  for (const { upstream } of [
    ...exitsOf(state, pool).filter((exit) => !isRetired(exit) && !exit.hold && !isDown(exit)),
    ...knownGood(state, pool, now),
  ]) {
    const unqualified = healthStatusOf(statsOf(recordOf(state, pool, upstream.id)), false, limits) === 'alive';
    if (!unqualified) addTo(byCountry, upstream.country, upstream);
  }
  return byCountry;
}

function dropTwins(turn: Turn, pool: string): void {
  const { state } = turn;
  const holders = new Map<string, Exit>();
  for (const exit of exitsOf(state, pool).filter((each) => isLive(each) && !leavingOf(each))) {
    const address = state.placement.egresses.get(exit.upstream.id)?.address;
    const first = address === undefined ? undefined : holders.get(address);
    if (first && !exit.pinned)
      markLeaving(turn, exit, { kind: 'twin', reason: `it comes out at the same address as ${label(first)}` });
    else if (address) holders.set(address, exit);
  }
}

/** Asked for in the profile, so the limits on optional swaps do not apply. One exit at a time. */
function rotateOldest(turn: Turn, pool: string, after: number): void {
  const { state, steady } = turn;
  const exits = exitsOf(state, pool).filter((exit) => !isRetired(exit));
  if (exits.some(({ phase }) => phase.name !== 'active')) return;
  if (exitsOf(state, pool).length - exits.length >= Math.max(MAX_DRAINING, exits.length)) return;
  const due = exits.find((exit) => steady - exit.startedAt >= after && isSwappable(turn, exit));
  if (due && unusedMembers(state, pool).length > 0)
    markLeaving(turn, due, { kind: 'rotation', reason: `the pool rotates its exits every ${formatDuration(after)}` });
}
