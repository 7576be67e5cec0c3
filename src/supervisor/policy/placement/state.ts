/** This folder chooses which exits there are, and moves each through its phases. */
import { TrackedMap } from '../../../lib/tracked-map.ts';

export interface Placement {
  /** Where upstreams really come out, by id. */
  egresses: TrackedMap<Readonly<{ address: string; country?: string; at: number }>>;
  /** Oldest first. */
  failovers: Failover[];
  /** Exits that were replaced since this supervisor started, by pool. */
  replaced: Map<string, number>;
  /** When optional swaps were last considered. */
  lookedAt: number;
}

export interface Failover {
  at: number;
  pool: string;
  from: { exit: string; upstream: string; name: string };
  to: { exit: string; upstream: string; name: string };
  reason: string;
  /** Whether it counts against the cooldown and the hourly limit. */
  optional: boolean;
  outcome: 'under way' | 'done' | 'rolled back' | 'called off';
}

export function newPlacement(): Placement {
  return { egresses: new TrackedMap(), failovers: [], replaced: new Map(), lookedAt: 0 };
}

export interface ExitPlacement {
  locatedAt: number;
  /** After a swap that found no successor, none is tried before this. */
  keepUntil: number;
  /** Set once a core with new settings has failed to take its place. */
  renewal?: { failures: number; retryAt: number };
}

export const newExitPlacement = (): ExitPlacement => ({ locatedAt: 0, keepUntil: 0 });

export interface PoolPlacement {
  homeChosenAt: number;
}

export const newPoolPlacement = (): PoolPlacement => ({ homeChosenAt: 0 });
