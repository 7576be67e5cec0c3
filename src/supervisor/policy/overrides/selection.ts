/** A selection gives all of a pool's new connections to one server, or to another pool. An operator's comes before the profile's. */
import { isDeepStrictEqual } from 'node:util';
import { freeSlots, isLive, isRetired, isStarting, placePools } from '../../../cluster/topology/intent.ts';
import { endOf, loopFrom, pointersOf, type Pointers } from '../../../config/pointers.ts';
import { SECOND } from '../../../lib/units.ts';
import { isWayOut } from '../../../routing/rule.ts';
import { dismissExit } from '../placement/exits.ts';
import { isMember, memberNamed } from '../placement/members.ts';
import { exitsOf, poolState, settingsOf, type Snapshot } from '../state.ts';
import { log, type Turn } from '../turn.ts';
import type { Selection } from './state.ts';

const LONGEST_HANDOVER_MS = 15 * SECOND;

export function isTarget({ setup }: Snapshot, name: string): boolean {
  return isWayOut(name) || Object.hasOwn(setup.config.pools, name);
}

export function profileSelection(state: Snapshot, pool: string): Selection | undefined {
  const { select: name } = settingsOf(state, pool);
  return name === undefined ? undefined : { kind: isTarget(state, name) ? 'pool' : 'upstream', name };
}

export function selectionOf(state: Snapshot, pool: string): Selection | undefined {
  return state.overrides.pools.get(pool)?.selected ?? profileSelection(state, pool);
}

/** The selected server's id, while it is a member. One whose address has changed is known again by its name. */
export function selectedMember(state: Snapshot, pool: string): string | undefined {
  const selection = selectionOf(state, pool);
  if (selection?.kind !== 'upstream') return undefined;
  const { id, name } = selection;
  return id !== undefined && isMember(state.setup, pool, id) ? id : memberNamed(state.setup, pool, name);
}

/** The same, unless it is banned or rests. After a drain in another pool, it serves on in this one. */
export function selectedInForce(state: Snapshot, pool: string): string | undefined {
  const id = selectedMember(state, pool);
  const ban = id === undefined ? undefined : state.overrides.bans.get(id);
  if (!ban) return id;
  const servesOn = ban.until && exitsOf(state, pool).some((exit) => exit.upstream.id === id && !isRetired(exit));
  return servesOn ? id : undefined;
}

/** `instead` is one pool's selection as it is about to be. */
export function pointersIn(state: Snapshot, instead?: [pool: string, Selection | undefined]): Pointers {
  const { pools } = state.setup.config;
  const pointers = { ...pointersOf(pools) };
  const byHand = [...state.overrides.pools].flatMap(([pool, { selected }]) =>
    selected ? [[pool, selected] as const] : [],
  );
  for (const [pool, selection] of instead ? [...byHand, instead] : byHand) {
    if (selection?.kind === 'pool' && Object.hasOwn(pools, pool)) pointers[pool] = selection.name;
    else delete pointers[pool];
  }
  return pointers;
}

/** Leaves in the intent only the pools that do not point, so no later step has to know of the others. */
export function followPointers(turn: Turn): void {
  const { state, steady } = turn;
  const { intent } = state;
  dropOutdated(turn);
  const [before, pointers] = [intent.pointers ?? {}, pointersIn(state)];
  if (state.setupChanged || !isDeepStrictEqual(before, pointers)) {
    const running = intent.pools.map(({ name }) => name);
    placePools(intent, state.setup.config.pools, pointers);
    for (const pool of intent.pools.filter(({ name }) => Object.hasOwn(before, name) && !running.includes(name))) {
      pool.handover = endOf(before, pool.name);
      poolState(state, pool.name).placement.handoverUntil = steady + LONGEST_HANDOVER_MS;
    }
  }
  for (const exit of [...intent.exits])
    if (Object.hasOwn(pointers, exit.pool)) dismissExit(turn, exit, `its pool leads to ${pointers[exit.pool]} now`);
  for (const pool of intent.pools)
    if (pool.handover && !needsHandover(turn, pool.name, pool.handover)) pool.handover = undefined;
  freeSlots(intent);
}

/** A pool that has just stopped pointing uses the other's exits until its own serve. It never goes on direct. */
function needsHandover({ state, steady }: Turn, pool: string, other: string): boolean {
  const exits = exitsOf(state, pool);
  const serves = exits.some(isLive) && !exits.some((exit) => exit.selected && isStarting(exit));
  return !serves && exitsOf(state, other).some(isLive) && steady < poolState(state, pool).placement.handoverUntil;
}

/** An edit of the profile is a later choice than the operator's. */
function dropOutdated(turn: Turn): void {
  const { state } = turn;
  for (const [pool, override] of state.overrides.pools) {
    const { selected, insteadOf } = override;
    if (!selected || !isTarget(state, pool)) continue;
    const loop = loopFrom(pointersIn(state), pool);
    const why =
      (insteadOf?.select !== settingsOf(state, pool).select && "the profile's select has changed") ||
      (selected.kind === 'pool' && !isTarget(state, selected.name) && 'that pool is no longer in the profile') ||
      (loop && `it would now make a loop: ${loop}`);
    if (!why) continue;
    override.selected = undefined;
    log(turn, pool, `${selected.name} is not selected any more: ${why}`, 'warn');
    // The profile's own pointer may close another loop.
    return dropOutdated(turn);
  }
}
