import { points } from '../../../cluster/topology/intent.ts';
import { plural } from '../../../lib/text.ts';
import { titleOf } from '../../../supervisor/policy/overrides/lookup.ts';
import { pinsInForce } from '../../../supervisor/policy/overrides/pins.ts';
import { selectedByHand } from '../../../supervisor/policy/overrides/selection.ts';
import { isMember } from '../../../supervisor/policy/placement/members.ts';
import { boundsOf } from '../../../supervisor/policy/placement/scaling.ts';
import { settingsOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import { selectionTroubleOf } from '../../diagnostics/selection-trouble.ts';

/** One way in which an operator has made a pool differ from the profile. */
export type OverrideView = { pool: string; text: string } & (
  { kind: 'select' | 'strategy' | 'size' } | { kind: 'pin'; upstream_id: string; in_force: boolean }
);

export function overridesOf(state: Snapshot, pool: string): OverrideView[] {
  const selected = selectedByHand(state, pool);
  const { strategy, pins = [], pinNames } = state.overrides.pools.get(pool) ?? {};
  const settings = settingsOf(state, pool);
  const bounds = boundsOf(state, pool);
  const { min, max } = settings.exits;
  const leadsAway = points(state.intent, pool);
  const inForce = leadsAway ? [] : pinsInForce(state, pool);
  const views: OverrideView[] = pins.map((id) => {
    const name = state.setup.candidates.get(id)?.upstream.name ?? pinNames?.[id] ?? id;
    const crowded = leadsAway ? 'the pool leads elsewhere now' : 'later pins fill the pool';
    const waits = `, but ${isMember(state.setup, pool, id) ? crowded : 'is not listed for this pool now'}`;
    const text = `${name} is pinned${inForce.includes(id) ? '' : waits}`;
    return { pool, kind: 'pin', text, upstream_id: id, in_force: inForce.includes(id) };
  });
  if (selected) {
    const trouble = selectionTroubleOf(state, pool, Date.now());
    const name = selected.kind === 'pool' ? titleOf(state, selected.name) : selected.name;
    views.unshift({ pool, kind: 'select', text: `${name} is selected${trouble ? `, but ${trouble.why}` : ''}` });
  }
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
