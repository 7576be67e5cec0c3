import type { Exit, Hold } from '../topology/intent.ts';
import type { Pool, Slot } from '../topology/topology.ts';

export type AdminState = 'ready' | Hold;

export interface Backend {
  name: string;
  /** The main backend runs the checks and holds each server's admin state. The others track it. */
  main: boolean;
  weightOf(slot: Slot): number;
}

const RESERVE_WEIGHT = { running: 100, standby: 100, draining: 1, down: 1, starting: 0 };

/** A pool is three backends over the same slots: for TCP, for UDP, and a reserve for when no serving exit is up. */
export function backendsOf(pool: Pool): Backend[] {
  const serving = (exit?: Exit): number => (exit && !exit.hold ? exit.weight : 0);
  const reserve = (exit?: Exit): number => (exit && !exit.hold ? RESERVE_WEIGHT[exit.status] : 0);
  const udpWeight = pool.slots.some(({ exit }) => exit?.udp && serving(exit) > 0) ? serving : reserve;
  return [
    { name: pool.name, main: true, weightOf: ({ exit }) => serving(exit) },
    { name: `${pool.name}.udp`, main: false, weightOf: ({ exit }) => (exit?.udp ? udpWeight(exit) : 0) },
    { name: `${pool.name}.reserve`, main: false, weightOf: ({ exit }) => reserve(exit) },
  ];
}

/** exitpool itself drains by weight alone, so any other state on a slot in use is an operator's doing. */
export function adminStateOf({ exit }: Slot): AdminState {
  return exit ? (exit.hold ?? 'ready') : 'maint';
}
