import { REGION } from '../../config/profile/sections/pools.ts';
import type { Hold } from '../topology/intent.ts';
import type { Pool, Slot } from '../topology/topology.ts';

export type AdminState = 'ready' | Hold;

export interface Backend {
  name: string;
  slots: Slot[];
  /** The main backend runs the checks and holds the operator's choices. */
  health: 'checked' | 'tracked' | 'unchecked';
  weightOf(this: void, slot: Slot): number;
  /** A weight of 0 keeps new sites away, but only this keeps away those that the slot has already. */
  excludes(this: void, slot: Slot): boolean;
}

const RESERVE_WEIGHT = { running: 100, standby: 100, draining: 1, down: 1, starting: 0 };

/** It has seats in shared cores, and so may have thousands of slots. */
export const hasSeats = ({ slots }: Pool): boolean => slots.some(({ core }) => core);

/**
 * A pool is four backends over the same slots: for TCP, for UDP, a reserve for when no serving exit is up, and a last
 * resort for when every check fails, as it does when the health URL is what has died.
 */
export function backendsOf(pool: Pool): Backend[] {
  const { name, slots } = pool;
  const serving = ({ exit }: Slot): number => (exit && !exit.hold ? exit.weight : 0);
  const reserve = ({ exit }: Slot): number =>
    exit && !exit.hold && !exit.dismissed ? RESERVE_WEIGHT[exit.phase.status] : 0;
  const udpWeight = slots.some((slot) => slot.exit?.udp && serving(slot) > 0) ? serving : reserve;
  const unusable = (slot: Slot): boolean => adminStateOf(slot) === 'maint';
  return [
    { name, slots, health: 'checked', weightOf: serving, excludes: unusable },
    { name: `${name}.udp`, slots, health: 'tracked', weightOf: udpWeight, excludes: (slot) => !slot.exit?.udp },
    { name: `${name}.reserve`, slots, health: 'tracked', weightOf: reserve, excludes: () => false },
    { name: `${name}.last`, slots, health: 'unchecked', weightOf: reserve, excludes: unusable },
    ...neighbourBackends(pool),
  ];
}

/** For `fallback: region`: other pools' slots, of which only those in the nearest country are switched on. */
function neighbourBackends({ name, borrowed, fallback }: Pool): Backend[] {
  if (!fallback.order.includes(REGION)) return [];
  const neighbours = new Set(fallback.neighbours);
  const isNeighbour = ({ exit }: Slot): boolean => exit !== undefined && neighbours.has(exit.id);
  const shared = { slots: borrowed, health: 'tracked', weightOf: () => RESERVE_WEIGHT.running } as const;
  return [
    { ...shared, name: `${name}.${REGION}`, excludes: (slot) => !isNeighbour(slot) },
    { ...shared, name: `${name}.${REGION}.udp`, excludes: (slot) => !isNeighbour(slot) || !slot.exit?.udp },
  ];
}

/** The backends to try for a pool's connections, in order. */
export function choicesOf({ name, fallback }: Pool): { tcp: string[]; udp: string[] } {
  const order = [name, ...fallback.order];
  const nameOf = (choice: string): string => (choice === REGION ? `${name}.${REGION}` : choice);
  return {
    tcp: order.flatMap((choice) => (choice === REGION ? nameOf(choice) : [choice, `${choice}.reserve`])),
    udp: order.map((choice) => `${nameOf(choice)}.udp`),
  };
}

/** exitpool itself drains by weight alone, so any other state on a slot in use is an operator's doing. */
export function adminStateOf({ exit }: Slot): AdminState {
  return exit ? (exit.hold ?? 'ready') : 'maint';
}
