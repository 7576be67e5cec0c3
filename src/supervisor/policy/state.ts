/** Makes the state, and finds things in it. */
import type { Setup } from '../../cluster/setup/setup.ts';
import type { Exit, Intent } from '../../cluster/topology/intent.ts';
import { newLedger } from '../../users/usage.ts';
import { newRecord, type HealthRecord } from './health/record.ts';
import type { PoolMemory, State, Timers, Vitals } from './model.ts';

export { isLive } from '../../cluster/topology/intent.ts';
export type * from './model.ts';

export function createState(setup: Setup, intent: Intent): State {
  return {
    setup,
    setupChanged: true,
    intent,
    records: new Map(),
    speeds: new Map(),
    unsaved: { records: new Set(), speeds: new Set() },
    overrides: { bans: new Map(), pools: new Map() },
    egresses: new Map(),
    failovers: [],
    ledger: newLedger(),
    spent: { day: 0, speedTestBytes: 0, probes: 0, probeBytes: 0 },
    gatewayNews: [],
    saved: new Map(),
    replaced: new Map(),
    backgroundBatches: [],
    lookedAt: 0,
    memories: new Map(),
    vitals: new Map(),
    searches: new Map(),
    scoutsStarted: 0,
    answeredAt: 0,
    blamelessUntil: 0,
  };
}

/** An upstream may pass one health URL and fail another, so a pool with its own keeps its own records. */
function recordKey(state: State, pool: string, upstreamId: string): string {
  return state.setup.config.pools[pool]?.health ? `${upstreamId}@${pool}` : upstreamId;
}

export function upstreamIdIn(key: string): string {
  return key.split('@', 1)[0]!;
}

export function recordOf(state: State, pool: string, upstreamId: string): HealthRecord | undefined {
  return state.records.get(recordKey(state, pool, upstreamId));
}

export function recordToChange(state: State, pool: string, upstreamId: string): HealthRecord {
  const key = recordKey(state, pool, upstreamId);
  const record = state.records.get(key) ?? newRecord();
  state.records.set(key, record);
  state.unsaved.records.add(key);
  return record;
}

export function vitalsOf(state: State, exit: Exit): Vitals {
  let vitals = state.vitals.get(exit.id);
  if (!vitals) {
    const process = { running: false, crashes: 0 };
    vitals = {
      process,
      balancerDown: false,
      connections: 0,
      opened: 0,
      moved: { up: 0, down: 0 },
      readAt: 0,
      sampledAt: 0,
      probedAt: 0,
      doubted: true,
      passes: 0,
      failures: 0,
      failingUrls: [],
      failedAlone: false,
      stallHintAt: 0,
      locatedAt: 0,
      sitesAskedAt: 0,
      downloads: [],
      load: {},
      mbps: 0,
      peakMbps: 0,
      speedTestDue: 'new',
      keepUntil: 0,
      timers: new Map(),
    };
    state.vitals.set(exit.id, vitals);
  }
  return vitals;
}

export function exitsOf(state: State, pool: string): Exit[] {
  return state.intent.exits.filter((exit) => exit.pool === pool);
}

export function exitById(state: State, id: string | undefined): Exit | undefined {
  return state.intent.exits.find((exit) => exit.id === id);
}

export function memoryOf(state: State, pool: string): PoolMemory {
  const memory = state.memories.get(pool) ?? {
    timers: new Map(),
    overflow: { joined: 0, joinedAt: 0, neededAt: 0 },
    backgroundBatchAt: 0,
    sweptAt: 0,
    homeAt: 0,
  };
  state.memories.set(pool, memory);
  return memory;
}

/** Notes whether a condition holds now, and tells whether it has for `durationMs` without a break. */
export function hasLasted(timers: Timers, name: string, holds: boolean, now: number, durationMs: number): boolean {
  if (!holds) timers.delete(name);
  else if (!timers.has(name)) timers.set(name, now);
  return now - (timers.get(name) ?? Infinity) >= durationMs;
}
