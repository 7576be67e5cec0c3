/** Where exits come out: their real addresses and countries, and what pools ask of those. */
import { formatDuration, HOUR, MINUTE, SECOND } from '../base/units.ts';
import type { Exit, PoolIntent } from '../topology/intent.ts';
import type { ListedUpstream } from '../upstream/listed.ts';
import { answeredLately } from './improve.ts';
import { meritMeter, unusedMembers } from './ranking.ts';
import { exitsOf, isLive, memoryOf, vitalsOf, type State } from './state.ts';
import { label, tell, type Turn } from './turn.ts';

const LOCATE_EVERY_MS = { known: 6 * HOUR, unknown: 10 * MINUTE };
const HOME_EVERY_MS = 5 * SECOND;

export function followPlaces(turn: Turn): void {
  for (const pool of turn.state.intent.pools) {
    const { sameCountry, distinct, rotate } = turn.state.setup.profile.pools[pool.name]!;
    if (sameCountry) chooseHome(turn, pool);
    else pool.home = undefined;
    if (distinct) dropTwins(turn, pool.name);
    if (rotate) rotateOldest(turn, pool.name, rotate);
  }
}

export function locateExits({ state, now, effects }: Turn): void {
  const { egress, health } = state.setup.profile;
  if (!egress.url) return;
  for (const exit of state.intent.exits.filter(isLive)) {
    const vitals = vitalsOf(state, exit);
    if (now - vitals.locatedAt < LOCATE_EVERY_MS[state.egresses.has(exit.upstream.id) ? 'known' : 'unknown']) continue;
    vitals.locatedAt = now;
    effects.push({ type: 'locate', exit, url: egress.url, timeoutMs: 2 * health.timeout });
  }
}

/** A pool's home is a country with enough good upstreams to fill it. It changes only when that ceases to be so. */
function chooseHome(turn: Turn, pool: PoolIntent): void {
  const { state, now } = turn;
  const memory = memoryOf(state, pool.name);
  const search = state.searches.get(pool.name);
  if (now - memory.homeAt < HOME_EVERY_MS && !search?.answers.size) return;
  memory.homeAt = now;
  const good = [
    ...exitsOf(state, pool.name).filter((exit) => !exit.retired && !exit.hold && exit.status !== 'down'),
    ...unusedMembers(state, pool.name).filter((candidate) => answeredLately(state, pool.name, candidate, now)),
  ].map(({ upstream }) => upstream);
  const byCountry = new Map<string | undefined, ListedUpstream[]>();
  for (const upstream of good) {
    if (!byCountry.has(upstream.country)) byCountry.set(upstream.country, []);
    byCountry.get(upstream.country)!.push(upstream);
  }
  // While a search goes on, the home may yet turn out to have enough.
  if (
    pool.home &&
    (search || state.outageSince !== undefined || (byCountry.get(pool.home)?.length ?? 0) >= pool.target)
  )
    return;

  const before = pool.home;
  pool.home = undefined;
  const meritOf = meritMeter(state, pool.name, now);
  const [best] = [...byCountry]
    .filter(([country, { length }]) => country && length >= pool.target)
    .map(([country, upstreams]) => {
      const merits = upstreams
        .map(meritOf)
        .sort((a, b) => a.tier - b.tier || a.cost - b.cost)
        .slice(0, pool.target);
      const serving = exitsOf(state, pool.name).filter(
        (exit) => isLive(exit) && exit.upstream.country === country,
      ).length;
      return { country, serving, tier: merits.at(-1)!.tier, cost: merits.reduce((sum, { cost }) => sum + cost, 0) };
    })
    .sort((a, b) => a.tier - b.tier || b.serving - a.serving || a.cost - b.cost);
  pool.home = best?.country;
  if (pool.home === before || byCountry.size < 2) return;
  tell(
    turn,
    pool.name,
    pool.home
      ? `keeping to ${pool.home}, which has enough good upstreams`
      : `${before} no longer has enough good upstreams, so other countries fill in`,
  );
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
  const due = exits.find(
    (exit) =>
      isLive(exit) && !exit.pinned && now - (exit.startedAt ?? 0) >= after && now >= vitalsOf(state, exit).keepUntil,
  );
  if (due && hasSpare(state, pool))
    due.leaving = { kind: 'rotation', reason: `the pool rotates its exits every ${formatDuration(after)}`, since: now };
}

function hasSpare(state: State, pool: string): boolean {
  return (state.setup.members.get(pool)?.length ?? 0) > exitsOf(state, pool).filter((exit) => !exit.retired).length;
}
