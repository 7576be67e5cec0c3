/**
 * This folder decides. `observe` folds an event into the state, and `decide` works out from the whole state what
 * should run and what to measure. Neither reads a clock or does I/O, so a week can be simulated in seconds.
 */
import { newRecord, type HealthRecord } from '../health/record.ts';
import type { Profile } from '../profile/profile.ts';
import type { Exit, Intent } from '../topology/intent.ts';
import type { CoreBinary } from '../upstream/core.ts';
import type { ListedUpstream } from '../upstream/listed.ts';
import type { SubscriptionStatus } from '../upstream/sources.ts';

/** An upstream with the core that would run it. */
export interface Candidate {
  upstream: ListedUpstream;
  core: CoreBinary;
  udp: boolean;
}

/** All that comes from the profile and its sources. A reload replaces it whole. */
export interface Setup {
  profile: Profile;
  candidates: Map<string, Candidate>;
  /** The candidates that each pool may use. */
  members: Map<string, Candidate[]>;
  subscriptions: SubscriptionStatus[];
}

/** What has been seen of an exit since this supervisor started. */
export interface Vitals {
  process: { running: boolean; crashes: number };
  balancerDown: boolean;
  connections: number;
  /** When HAProxy last reported on it. */
  readAt: number;
  sampledAt: number;
  /** The probe under way, by its start. The result of any other is stale. */
  probeStartedAt?: number;
  probedAt: number;
  /** Something casts doubt on it, so it is probed at once. */
  doubted: boolean;
  /** Probe results in a row. One of the two is always 0. */
  passes: number;
  failures: number;
  error?: string;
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
}

export interface State {
  setup: Setup;
  /** Whether the intent has yet to be compared with `setup`. */
  setupChanged: boolean;
  intent: Intent;
  /** By `recordKey`. */
  records: Map<string, HealthRecord>;
  /** Keys of the records that changed since they were last stored. */
  unsaved: Set<string>;
  vitals: Map<string, Vitals>;
  searches: Map<string, Search>;
  /** The batch of candidates under test. */
  scouting?: { id: number; pool: string; urgent: boolean };
  scoutsStarted: number;
  /** When a request last succeeded through any upstream. */
  answeredAt: number;
  /** Set while nothing answers, which is the fault of the uplink or the health URL more likely than of every server. */
  outageSince?: number;
}

export function createState(setup: Setup, intent: Intent, records = new Map<string, HealthRecord>()): State {
  return {
    setup,
    setupChanged: true,
    intent,
    records,
    unsaved: new Set(),
    vitals: new Map(),
    searches: new Map(),
    scoutsStarted: 0,
    answeredAt: 0,
  };
}

/** An upstream may pass one health URL and fail another, so a pool with its own keeps its own records. */
export function recordKey(state: State, pool: string, upstreamId: string): string {
  return state.setup.profile.pools[pool]?.health ? `${upstreamId}@${pool}` : upstreamId;
}

export function recordOf(state: State, pool: string, upstreamId: string): HealthRecord | undefined {
  return state.records.get(recordKey(state, pool, upstreamId));
}

export function recordToChange(state: State, pool: string, upstreamId: string): HealthRecord {
  const key = recordKey(state, pool, upstreamId);
  const record = state.records.get(key) ?? newRecord();
  state.records.set(key, record);
  state.unsaved.add(key);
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
      readAt: 0,
      sampledAt: 0,
      probedAt: 0,
      doubted: true,
      passes: 0,
      failures: 0,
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

/** It has proved itself, and may be given traffic. */
export function isLive(exit: Exit): boolean {
  return (exit.status === 'running' || exit.status === 'standby') && !exit.hold;
}
