/** This folder chooses which exits there are, and moves each through its phases. */
import { z } from 'zod';
import { StoredMap } from '../../../lib/stored-map.ts';

const egress = z.object({ address: z.string(), country: z.string().optional(), at: z.number() });
const party = z.object({ exit: z.string(), upstream: z.string(), name: z.string() });

export const failoverSchema = z.object({
  at: z.number(),
  pool: z.string(),
  from: party,
  to: party,
  reason: z.string(),
  /** Whether it counts against the cooldown and the hourly limit. */
  optional: z.boolean(),
  outcome: z.enum(['under way', 'done', 'rolled back', 'called off']),
});
export type Failover = z.output<typeof failoverSchema>;

export interface Placement {
  /** Where upstreams really come out, by id. */
  egresses: StoredMap<Readonly<z.output<typeof egress>>>;
  /** Oldest first. */
  failovers: Failover[];
  /** Exits that were replaced since this supervisor started, by pool. */
  replaced: Map<string, number>;
  /** When optional swaps were last considered. */
  lookedAt: number;
}

export function newPlacement(): Placement {
  return { egresses: new StoredMap('egress', egress), failovers: [], replaced: new Map(), lookedAt: 0 };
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
