/** Which exits share a core. Core 3 has the slots from 3001 on, which are its seats. */
import { addTo } from '../../lib/maps.ts';
import { hopsOf } from '../../upstreams/chain.ts';
import { changesExitsLive } from '../../upstreams/cores/command.ts';
import type { ListedUpstream } from '../../upstreams/listed.ts';
import { isRetired, predecessorOf, type Exit, type Intent, type SharedCore } from './intent.ts';

/** Each takes two descriptors, of which a process may have only 1,024. */
export const SEATS = 384;
/** Under Compose each takes an address, of which no more are free. */
export const MAX_SHARED_CORES = 14;
const SLOTS_PER_CORE = 1000;

/** A crash should lose a part of a pool, and each core costs memory: another opens once all hold `after` of its exits. */
const SPREAD = { after: 8, ofOneKind: 4, inAll: 6 };
/** New seats reload HAProxy, so a pool takes as many as it has in that core, within these bounds. */
const GROWTH = { least: 8, most: 64 };
/** Past `most` cores that take no more exits, the smallest are merged. */
const PACKS = { most: 6, merged: 3 };

export const coreNumberOf = (slot: number): number => Math.floor(slot / SLOTS_PER_CORE);
/** From 1. The address of seat 0 is the core's own. */
export const seatOf = (slot: number): number => slot % SLOTS_PER_CORE;
export const slotAt = (core: number, seat: number): number => core * SLOTS_PER_CORE + seat;
export const isSharedSlot = (slot: number): boolean => slot >= SLOTS_PER_CORE;
export const sharedCoreName = (core: number): string => `core-${core}`;
export const SHARED_CORE = /^core-\d+$/;

/** A direct exit guards this machine by rules of its own, and a WireGuard key is free only once its process has ended. */
export function canShare({ dial }: ListedUpstream): boolean {
  return hopsOf(dial.reveal()).every(({ protocol }) => protocol !== 'direct' && protocol !== 'wireguard');
}

type Newcomer = Pick<Exit, 'pool' | 'core' | 'settings'>;

interface Room {
  core: SharedCore;
  /** A core that cannot change while it runs takes exits only from the Seating that opened it. */
  isOpen: boolean;
  taken: Set<number>;
  /** How many exits each pool has in it. */
  counts: Map<string, number>;
}

/** Gives slots to the shared exits that start together. Make one for each turn, since it does not see exits end. */
export class Seating {
  readonly #intent: Intent;
  readonly #rooms: Room[];

  constructor(intent: Intent) {
    this.#intent = intent;
    const rooms = new Map(intent.cores?.map((core) => [core.number, roomOf(core, changesExitsLive(core.binary))]));
    for (const { slot, pool } of intent.exits) {
      const room = rooms.get(coreNumberOf(slot));
      if (room) sit(room, pool, seatOf(slot));
    }
    this.#rooms = [...rooms.values()].filter(({ taken }) => taken.size > 0);
    const running = new Set(intent.pools.map(({ name }) => name));
    for (const { core, taken } of this.#rooms)
      core.seats = core.seats.map((owner, index) => (running.has(owner ?? '') || taken.has(index + 1) ? owner : null));
    intent.cores &&= this.#rooms.map(({ core }) => core);
  }

  /** Gives undefined when every core is full, and no other may open. */
  take(exit: Newcomer): number | undefined {
    const { pool } = exit;
    const countIn = ({ counts }: Room): number => counts.get(pool) ?? 0;
    const fitting = this.#rooms.filter((room) => room.isOpen && fits(room.core, exit));
    const emptiest = fitting
      .sort((a, b) => countIn(a) - countIn(b) || a.taken.size - b.taken.size)
      .find((room) => freeSeat(room, pool) ?? hasUnowned(room.core));
    const wantsAnother =
      !emptiest ||
      (countIn(emptiest) >= SPREAD.after && fitting.length < SPREAD.ofOneKind && this.#rooms.length < SPREAD.inAll);
    const room = wantsAnother ? this.#open(exit) : emptiest;
    if (!room) return undefined;
    const seat = freeSeat(room, pool) ?? grow(room, pool);
    sit(room, pool, seat);
    return slotAt(room.core.number, seat);
  }

  #open({ core: binary, settings: { idleSeconds, halfClosedSeconds } }: Newcomer): Room | undefined {
    let number = 1;
    while (this.#rooms.some(({ core }) => core.number === number)) number++;
    if (number > MAX_SHARED_CORES) return undefined;
    const room = roomOf({ number, binary, idleSeconds, halfClosedSeconds, seats: [] }, true);
    this.#rooms.push(room);
    (this.#intent.cores ??= []).push(room.core);
    return room;
  }
}

/** For a cold start, after which an exit may have another core or other settings. Drops those that find no seat. */
export function reseat(intent: Intent): void {
  intent.cores = undefined;
  const seating = new Seating(intent);
  intent.exits = intent.exits.flatMap((exit) => {
    const slot = exit.shared ? seating.take(exit) : exit.slot;
    return slot === undefined ? [] : { ...exit, slot };
  });
}

/** The exits to replace, all in one turn, so that the cores that take no more exits stay few. */
export function exitsToRepack({ cores = [], exits }: Intent): Exit[] {
  const packs = new Set(cores.filter(({ binary }) => !changesExitsLive(binary)).map(({ number }) => number));
  if (packs.size <= PACKS.most) return [];
  const staying = new Map<number, Exit[]>();
  for (const exit of exits)
    if (packs.has(coreNumberOf(exit.slot)) && !isRetired(exit)) addTo(staying, coreNumberOf(exit.slot), exit);
  if (staying.size <= PACKS.most) return [];
  const bySize = [...staying.values()].sort((a, b) => a.length - b.length);
  // One merge at a time.
  if (bySize.some((pack) => pack.some(predecessorOf))) return [];
  return bySize.slice(0, PACKS.merged).flat();
}

function roomOf(core: SharedCore, isOpen: boolean): Room {
  return { core, isOpen, taken: new Set(), counts: new Map() };
}

function sit({ taken, counts }: Room, pool: string, seat: number): void {
  taken.add(seat);
  counts.set(pool, (counts.get(pool) ?? 0) + 1);
}

function fits({ binary, idleSeconds, halfClosedSeconds }: SharedCore, { core, settings }: Newcomer): boolean {
  const isSameProgram = binary.path === core.path && binary.version === core.version;
  return isSameProgram && idleSeconds === settings.idleSeconds && halfClosedSeconds === settings.halfClosedSeconds;
}

function freeSeat({ core, taken }: Room, pool: string): number | undefined {
  return core.seats.findIndex((owner, index) => owner === pool && !taken.has(index + 1)) + 1 || undefined;
}

function hasUnowned({ seats }: SharedCore): boolean {
  return seats.length < SEATS || seats.includes(null);
}

/** Gives the first of the pool's new seats. */
function grow(room: Room, pool: string): number {
  const { core, counts } = room;
  // A core that is never changed has no use for spare seats.
  const wanted = Math.min(GROWTH.most, Math.max(GROWTH.least, counts.get(pool) ?? 0));
  for (let left = changesExitsLive(core.binary) ? wanted : 1; left > 0 && hasUnowned(core); left--)
    core.seats[core.seats.includes(null) ? core.seats.indexOf(null) : core.seats.length] = pool;
  return freeSeat(room, pool)!;
}
