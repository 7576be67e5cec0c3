/** This folder scouts: it chooses which candidates to try, and when. */
import { z } from 'zod';

export const backgroundBatchSchema = z.object({ at: z.number(), count: z.number() });

export class Discovery {
  /** By pool. */
  searches = new Map<string, Search>();
  /** The batch of candidates under test. */
  batch?: { id: number; pool: string; urgent: boolean; dueAt: number };
  batchesStarted = 0;
  /** Where `dns` last found the candidates that answered, by id. */
  addresses = new Map<string, string>();
  /** The same for the all-exits pools' servers, by name. An `error` is kept until it has been logged. */
  hosts = new Map<string, { askedAt: number; address?: string; hasFailed?: boolean; error?: string }>();
  /** Those of the last hour. */
  backgroundBatches: z.output<typeof backgroundBatchSchema>[] = [];
}

/** A pool's search for more exits. It exists only while the pool lacks some. */
export interface Search {
  since: number;
  rounds: number;
  nextRoundAt: number;
  /** When a round last began that left no candidate untried. */
  lastRoundAt?: number;
  /** Candidates that have answered during this search. */
  answers: Map<string, { at: number; address?: string }>;
  /** Those that have not, though their servers take connections. The health URL may be at fault. */
  reached: Search['answers'];
}

/** When background scouting last considered the pool, and last swept it. */
export class PoolDiscovery {
  lookedAt = 0;
  sweptAt = 0;
  /** When the members that are listed before its exits were last asked. */
  askedEarlierAt = 0;
}
