/**
 * Panels draw parts of a link at random for each fetch, even the address. This finds each entry of a new list in the
 * lists before it, so that it keeps the id that it was first given.
 */
import { z } from 'zod';
import { addTo } from '../../lib/maps.ts';
import type { Steps } from '../../lib/slices.ts';
import { firstIdOf, freeId, identityOf } from '../identity.ts';
import type { Upstream } from '../upstream.ts';
import { LIKENESSES, traitsOf, traitsSchema, type Likeness, type Traits } from './likeness.ts';

const known = traitsSchema.extend({ id: z.string() });

export const lineageSchema = z.object({
  /** By an entry's own hash, where its id is another. */
  ids: z.record(z.string(), z.string()),
  /** Entries that have left the list and may come back, the latest first. */
  gone: z.array(known),
});
export type Lineage = z.output<typeof lineageSchema>;

const MAX_GONE = 2000;

/** The lineage of the list `after`, given that of the list `before`. */
export function* nextLineage(before: Upstream[], after: Upstream[], lineage?: Lineage): Steps<Lineage> {
  const { ids = {}, gone = [] } = lineage ?? {};
  const earlier = (yield* distinct(before)).map((traits) => ({ ...traits, id: ids[traits.dial] ?? traits.id }));
  const entries = yield* distinct(after);
  const [unmatched, unclaimed] = [new Set(entries), new Set([...earlier, ...gone])];
  const next: Lineage['ids'] = {};
  for (const likeness of LIKENESSES) {
    if (unmatched.size === 0 || unclaimed.size === 0) break;
    const shared = likeness.alone ? yield* sharedKeys([earlier, entries], likeness) : undefined;
    const waiting = yield* grouped([...unclaimed].reverse(), likeness);
    for (const entry of unmatched) {
      yield;
      const key = likeness.key(entry);
      const same = key === undefined || shared?.has(key) ? undefined : waiting.get(key)?.pop();
      if (!same || likeness.unless?.(same, entry)) continue;
      unmatched.delete(entry);
      unclaimed.delete(same);
      if (same.id !== entry.dial || same.id !== entry.id) next[entry.dial] = same.id;
    }
  }
  const taken = new Set([...earlier, ...gone].map(({ id }) => id));
  // Another entry may have had these settings once, and still goes by their hash.
  for (const { dial, id: first } of unmatched) {
    const id = freeId(first, taken);
    taken.add(id);
    if (id !== dial) next[dial] = id;
  }
  return { ids: next, gone: [...unclaimed].slice(0, MAX_GONE) };
}

function* distinct(upstreams: Upstream[]): Steps<(Traits & { id: string })[]> {
  const byDial = new Map<string, [Upstream, ...Upstream[]]>();
  for (const upstream of upstreams) {
    yield;
    addTo(byDial, identityOf(upstream), upstream);
  }
  const all = new Map<string, Traits & { id: string }>();
  for (const [dial, same] of byDial) {
    yield;
    const id = freeId(firstIdOf(same[0], dial), all);
    all.set(id, { ...traitsOf(dial, same), id });
  }
  return [...all.values()];
}

function* grouped<T extends Traits>(entries: T[], likeness: Likeness): Steps<Map<string, T[]>> {
  const groups = new Map<string, T[]>();
  for (const entry of entries) {
    yield;
    const key = likeness.key(entry);
    if (key !== undefined) addTo(groups, key, entry);
  }
  return groups;
}

/** The keys that several entries of one list have. */
function* sharedKeys(lists: Traits[][], likeness: Likeness): Steps<Set<string>> {
  const shared = new Set<string>();
  for (const list of lists)
    for (const [key, { length }] of yield* grouped(list, likeness)) if (length > 1) shared.add(key);
  return shared;
}
