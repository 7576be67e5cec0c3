import type { Snapshot } from './policy/state.ts';
import type { Effect } from './policy/turn.ts';
import type { StoreSection } from './store/store.ts';

/** Follows a supervisor from outside, and has no say in what it decides. */
export interface SupervisorListener {
  /** After each turn. `storeTrouble` says why the store is out of reach, while it is. */
  turned(state: Snapshot, storeTrouble: string | undefined): void;
  decided(decision: Effect & { type: 'log' }): void;
  /** What it wants kept in the supervisor's store. */
  stored: StoreSection;
}
