/** Among hundreds of bought proxies some are always dead, so a pool whose exits share cores is judged as a whole. */
import { isDown, isLive, type Exit } from '../../cluster/topology/intent.ts';
import { someOf } from '../../lib/text.ts';
import { exitsOf, hasAllExits, isLarge, recordOf, type Snapshot } from '../../supervisor/policy/state.ts';

/** A list of the whole world has many a country with one or two proxies, which are dead now and then. */
const FEWEST_OF_A_COUNTRY = 3;

export const isJudgedAlone = ({ shared }: Exit): boolean => !shared;

/** While nothing answers, a pool with `exits: all` keeps its exits in service, though they carry nothing. */
export function isCutOff(state: Snapshot, pool: string): boolean {
  // Another pool's servers may be all that has failed.
  const isSilent = state.byPool.get(pool)?.allExits.doubt?.isSilent ?? false;
  return state.uplink.outageSince !== undefined && hasAllExits(state, pool) && isSilent;
}

/** What a large pool lacks, where its users would notice. */
export function shortfallOf(state: Snapshot, pool: string): string | undefined {
  return isLarge(state, pool) ? (mostFailing(state, pool) ?? lostCountries(state, pool)) : undefined;
}

function lostCountries(state: Snapshot, pool: string): string | undefined {
  const exits = exitsOf(state, pool);
  const served = new Set(exits.filter((exit) => !isDown(exit)).map(({ country }) => country));
  const dead = exits.flatMap(({ country }) => (country && !served.has(country) ? country.toUpperCase() : []));
  const lost = [...countsOf(dead)].filter(([, count]) => count >= FEWEST_OF_A_COUNTRY);
  if (lost.length === 0) return undefined;
  return `the pool ${pool} has no live exit in ${someOf(lost.map(([country, count]) => `${country} (${count} down)`))}`;
}

/** A member that is untried or banned neither fails nor serves. */
function mostFailing(state: Snapshot, pool: string): string | undefined {
  const serving = new Set(exitsOf(state, pool).flatMap((exit) => (isLive(exit) ? exit.upstream.id : [])));
  const members = state.setup.members.get(pool) ?? [];
  if (2 * serving.size >= members.length) return undefined;
  const errors = members.flatMap(({ upstream: { id } }) =>
    serving.has(id) || state.overrides.bans.has(id) ? [] : (recordOf(state, pool, id)?.lastError ?? []),
  );
  if (errors.length <= serving.size) return undefined;
  const [commonest] = [...countsOf(errors)].reduce((a, b) => (b[1] > a[1] ? b : a));
  return `${errors.length} of the ${members.length} servers of the pool ${pool} fail, most often with: ${commonest}`;
}

function countsOf(texts: string[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const text of texts) counts.set(text, (counts.get(text) ?? 0) + 1);
  return counts;
}
