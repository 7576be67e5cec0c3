import { plural } from '../../../lib/text.ts';
import { pinsInForce } from '../../../supervisor/policy/overrides/pins.ts';
import { isMember } from '../../../supervisor/policy/placement/members.ts';
import { boundsOf } from '../../../supervisor/policy/placement/scaling.ts';
import { settingsOf, type Snapshot } from '../../../supervisor/policy/state.ts';

/** One way in which an operator has made a pool differ from the profile. */
export type OverrideView = { pool: string; text: string } & (
  { kind: 'strategy' | 'size' } | { kind: 'pin'; upstream_id: string; in_force: boolean }
);

export function overridesOf(state: Snapshot, pool: string): OverrideView[] {
  const { strategy, pins = [], pinNames } = state.overrides.pools.get(pool) ?? {};
  const settings = settingsOf(state, pool);
  const bounds = boundsOf(state, pool);
  const { min, max } = settings.exits;
  const inForce = pinsInForce(state, pool);
  const views: OverrideView[] = pins.map((id) => {
    const name = state.setup.candidates.get(id)?.upstream.name ?? pinNames?.[id] ?? id;
    const waits = `, but ${isMember(state.setup, pool, id) ? 'later pins fill the pool' : 'is not listed for this pool now'}`;
    const text = `${name} is pinned${inForce.includes(id) ? '' : waits}`;
    return { pool, kind: 'pin', text, upstream_id: id, in_force: inForce.includes(id) };
  });
  if (bounds.min > min || bounds.max < max) {
    const bound = bounds.min > min ? `least ${plural(bounds.min, 'exit')}` : `most ${plural(bounds.max, 'exit')}`;
    views.push({ pool, kind: 'size', text: `keeps at ${bound}, where the profile says ${min} to ${max}` });
  }
  if (strategy) {
    const text = `balances by ${strategy}, where the profile says ${settings.strategy}`;
    views.push({ pool, kind: 'strategy', text });
  }
  return views;
}
