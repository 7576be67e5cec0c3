/** Gives each member of an all-exits pool an exit, and drains the exits that no longer belong. */
import type { Candidate } from '../../../cluster/setup/setup.ts';
import {
  isDown,
  isLive,
  isRetired,
  isStarting,
  leavingOf,
  predecessorOf,
  type Exit,
  type PoolIntent,
} from '../../../cluster/topology/intent.ts';
import { exitsToRepack } from '../../../cluster/topology/seating.ts';
import { MAX_EXITS_OF_ALL, MAX_EXITS_PER_POOL } from '../../../config/profile/sections/pools.ts';
import { plural } from '../../../lib/text.ts';
import { SECOND } from '../../../lib/units.ts';
import { isQuarantined } from '../health/record.ts';
import { setAside } from '../overrides/overrides.ts';
import { drainExit, markLeaving, startExit, wouldShare } from '../placement/exits.ts';
import { exitsOf, exitState, hasAllExits, ordinaryPools, poolState, recordOf } from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { addressOf, awaitsAddress, lookUpServers } from './addresses.ts';
import { canAfford } from './allowance.ts';

/** When a list is replaced whole, the old exits serve while the new prove themselves. */
const LONGEST_HANDOVER_MS = 30 * SECOND;

/** `isOffline` is for rendered files, which cannot wait for a look-up. */
export function placeMembers(turn: Turn, pool: PoolIntent, { isOffline = false } = {}): void {
  const { state, steady } = turn;
  for (const exit of exitsToRepack(state.intent))
    if (exit.pool === pool.name && !leavingOf(exit) && steady >= exitState(state, exit).placement.keepUntil)
      markLeaving(turn, exit, { kind: 'outdated', reason: 'its core is merged with others' });
  lookUpServers(turn, pool.name);
  drainLeaving(turn, pool.name);
  const spares = admit(turn, pool.name, isOffline);
  const { allExits } = poolState(state, pool.name);
  if (spares > 0 && allExits.spares === 0) {
    const limits = `${MAX_EXITS_OF_ALL} exits, of which ${MAX_EXITS_PER_POOL} with a process each`;
    log(
      turn,
      pool.name,
      `there is no room for ${plural(spares, 'member')}, kept spare: a pool runs up to ${limits}`,
      'warn',
    );
  }
  allExits.spares = spares;
  pool.target = Math.max(1, placed(turn, pool.name).length);
}

/** The exits that hold a member's place. A successor has that of its predecessor. */
function placed({ state }: Turn, pool: string): Exit[] {
  return exitsOf(state, pool).filter(
    (exit) => !isRetired(exit) && !predecessorOf(exit) && (leavingOf(exit)?.kind ?? 'outdated') === 'outdated',
  );
}

function drainLeaving(turn: Turn, pool: string): void {
  const { state, steady } = turn;
  const exits = exitsOf(state, pool);
  const succeeded = new Set(exits.map(predecessorOf));
  const [staying, leaving] = [exits.filter((exit) => !leavingOf(exit)), exits.filter(leavingOf)];
  const isHandingOver = !staying.some(isLive) && !(staying.length > 0 && staying.every(isDown));
  for (const exit of leaving) {
    const { kind, reason, since } = leavingOf(exit)!;
    const candidate = state.setup.candidates.get(exit.upstream.id);
    if (succeeded.has(exit.id)) continue;
    if (kind === 'operator') setAside(turn, exit, reason);
    else if (kind === 'outdated' && candidate) renew(turn, exit, candidate, reason);
    else if (!isHandingOver || !isLive(exit) || steady - since >= LONGEST_HANDOVER_MS) drainExit(turn, exit, reason);
  }
}

function renew(turn: Turn, exit: Exit, candidate: Candidate, why: string): void {
  const replaces = isDown(exit) ? undefined : exit;
  const reason = `to replace ${label(exit)}, as ${why}`;
  const { host } = candidate.upstream;
  const address = addressOf(turn.state, host) ?? (host === exit.upstream.host ? exit.address : undefined);
  if (!address && awaitsAddress(turn.state, host)) return;
  if (startExit(turn, exit.pool, candidate, { reason, replaces, address }) && !replaces) drainExit(turn, exit, why);
}

/** Gives how many members are left without an exit. */
function admit(turn: Turn, pool: string, isOffline: boolean): number {
  const { state, now } = turn;
  const exits = placed(turn, pool);
  const used = new Set(exitsOf(state, pool).flatMap((exit) => (isRetired(exit) ? [] : exit.upstream.id)));
  const waiting = (state.setup.members.get(pool) ?? []).filter(
    ({ upstream: { id, host } }) =>
      !used.has(id) && !state.overrides.bans.has(id) && (isOffline || !awaitsAddress(state, host)),
  );
  let room = MAX_EXITS_OF_ALL - exits.length;
  let queue = waiting;
  if (waiting.length > room) {
    const triedAt = ({ upstream }: Candidate): number => recordOf(state, pool, upstream.id)?.triedAt ?? 0;
    const isRested = ({ upstream }: Candidate): boolean => !isQuarantined(recordOf(state, pool, upstream.id), now);
    queue = waiting.filter(isRested).sort((a, b) => a.upstream.tier - b.upstream.tier || triedAt(a) - triedAt(b));
    room += giveUpDead(turn, pool, exits, queue.length - room);
  }
  let processes = exits.filter(({ shared }) => !shared).length;
  let started = 0;
  for (const candidate of queue) {
    if (started >= room) break;
    const isAlone = !wouldShare(state, pool, candidate);
    if (isAlone && processes >= MAX_EXITS_PER_POOL) continue;
    const address = addressOf(state, candidate.upstream.host);
    if (!startExit(turn, pool, candidate, { reason: 'the pool uses all its members', address })) continue;
    started++;
    if (isAlone) processes++;
  }
  return waiting.length - started;
}

/** Makes room for up to `most` spares, and gives for how many. */
function giveUpDead(turn: Turn, pool: string, exits: Exit[], most: number): number {
  const { state, steady } = turn;
  const dead = exits
    .filter((exit) => isDown(exit) && !exit.pinned && !exit.hold && exitState(state, exit).health.failedAlone)
    .filter((exit) => steady - exit.since >= state.setup.config.swap.deadGrace)
    .filter((_, index) => index < most && canAfford(turn, pool, 2 * (index + 1), { canWait: true }));
  for (const exit of dead) drainExit(turn, exit, 'a spare takes its place');
  return dead.length;
}

/** A pool that has ceased to be an all-exits pool keeps a few shared exits, until each has a process of its own. */
export function leaveSharedCores(turn: Turn): void {
  const { state } = turn;
  if (!state.setupChanged) return;
  for (const [name, { allExits }] of state.byPool) if (!hasAllExits(state, name)) allExits.doubt = undefined;
  for (const pool of ordinaryPools(state)) {
    const exits = exitsOf(state, pool.name).filter((exit) => !isRetired(exit));
    if (!exits.some(({ shared }) => shared)) continue;
    const worth = (exit: Exit): number =>
      4 * Number(!!exit.pinned) + 2 * Number(isLive(exit)) + Number(!exit.shared) - Number(isStarting(exit));
    pool.target = state.setup.config.pools[pool.name]?.exits.min ?? 0;
    for (const exit of exits.sort((a, b) => worth(b) - worth(a)).slice(pool.target))
      if (!exit.pinned) drainExit(turn, exit, 'the pool no longer uses all its members');
  }
}
