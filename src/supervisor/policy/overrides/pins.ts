/** A pin keeps an upstream in a pool's service, whatever its measures. */
import { isRetired, leavingOf, slotName } from '../../../cluster/topology/intent.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { plural, someOf } from '../../../lib/text.ts';
import { dismissExit, keepExit, startExit } from '../placement/exits.ts';
import { keyHolders } from '../placement/keys.ts';
import { isMember, membersAmong } from '../placement/members.ts';
import { exitsOf, hasAllExits, poolState, settingsOf, type Snapshot, type State } from '../state.ts';
import type { Turn } from '../turn.ts';
import { findPool, findUpstream, poolsListing, poolsTaking } from './lookup.ts';
import { overrideOf } from './pool-override.ts';
import { selectedInForce } from './selection.ts';

/** A pin whose upstream has left the pool waits for it to come back, and holds no place meanwhile. */
export function pinsInForce(state: Snapshot, pool: string): string[] {
  const { pins = [] } = state.overrides.pools.get(pool) ?? {};
  const listed = pins.filter((id) => isMember(state.setup, pool, id));
  return listed.slice(-settingsOf(state, pool).exits.max);
}

/** A selected upstream is kept as a pinned one is. */
export function followPins(turn: Turn, pool: string): void {
  const { state } = turn;
  const selected = selectedInForce(state, pool);
  const pins = pinsInForce(state, pool).concat(selected ?? []);
  if (pins.length === 0 && hasAllExits(state, pool) && poolState(state, pool).allExits.placedAt !== 0) return;
  const exits = exitsOf(state, pool).filter((exit) => !isRetired(exit));
  for (const exit of exits) {
    exit.pinned = (pins.includes(exit.upstream.id) && !leavingOf(exit)) || undefined;
    exit.selected = exit.upstream.id === selected || undefined;
  }
  for (const candidate of membersAmong(state.setup, pool, pins)) {
    if (exits.some((exit) => exit.upstream.id === candidate.upstream.id)) continue;
    const isSelected = candidate.upstream.id === selected;
    for (const holder of keyHolders(state, candidate.upstream))
      if (!holder.pinned) dismissExit(turn, holder, `${candidate.upstream.name} needs its WireGuard key`);
    const exit = startExit(turn, pool, candidate, { reason: isSelected ? 'it is selected' : 'an operator pinned it' });
    if (exit) Object.assign(exit, { pinned: true, selected: isSelected || undefined });
  }
}

export function pin(state: State, target: string, poolName?: string): string {
  const { id, name } = findUpstream(state, target);
  const fitting = poolsTaking(state, id);
  const { exits } = state.intent;
  const named = poolName ?? exits.find((exit) => exit.id === target || slotName(exit.slot) === target)?.pool;
  const running = exits.find((exit) => exit.upstream.id === id && !isRetired(exit) && fitting.includes(exit.pool));
  const pool = named ? findPool(state, named).name : (running?.pool ?? fitting[0]);
  if (!pool || !fitting.includes(pool)) {
    const none = poolsListing(state, id).length > 0 ? 'no pool that runs exits now' : 'no pool';
    const fits = fitting.length > 0 ? `${someOf(fitting)}, not to ${pool}` : none;
    throw new ExitpoolError('conflict', `${name} belongs to ${fits}.`);
  }
  const { max } = settingsOf(state, pool).exits;
  if (new Set(pinsInForce(state, pool)).add(id).size > max)
    throw new ExitpoolError(
      'conflict',
      `${pool} has at most ${plural(max, 'exit')}, and all are pinned. Unpin one first.`,
    );
  const override = overrideOf(state, pool);
  override.pins = [...new Set(override.pins).add(id)];
  override.pinNames = { ...override.pinNames, [id]: name };
  poolState(state, pool).placement.isOrdered = true;
  const others = named ? [] : fitting.filter((each) => each !== pool);
  const choice = others.length > 0 ? ` (it also fits ${someOf(others, 10)}: choose with --pool)` : '';
  return `${name} is pinned in ${pool}${choice}${reinstate(state, pool, id)}`;
}

/** Keeps an upstream that was on its way out, and gives the words for a ban that this ends. */
export function reinstate(state: State, pool: string, id: string): string {
  for (const exit of exitsOf(state, pool))
    if (exit.upstream.id === id && leavingOf(exit)?.kind !== 'outdated') keepExit(exit);
  const ban = state.overrides.bans.get(id);
  state.overrides.bans.delete(id);
  return ban ? `, which ${ban.until ? 'ends its rest' : 'lifts its ban'}` : '';
}

/** Gives the pools that it was pinned in. */
export function unpin(state: State, id: string, onlyIn?: string): string[] {
  const pinning = [...state.overrides.pools].filter(
    ([pool, { pins }]) => pins?.includes(id) && (onlyIn === undefined || pool === onlyIn),
  );
  for (const [, override] of pinning) {
    override.pins = override.pins?.filter((each) => each !== id);
    delete override.pinNames?.[id];
  }
  return pinning.map(([pool]) => pool);
}
