/**
 * This folder decides. `observe` folds an event into the state, and `decide` works out from the whole state what
 * should run and what to measure. Neither reads a clock or does I/O, so a week can be simulated in seconds.
 */
import type { Setup } from '../../cluster/setup/setup.ts';
import type { Hold, Intent } from '../../cluster/topology/intent.ts';
import type { Strategy } from '../../config/sections/pools.ts';
import type { Report } from '../../gateway/messages.ts';
import type { EndpointResult } from '../../upstreams/probing/speed.ts';
import type { Bytes, Ledger } from '../../users/usage.ts';
import type { HealthRecord } from './health/record.ts';
import type { SpeedRecord } from './health/speed.ts';

/** What has been seen of an exit since this supervisor started. */
export interface Vitals {
  process: { running: boolean; crashes: number };
  balancerDown: boolean;
  /** What an operator chose on HAProxy's page, until the intent has taken it in. */
  operatorSet?: Hold | 'ready';
  connections: number;
  opened: number;
  moved: Bytes;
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
  /** The health URLs that its last probe failed. */
  failingUrls: string[];
  /** It has failed a probe that began after another server had answered, so the uplink is not to blame. */
  failedAlone: boolean;
  /** When another server first answered while it was down. */
  uplinkSeenAt?: number;
  /** How far the case has got that it answers small requests and stalls on real data. */
  stall?: 'once' | 'alone' | 'confirmed';
  stallHintAt: number;
  locatedAt: number;
  /** How many sites still keep to it while it does not serve; absent until counted. */
  sites?: number;
  sitesAskedAt: number;
  /** Bytes downloaded by each of the latest readings' times. */
  downloads: { at: number; bytes: number }[];
  recoveredAt?: number;
  usage?: { cpuPercent?: number; memoryMb: number };
  /** Slow averages for the score, since weights that followed the load closely would chase it round. */
  load: { connections?: number; cpuPercent?: number; memoryMb?: number };
  /** Users' downloads now, and their most since the last speed result. */
  mbps: number;
  peakMbps: number;
  speedTestDue?: 'new' | 'scheduled' | 'asked' | 'hint' | 'stall';
  lastSpeedTest?: { at: number; endpoints: EndpointResult[] };
  /** After a swap that found no successor, none is tried before this. */
  keepUntil: number;
  /** Set once a core with new settings has failed to take its place. */
  renewal?: { failures: number; retryAt: number };
  timers: Timers;
}

/** Since when each named condition has held. */
export type Timers = Map<string, number>;

export interface PoolMemory {
  timers: Timers;
  /** How many slow exits are helping out. */
  overflow: { joined: number; joinedAt: number; neededAt: number };
  backgroundBatchAt: number;
  sweptAt: number;
  homeAt: number;
}

export interface PoolOverride {
  strategy?: Strategy;
  atLeast?: number;
  atMost?: number;
  /** Upstream ids. */
  pins?: string[];
  /** What the profile said when the operator chose otherwise. */
  insteadOf?: { strategy: Strategy; exits: string };
}

export interface Ban {
  name: string;
  at: number;
  /** With an end, it only keeps the upstream from being chosen. */
  until?: number;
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
  /** By upstream id. */
  speeds: Map<string, SpeedRecord>;
  /** The keys of those two maps that changed since they were last stored. */
  unsaved: { records: Set<string>; speeds: Set<string> };
  overrides: { bans: Map<string, Ban>; pools: Map<string, PoolOverride> };
  /** Where upstreams really come out, by id. */
  egresses: Map<string, { address: string; country?: string; at: number }>;
  /** Oldest first. */
  failovers: Failover[];
  ledger: Ledger;
  /** What measuring has cost today. */
  spent: { day: number; speedTestBytes: number; probes: number; probeBytes: number; told?: boolean };
  speedTesting?: {
    exit: string;
    since: number;
    tooShortToTime: boolean;
    dueAt: number;
    vouchedAt: number;
    reserved: { day: number; bytes: number };
  };
  /** What the gateway has reported and no turn has told yet. */
  gatewayNews: (Report & { type: 'ejected' | 'restored' })[];
  /** Connections that a redial saved since this supervisor started, by pool. */
  saved: Map<string, number>;
  /** Exits that were replaced since this supervisor started, by pool. */
  replaced: Map<string, number>;
  /** The background batches of the last hour. */
  backgroundBatches: { at: number; count: number }[];
  /** When optional swaps were last considered. */
  lookedAt: number;
  memories: Map<string, PoolMemory>;
  vitals: Map<string, Vitals>;
  searches: Map<string, Search>;
  /** The batch of candidates under test. */
  scouting?: { id: number; pool: string; urgent: boolean; dueAt: number };
  scoutsStarted: number;
  /** When a request last succeeded through any upstream. */
  answeredAt: number;
  /** After a sleep or a change of network, what fails before this may have begun before it. */
  blamelessUntil: number;
  /** Set while nothing answers, which is the fault of the uplink or the health URL more likely than of every server. */
  outageSince?: number;
}
