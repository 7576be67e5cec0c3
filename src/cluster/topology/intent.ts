import type { Timing } from '../../config/gateway-plan.ts';
import { pointersOf, withoutPointing, type Pointers } from '../../config/pointers.ts';
import { MAX_SLOTS, slotsFor, type PoolSettings, type Strategy } from '../../config/profile/sections/pools.ts';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import type { CoreBinary } from '../../upstreams/cores/core.ts';
import type { ExitOptions } from '../../upstreams/cores/exit-config.ts';
import type { ListedUpstream } from '../../upstreams/listed.ts';
import type { Bar } from '../../users/access.ts';

/** An operator took the exit out of service on HAProxy's page. */
export type Hold = 'drain' | 'maint';

/** Fixed when the exit starts, as a change would restart the core. */
export interface ExitSettings extends ExitOptions {
  checkTarget: Endpoint;
}

/** Why an exit is to be replaced. It serves on until its successor has proved itself. */
export interface Leaving {
  kind: 'unlisted' | 'outdated' | 'twin' | 'lossy' | 'operator' | 'rotation' | 'optional';
  reason: string;
  /** A successor may cost at most this share of what this exit does. */
  beatBy?: number;
  since: number;
}

/** Where an exit is in its life. It goes down this list, and comes back only from `leaving` to `active`. */
export type Phase = Readonly<
  /** It has yet to pass a probe. `replaces` is the exit that it will then take over from. */
  | { name: 'trial'; status: 'starting'; replaces?: string }
  | { name: 'active'; status: ActiveStatus }
  | { name: 'leaving'; status: ActiveStatus; leaving: Readonly<Leaving> }
  /** It is no longer counted, and stops when its connections have ended. */
  | { name: 'retired'; status: 'draining' | 'down' }
>;
export type ActiveStatus = 'running' | 'standby' | 'down';
export type ExitStatus = Phase['status'];

/** Its times are on the steady clock. A field that changes in its life is also listed in supervisor/intent-watch.ts. */
export interface Exit {
  /** Never reused. */
  id: string;
  pool: string;
  slot: number;
  /** Kept whole, since an exit outlives its upstream's place in the inventory while it drains. */
  upstream: ListedUpstream;
  /** Under Compose, `path` is the image. */
  core: CoreBinary;
  udp: boolean;
  settings: ExitSettings;
  /** The server's address, where `dns` resolved it. */
  address?: string;
  /** A lower-case code: where it was measured to come out, or else the country that it is listed under. */
  country?: string;
  /** The address that sites see, once measured. */
  egress?: string;
  phase: Phase;
  /** When it got its status. */
  since: number;
  weight: number;
  startedAt: number;
  timing?: Timing;
  /** It is up though it fails HAProxy's check, so that is switched off. */
  unchecked?: boolean;
  /** It is not up, but only probes speak against it. With no exit up, real connections try it. */
  unproven?: boolean;
  hold?: Hold;
  /** It runs in a core with other exits, and not in a process of its own. That never changes in its life. */
  shared?: boolean;
  /** An operator wants its upstream in service whatever the measures say. */
  pinned?: boolean;
  /** While it is up, it gets all of its pool's new connections. It is pinned too. */
  selected?: boolean;
  /** It drains by an operator's command, so it gets no new connection even from the sites that kept it. */
  dismissed?: boolean;
}

export interface PoolIntent {
  name: string;
  /** Fixes its port across reloads. */
  index: number;
  /** How many exits it wants. */
  target: number;
  strategy: Strategy;
  /** The country that it keeps to. */
  home?: string;
  /** The pool that it led to until just now, which carries its connections while its own exits start. */
  handover?: string;
}

/** A process that runs many exits. It runs while it has any. */
export interface SharedCore extends Pick<ExitOptions, 'idleSeconds' | 'halfClosedSeconds'> {
  number: number;
  binary: CoreBinary;
  /** The pool that owns each seat; seat 1 comes first. */
  seats: (string | null)[];
}

/** A `pool` may also be `direct` or `reject`. An upstream that the profile selects has no id. */
export interface Selection {
  kind: 'pool' | 'upstream';
  name: string;
  id?: string;
}

