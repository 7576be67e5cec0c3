/**
 * This folder decides. `observe` folds an event into the state, and `decide` works out from the whole state what
 * should run and what to measure. Neither reads a clock or does I/O, so a week can be simulated in seconds.
 * Each subfolder's `state.ts` has the part that it owns. Times are on the steady clock unless they are stored: see turn.ts.
 */
import type { Setup } from '../../cluster/setup/setup.ts';
import { isRetired, type Exit, type Intent, type PoolIntent } from '../../cluster/topology/intent.ts';
import { FEW_MEMBERS, type PoolSettings } from '../../config/profile/sections/pools.ts';
import type { Immutable } from '../../lib/immutable.ts';
import { addTo, getOrInsert } from '../../lib/maps.ts';
import { newLedger } from '../../users/usage.ts';
import { ExitSites, Overflow } from './balancing/state.ts';
import { Discovery, PoolDiscovery } from './discovery/state.ts';
import { PoolOfAll, ExitOfAll } from './all-exits/state.ts';
import { NO_RECORD, type HealthRecord } from './health/record.ts';
import { ExitHealth, ExitLoad, ExitSpeed, ExitTraffic, Health, Uplink, type PoolTraffic } from './health/state.ts';
import { Overrides } from './overrides/state.ts';
import { ExitPlacement, Placement, PoolPlacement } from './placement/state.ts';

export class State {
  setup: Setup;
  /** Whether the intent has yet to be compared with `setup`. */
  setupChanged = true;
  intent: Intent;
  /** Ends the ids of a replica's exits, so that a command that reaches another replica hits no other exit. */
  exitMark = '';
  ledger = newLedger();
  /** By the user's name, as of the last count. */
  openConnections = new Map<string, number>();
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
  allExits = new ExitOfAll();
  timers: Timers = new Map();
}

class PoolState {
  placement = new PoolPlacement();
  discovery = new PoolDiscovery();
  overflow = new Overflow();
  allExits = new PoolOfAll();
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

interface Index<E> {
  size: number;
  byId: Map<string | undefined, E>;
  byPool: Map<string, E[]>;
}

/** A list of exits only grows. To lose one it is replaced. */
const indexes = new WeakMap<readonly Exit[], Index<Exit>>();

function indexOf<E extends Exit>({ intent: { exits } }: HasExits<E>): Index<E> {
  const index = getOrInsert(indexes, exits, () => ({ size: 0, byId: new Map(), byPool: new Map() })) as Index<E>;
  for (; index.size < exits.length; index.size++) {
    const exit = exits[index.size]!;
    index.byId.set(exit.id, exit);
    addTo(index.byPool, exit.pool, exit);
  }
  return index;
}

export function exitsOf<E extends Exit>(state: HasExits<E>, pool: string): E[] {
  return indexOf(state).byPool.get(pool)?.slice() ?? [];
}

export function exitById<E extends Exit>(state: HasExits<E>, id: string | undefined): E | undefined {
  return indexOf(state).byId.get(id);
}

/** Whether the pool has `exits: all`. See all-exits/. */
export function hasAllExits({ setup }: Pick<Snapshot, 'setup'>, pool: string): boolean {
  return setup.config.pools[pool]?.exits.all === true;
}

/** An all-exits pool with so many members that its exits share cores. */
export function isLarge(state: Pick<Snapshot, 'setup'>, pool: string): boolean {
  return hasAllExits(state, pool) && (state.setup.members.get(pool)?.length ?? 0) > FEW_MEMBERS;
}

/** The pools that choose a few exits among their members. */
export function ordinaryPools(state: State): PoolIntent[] {
  return state.intent.pools.filter(({ name }) => !hasAllExits(state, name));
}

/** Not an all-exits pool's, nor one of the many that drain when an all-exits pool has ended. */
export function isOrdinary(state: Pick<Snapshot, 'setup'>, exit: Exit): boolean {
  return !hasAllExits(state, exit.pool) && !(exit.shared && isRetired(exit));
}

export function ordinaryExits(state: State): Exit[] {
  const pools = [...indexOf(state).byPool.keys()];
  return pools.every((pool) => hasAllExits(state, pool))
    ? []
    : state.intent.exits.filter((exit) => isOrdinary(state, exit));
}

/** Has the all-exits pools compared with their members in this turn. */
export function reviewMembers({ byPool }: State): void {
  for (const { allExits } of byPool.values()) allExits.placedAt = 0;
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
