/** Among hundreds of bought proxies some are always dead, so a pool whose exits share cores is judged as a whole. */
import { isLive, type Exit } from '../../cluster/topology/intent.ts';
import { FEW_MEMBERS } from '../../config/profile/sections/pools.ts';
import { exitsOf, recordOf, type Snapshot } from '../../supervisor/policy/state.ts';

export const isJudgedAlone = ({ shared }: Exit): boolean => !shared;

export function isLarge({ setup: { config, members } }: Snapshot, pool: string): boolean {
  return config.pools[pool]?.exits.all === true && (members.get(pool)?.length ?? 0) > FEW_MEMBERS;
}

/** While nothing answers, a pool with `exits: all` keeps its exits in service, though they carry nothing. */
export function isCutOff({ setup, uplink }: Snapshot, pool: string): boolean {
  return uplink.outageSince !== undefined && setup.config.pools[pool]?.exits.all === true;
}

/** For a large pool in which more members fail than serve. One that is untried or banned counts as neither. */
export function shortfallOf(state: Snapshot, pool: string): string | undefined {
  if (!isLarge(state, pool)) return undefined;
  const serving = new Set(exitsOf(state, pool).flatMap((exit) => (isLive(exit) ? exit.upstream.id : [])));
  const members = state.setup.members.get(pool) ?? [];
  if (2 * serving.size >= members.length) return undefined;
  const errors = members.flatMap(({ upstream: { id } }) =>
    serving.has(id) || state.overrides.bans.has(id) ? [] : (recordOf(state, pool, id)?.lastError ?? []),
  );
  if (errors.length <= serving.size) return undefined;
  return `${errors.length} of the ${members.length} servers of the pool ${pool} fail, most often with: ${commonest(errors)}`;
}

function commonest(texts: string[]): string {
  const counts = new Map<string, number>();
  for (const text of texts) counts.set(text, (counts.get(text) ?? 0) + 1);
  return [...counts].reduce((a, b) => (b[1] > a[1] ? b : a))[0];
}
