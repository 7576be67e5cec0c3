/**
 * This folder decides. `observe` folds an event into the state, and `decide` works out from the whole state what
 * should run and what to measure. Neither reads a clock or does I/O, so a week can be simulated in seconds.
 * Each subfolder's `state.ts` has the part that it owns. Times are on the steady clock unless they are stored: see turn.ts.
 */
import type { Setup } from '../../cluster/setup/setup.ts';
import type { Exit, Intent } from '../../cluster/topology/intent.ts';
import type { PoolSettings } from '../../config/profile/sections/pools.ts';
import type { Immutable } from '../../lib/immutable.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { newLedger } from '../../users/usage.ts';
import { ExitSites, Overflow } from './balancing/state.ts';
import { Discovery, PoolDiscovery } from './discovery/state.ts';
import { NO_RECORD, type HealthRecord } from './health/record.ts';
import { ExitHealth, ExitLoad, ExitSpeed, ExitTraffic, Health, Uplink, type PoolTraffic } from './health/state.ts';
import { Overrides } from './overrides/state.ts';
import { ExitPlacement, Placement, PoolPlacement } from './placement/state.ts';

export class State {
  setup: Setup;
  /** Whether the intent has yet to be compared with `setup`. */
  setupChanged = true;
  intent: Intent;
  ledger = newLedger();
  health = new Health();
  uplink = new Uplink();
  placement = new Placement();
  discovery = new Discovery();
  overrides = new Overrides();
  byExit = new Map<string, ExitState>();
  byPool = new Map<string, PoolState>();
  /** Counts events and turns, so that a snapshot can tell when it is out of date. */
  revision = 0;

  constructor(setup: Setup, intent: Intent) {
    this.setup = setup;
    this.intent = intent;
  }
}

/** The state for those who only read it. */
export type Snapshot = Immutable<State>;

/** What has been seen of an exit since this supervisor started. */
export class ExitState {
  health = new ExitHealth();
  traffic = new ExitTraffic();
  load = new ExitLoad();
  speed = new ExitSpeed();
  placement = new ExitPlacement();
  sites = new ExitSites();
  timers: Timers = new Map();
}

export class PoolState {
  placement = new PoolPlacement();
  discovery = new PoolDiscovery();
  overflow = new Overflow();
  traffic: PoolTraffic = [];
  totals = { answered: 0, failed: 0, siteFailed: 0 };
  timers: Timers = new Map();
}

/** Since when each named condition has held. */
type Timers = Map<string, number>;

export function exitState({ byExit }: State, { id }: Exit): ExitState {
  return getOrInsert(byExit, id, () => new ExitState());
}

export function poolState({ byPool }: State, pool: string): PoolState {
  return getOrInsert(byPool, pool, () => new PoolState());
}

/** The state or a snapshot, whose exits are then read-only. */
export interface HasExits<E> {
  intent: { exits: readonly E[] };
}

export function exitsOf<E extends Exit>({ intent }: HasExits<E>, pool: string): E[] {
  return intent.exits.filter((exit) => exit.pool === pool);
}

export function exitById<E extends Exit>({ intent }: HasExits<E>, id: string | undefined): E | undefined {
  return intent.exits.find((exit) => exit.id === id);
}

/** Only for the intent's pools, which every turn brings in line with the Config. An exit may outlive its pool. */
export function settingsOf({ setup }: Snapshot, pool: string): Immutable<PoolSettings> {
  return setup.config.pools[pool]!;
}

/** An upstream may pass one health URL and fail another, so a pool with its own keeps its own records. */
function recordKey(state: Snapshot, pool: string, upstreamId: string): string {
  return state.setup.config.pools[pool]?.health ? `${upstreamId}@${pool}` : upstreamId;
}

export function upstreamIdIn(key: string): string {
  return key.replace(/@.*/s, '');
}

export function recordOf(state: Snapshot, pool: string, upstreamId: string): HealthRecord | undefined {
  return state.health.records.get(recordKey(state, pool, upstreamId));
}

export function changeRecord(
  state: State,
  pool: string,
  upstreamId: string,
  change: (record: HealthRecord) => HealthRecord,
): void {
  const key = recordKey(state, pool, upstreamId);
  state.health.records.set(key, change(state.health.records.get(key) ?? NO_RECORD));
}

/** Notes whether a condition holds now, and tells whether it has for `durationMs` without a break. */
export function hasLasted(timers: Timers, name: string, holds: boolean, steady: number, durationMs: number): boolean {
  if (!holds) timers.delete(name);
  else if (!timers.has(name)) timers.set(name, steady);
  return steady - (timers.get(name) ?? Infinity) >= durationMs;
}
