import type { Hold } from '../topology/intent.ts';
import type { Pool, Slot } from '../topology/topology.ts';

export type AdminState = 'ready' | Hold;

export interface Backend {
  name: string;
  /** The main backend runs the checks and holds the operator's choices. */
  health: 'checked' | 'tracked' | 'unchecked';
  weightOf(slot: Slot): number;
  /** A weight of 0 keeps new sites away, but only this keeps away those that the slot has already. */
  excludes(slot: Slot): boolean;
}

const RESERVE_WEIGHT = { running: 100, standby: 100, draining: 1, down: 1, starting: 0 };

/**
 * A pool is four backends over the same slots: for TCP, for UDP, a reserve for when no serving exit is up, and a last
 * resort for when every check fails, as it does when the health URL is what has died.
 */
export function backendsOf(pool: Pick<Pool, 'name' | 'slots'>): Backend[] {
  const serving = ({ exit }: Slot): number => (exit && !exit.hold ? exit.weight : 0);
  const reserve = ({ exit }: Slot): number => (exit && !exit.hold ? RESERVE_WEIGHT[exit.status] : 0);
  const udpWeight = pool.slots.some((slot) => slot.exit?.udp && serving(slot) > 0) ? serving : reserve;
  const unusable = (slot: Slot): boolean => adminStateOf(slot) === 'maint';
  return [
    { name: pool.name, health: 'checked', weightOf: serving, excludes: unusable },
    { name: `${pool.name}.udp`, health: 'tracked', weightOf: udpWeight, excludes: (slot) => !slot.exit?.udp },
    { name: `${pool.name}.reserve`, health: 'tracked', weightOf: reserve, excludes: () => false },
    { name: `${pool.name}.last`, health: 'unchecked', weightOf: reserve, excludes: unusable },
  ];
}

/** exitpool itself drains by weight alone, so any other state on a slot in use is an operator's doing. */
export function adminStateOf({ exit }: Slot): AdminState {
  return exit ? (exit.hold ?? 'ready') : 'maint';
}

export function backendNames(pool: string): string[] {
  return backendsOf({ name: pool, slots: [] }).map(({ name }) => name);
}
