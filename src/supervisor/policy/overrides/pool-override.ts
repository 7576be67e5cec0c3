import { settingsOf, type State } from '../state.ts';
import type { PoolOverride } from './state.ts';

export function exitsKey({ min, max }: { min: number; max: number }): string {
  return `${min}-${max}`;
}

/** The pool's override, to be changed. It notes what the profile says now. */
export function overrideOf(state: State, pool: string): PoolOverride {
  const { strategy, exits } = settingsOf(state, pool);
  const override = { ...state.overrides.pools.get(pool), insteadOf: { strategy, exits: exitsKey(exits) } };
  state.overrides.pools.set(pool, override);
  return override;
}
