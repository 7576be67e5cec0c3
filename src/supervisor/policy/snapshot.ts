import { Secret } from '../../lib/secret.ts';
import { TrackedMap } from '../../lib/tracked-map.ts';
import type { Snapshot, State } from './state.ts';

const latest = new WeakMap<State, Snapshot>();

/** The state as it is now, which later turns do not change. What is large is shared: the setup, and a tracked map's values. */
export function snapshotOf(state: State): Snapshot {
  const known = latest.get(state);
  if (known?.revision === state.revision) return known;
  const { setup, ...rest } = state;
  const copy = copyOf({ ...rest, intent: { ...rest.intent, exits: [] } }) as Snapshot;
  // An exit's fields are replaced, and never changed in place.
  const snapshot = {
    ...copy,
    setup,
    intent: { ...copy.intent, exits: state.intent.exits.map((exit) => ({ ...exit })) },
  };
  latest.set(state, snapshot);
  return snapshot;
}

function copyOf(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || value instanceof Secret) return value;
  if (value instanceof TrackedMap) return value.snapshot();
  if (value instanceof Map) return new Map([...value].map(([key, each]) => [key, copyOf(each)]));
  if (value instanceof Set) return new Set(value);
  if (Array.isArray(value)) return value.map(copyOf);
  const copy: Record<string, unknown> = { ...value };
  for (const key in copy) copy[key] = copyOf(copy[key]);
  return copy;
}