/** What should be running. It is saved before it is acted on, so a restart resumes from it. */
export interface Intent {
  /** Those that do not point. */
  pools: PoolIntent[];
  pointers?: Pointers;
  /** An operator's, each with what the profile selected then. Where traffic goes must not wait for the store. */
  selections?: (Selection & { pool: string; insteadOf?: string })[];
  /** The pool that owns each slot; slot 1 comes first. */
  slots: (string | null)[];
  cores?: SharedCore[];
  exits: Exit[];
  exitsStarted: number;
  /** How far the time of day has jumped ahead of the steady clock since this supervisor started. */
  clockSkew: number;
  /** Health URLs that fail through every exit, though exits work. */
  deadUrls?: string[];
  /** The users who get no connection now. */
  barred?: { name: string; why: Bar; until?: number }[];
}

export function emptyIntent(): Intent {
  return { pools: [], slots: [], exits: [], exitsStarted: 0, clockSkew: 0 };
}

export const points = ({ pointers = {} }: Pick<Intent, 'pointers'>, pool: string): boolean =>
  Object.hasOwn(pointers, pool);

/** It has proved itself, and may be given traffic. */
export function isLive({ phase, hold }: Exit): boolean {
  return (phase.status === 'running' || phase.status === 'standby') && !hold;
}

export const isStarting = ({ phase }: Exit): boolean => phase.name === 'trial';
export const isRetired = ({ phase }: Exit): boolean => phase.name === 'retired';
export const isDown = ({ phase }: Exit): boolean => phase.status === 'down';

export function leavingOf({ phase }: Exit): Readonly<Leaving> | undefined {
  return phase.name === 'leaving' ? phase.leaving : undefined;
}

/** The id of the exit that this one is on trial to replace. */
export function predecessorOf({ phase }: Exit): string | undefined {
  return phase.name === 'trial' ? phase.replaces : undefined;
}

export function withTimesMoved(exit: Exit, byMs: number): Exit {
  const { phase, since, startedAt } = exit;
  const moved = { ...exit, since: since + byMs, startedAt: startedAt + byMs };
  if (phase.name !== 'leaving') return moved;
  return { ...moved, phase: { ...phase, leaving: { ...phase.leaving, since: phase.leaving.since + byMs } } };
}

export function slotName(slot: number): string {
  return `exit-${slot}`;
}

/** Gives each pool that does not point a number and its slots, and moves nothing that is in use. */
export function placePools(intent: Intent, all: Record<string, PoolSettings>, pointers = pointersOf(all)): void {
  const pools = withoutPointing(all, pointers);
  intent.pointers = Object.keys(pointers).length > 0 ? pointers : undefined;
  // Until HAProxy has reloaded, a removed pool's number still leads to its exits.
  const taken = new Set(intent.pools.map(({ index }) => index));
  intent.pools = intent.pools.filter(({ name }) => Object.hasOwn(pools, name));
  freeSlots(intent);
  for (const [name, settings] of Object.entries(pools)) {
    const { exits, strategy } = settings;
    let pool = intent.pools.find((each) => each.name === name);
    if (!pool) {
      let index = 0;
      while (taken.has(index)) index++;
      taken.add(index);
      intent.pools.push((pool = { name, index, target: exits.min, strategy }));
    }
    pool.strategy = strategy;
    pool.target = Math.min(exits.max, Math.max(exits.min, pool.target));
    const owned = slotsOf(intent, name);
    const missing = slotsFor(settings) - owned.length;
    for (let added = 0; added < missing; added++) addSlot(intent, name);
    const surplus = missing < 0 ? owned.filter((slot) => isFree(intent, slot)).slice(missing) : [];
    for (const slot of surplus) intent.slots[slot - 1] = null;
  }
}

/** Takes the empty slots from pools that no longer run. */
export function freeSlots(intent: Intent): void {
  const running = new Set(intent.pools.map(({ name }) => name));
  for (const [index, owner] of intent.slots.entries())
    if (owner !== null && !running.has(owner) && isFree(intent, index + 1)) intent.slots[index] = null;
}

function slotsOf(intent: Intent, pool: string): number[] {
  return intent.slots.flatMap((owner, index) => (owner === pool ? [index + 1] : []));
}

/** A slot for a new exit. When draining exits hold all of the pool's own, it gets one more. */
export function takeSlot(intent: Intent, pool: string): number | undefined {
  return slotsOf(intent, pool).find((slot) => isFree(intent, slot)) ?? addSlot(intent, pool);
}

function addSlot(intent: Intent, pool: string): number | undefined {
  const index = intent.slots.includes(null) ? intent.slots.indexOf(null) : intent.slots.length;
  if (index >= MAX_SLOTS) return undefined;
  intent.slots[index] = pool;
  return index + 1;
}

function isFree(intent: Intent, slot: number): boolean {
  return !intent.exits.some((exit) => exit.slot === slot);
}
