/** A pool may have tens of thousands of members, so a turn that wants a few of them does not go through all. */
import { inListedOrder } from '../../../cluster/setup/listed-order.ts';
import type { Candidate, Setup } from '../../../cluster/setup/setup.ts';
import type { Immutable } from '../../../lib/immutable.ts';
import { getOrInsert } from '../../../lib/maps.ts';

/** A list of members is replaced and never changed, so it can be the key. */
const positionsByList = new WeakMap<object, Map<string, number>>();
const sortedByList = new WeakMap<Candidate[], Candidate[]>();
const listedByList = new WeakMap<Candidate[], Candidate[]>();
const namesByList = new WeakMap<object, Map<string, string>>();

function positionsIn(all: Immutable<Candidate[]>): Map<string, number> {
  return getOrInsert(positionsByList, all, () => new Map(all.map(({ upstream }, index) => [upstream.id, index])));
}

export function isMember({ members }: Immutable<Setup>, pool: string, id: string): boolean {
  return positionsIn(members.get(pool) ?? []).has(id);
}

/** The id of the first member that has this whole name. */
export function memberNamed({ members }: Immutable<Setup>, pool: string, name: string): string | undefined {
  const all = members.get(pool) ?? [];
  const ids = getOrInsert(namesByList, all, () => {
    const lastFirst = all.map(({ upstream }) => upstream).reverse();
    return new Map([
      ...lastFirst.flatMap(({ id, otherNames = [] }) => otherNames.map((other) => [other, id] as const)),
      ...lastFirst.map((upstream) => [upstream.name, upstream.id] as const),
    ]);
  });
  return ids.get(name);
}

export function listedOrder({ config, members }: Setup, pool: string): Candidate[] {
  const all = members.get(pool) ?? [];
  return getOrInsert(listedByList, all, () => inListedOrder(config.pools[pool] ?? {}, all));
}

/** An upstream's place in a pool with `prefer: listed`. One that has left comes last. In other pools, all are first. */
export function placeMeter(setup: Setup, pool: string): (upstream: { id: string }) => number {
  if (setup.config.pools[pool]?.prefer !== 'listed') return () => 0;
  const places = positionsIn(listedOrder(setup, pool));
  return ({ id }) => places.get(id) ?? places.size;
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
