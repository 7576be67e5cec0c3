/** A pool may have tens of thousands of members, so a turn that wants a few of them does not go through all. */
import type { Candidate, Setup } from '../../../cluster/setup/setup.ts';
import type { Immutable } from '../../../lib/immutable.ts';

/** A list of members is replaced and never changed, so it can be the key. */
const positionsByList = new WeakMap<object, Map<string, number>>();
const sortedByList = new WeakMap<Candidate[], Candidate[]>();

function positionsIn(all: Immutable<Candidate[]>): Map<string, number> {
  const positions = positionsByList.get(all) ?? new Map(all.map(({ upstream }, index) => [upstream.id, index]));
  positionsByList.set(all, positions);
  return positions;
}

export function isMember({ members }: Immutable<Setup>, pool: string, id: string): boolean {
  return positionsIn(members.get(pool) ?? []).has(id);
}

/** Those of the pool's members that have these ids, in the pool's order. */
export function membersAmong({ members }: Setup, pool: string, ids: Iterable<string>): Candidate[] {
  const all = members.get(pool) ?? [];
  const positions = positionsIn(all);
  return [...new Set(ids)]
    .flatMap((id) => positions.get(id) ?? [])
    .sort((a, b) => a - b)
    .flatMap((position) => all[position] ?? []);
}

/** Providers group their lists by place and ids are hashes, so going by id samples a long list evenly. */
export function membersById({ members }: Setup, pool: string): Candidate[] {
  const all = members.get(pool) ?? [];
  const sorted = sortedByList.get(all) ?? [...all].sort((a, b) => (a.upstream.id < b.upstream.id ? -1 : 1));
  sortedByList.set(all, sorted);
  return sorted;
}
