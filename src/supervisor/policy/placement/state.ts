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

export class Placement {
  /** Where upstreams really come out, by id. */
  egresses = new StoredMap<Readonly<z.output<typeof egress>>>('egress', egress);
  /** Oldest first. */
  failovers: Failover[] = [];
  /** Exits that were replaced since this supervisor started, by pool. */
  replaced = new Map<string, number>();
  /** When optional swaps were last considered. */
  lookedAt = 0;
}

export class ExitPlacement {
  locatedAt = 0;
  /** After a swap that found no successor, none is tried before this. */
  keepUntil = 0;
  /** It was started unscouted, as its pool had gone silent. */
  isRescue = false;
  /** It runs on a config that another version made, and this one would make otherwise. */
  isOfOtherVersion = false;
  /** Set once a core with new settings has failed to take its place. */
  renewal?: { failures: number; retryAt: number };
}

export class PoolPlacement {
  homeChosenAt = 0;
  /** The next surplus of exits comes of an operator's command. */
  isOrdered = false;
  /** Its handover ends by then. */
  handoverUntil = 0;
  /** With `prefer: listed`: when it last went back to earlier upstreams, oldest first. */
  returns: { id: string; at: number }[] = [];
  /** When an exit was last found to lose connections. */
  lossyAt = 0;
  /** While no site answers through exits that pass their probes: when the next of them may be replaced. */
  unanswered?: { since: number; nextAt: number };
  /** While no exit serves: when spares may next be started, and the upstreams that have been. */
  rescue?: { since: number; nextAt: number; tried: Set<string> };
}
