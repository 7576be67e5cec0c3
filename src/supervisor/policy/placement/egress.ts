/** Where exits come out: their real addresses and countries, and what pools ask of those. */
import type { Exit, PoolIntent } from '../../../cluster/topology/intent.ts';
import { formatDuration, HOUR, MINUTE, SECOND } from '../../../lib/units.ts';
import type { ListedUpstream } from '../../../upstreams/listed.ts';
import { healthStatusOf, statsOf } from '../health/record.ts';
import { exitsOf, isLive, memoryOf, recordOf, vitalsOf } from '../state.ts';
import { label, tell, type Turn } from '../turn.ts';
import { knownGood } from './improve.ts';
import { meritMeter, unusedMembers } from './ranking.ts';

const LOCATE_EVERY_MS = { known: 6 * HOUR, unknown: 10 * MINUTE };
const HOME_EVERY_MS = 5 * SECOND;
/** Long connections keep rotated exits running, and those must not use up the slots. A larger pool may have its own size. */
const MAX_DRAINING = 8;

export function followPlaces(turn: Turn): void {
  for (const pool of turn.state.intent.pools) {
    const { sameCountry, distinct, rotate } = turn.state.setup.config.pools[pool.name]!;
    if (sameCountry) chooseHome(turn, pool);
    else pool.home = undefined;
    if (distinct) dropTwins(turn, pool.name);
    if (rotate) rotateOldest(turn, pool.name, rotate);
  }
}

export function locateExits({ state, now, effects }: Turn): void {
  const { egress, health } = state.setup.config;
  if (!egress.url) return;
  for (const exit of state.intent.exits.filter(isLive)) {
    const vitals = vitalsOf(state, exit);
    if (now - vitals.locatedAt < LOCATE_EVERY_MS[state.egresses.has(exit.upstream.id) ? 'known' : 'unknown']) continue;
    vitals.locatedAt = now;
    effects.push({ type: 'locate', exit, url: egress.url, timeoutMs: 2 * health.timeout });
  }
}

/** A pool's home is a country with enough good upstreams to fill it. It changes when that ceases to be so, or for a lower tier. */
function chooseHome(turn: Turn, pool: PoolIntent): void {
  const { state, now } = turn;
  const memory = memoryOf(state, pool.name);
  const search = state.searches.get(pool.name);
  if (now - memory.homeAt < HOME_EVERY_MS && !search?.answers.size) return;
  memory.homeAt = now;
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
        .map(meritOf)
        .sort((a, b) => a.tier - b.tier || a.cost - b.cost)
        .slice(0, pool.target);
      const serving = live.filter(({ upstream }) => upstream.country === country).length;
      return { country, serving, tier: merits.at(-1)!.tier, cost: merits.reduce((sum, { cost }) => sum + cost, 0) };
    })
    .sort((a, b) => a.tier - b.tier || b.serving - a.serving || a.cost - b.cost);
  const [best, own] = [options[0], options.find(({ country }) => country === before)];
  // While a search goes on, the home may yet turn out to have enough.
  const stays = own ? own.tier === best?.tier : before && (search || state.outageSince !== undefined);
  pool.home = stays ? before : best?.country;
  if (pool.home === before || byCountry.size < 2) return;
  tell(
    turn,
    pool.name,
    pool.home
      ? `keeping to ${pool.home}, which has enough good upstreams`
      : `${before} no longer has enough good upstreams, so other countries fill in`,
  );
}

function goodByCountry({ state, now }: Turn, pool: string): Map<string | undefined, ListedUpstream[]> {
  const limits = state.setup.config.pools[pool]!;
  const byCountry = new Map<string | undefined, ListedUpstream[]>();
  for (const { upstream } of [
    ...exitsOf(state, pool).filter((exit) => !exit.retired && !exit.hold && exit.status !== 'down'),
    ...knownGood(state, pool, now),
  ]) {
    const unqualified = healthStatusOf(statsOf(recordOf(state, pool, upstream.id)), false, limits) === 'alive';
    if (unqualified) continue;
    if (!byCountry.has(upstream.country)) byCountry.set(upstream.country, []);
    byCountry.get(upstream.country)!.push(upstream);
  }
  return byCountry;
}

function dropTwins({ state, now }: Turn, pool: string): void {
  const holders = new Map<string, Exit>();
  for (const exit of exitsOf(state, pool).filter((each) => isLive(each) && !each.leaving)) {
    const address = state.egresses.get(exit.upstream.id)?.address;
    const first = address === undefined ? undefined : holders.get(address);
    if (first && !exit.pinned)
      exit.leaving = { kind: 'twin', reason: `it comes out at the same address as ${label(first)}`, since: now };
    else if (address) holders.set(address, exit);
  }
}

/** Asked for in the profile, so the limits on optional swaps do not apply. One exit at a time. */
function rotateOldest({ state, now }: Turn, pool: string, after: number): void {
  const exits = exitsOf(state, pool).filter((exit) => !exit.retired);
  if (exits.some((exit) => exit.leaving || exit.status === 'starting')) return;
  if (exitsOf(state, pool).length - exits.length >= Math.max(MAX_DRAINING, exits.length)) return;
  const due = exits.find(
    (exit) =>
      isLive(exit) && !exit.pinned && now - (exit.startedAt ?? 0) >= after && now >= vitalsOf(state, exit).keepUntil,
  );
  if (due && unusedMembers(state, pool).length > 0)
    due.leaving = { kind: 'rotation', reason: `the pool rotates its exits every ${formatDuration(after)}`, since: now };
}
