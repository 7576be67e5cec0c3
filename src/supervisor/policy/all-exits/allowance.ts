/** What an all-exits pool's probes and look-ups may cost: the part of `health.budget` that HAProxy's checks leave. */
import { CHECK_BYTES, checkIntervalOf } from '../../../config/profile/sections/health.ts';
import { DAY, SECOND } from '../../../lib/units.ts';
import { countProbe, spentToday } from '../health/budget.ts';
import { exitById, exitsOf, poolState, type State } from '../state.ts';
import type { Moment } from '../turn.ts';

/** A request that nothing answers gets no further than a handshake. */
export const UNANSWERED_BYTES = 1000;
/** Half of a day's allowance is there from midnight, and the rest comes as the day goes by. */
const AT_ONCE = 0.5;
/** What can wait leaves this share to what cannot. */
const RESERVE = 0.1;
/** Each kind of repeated request is spaced to take this share at most. */
const REPEATS = 0.2;
const PER_SECOND = 100;

/** Works out the time between HAProxy's checks, and what they leave. Like HAProxy's config, it goes by the pool's slots. */
export function divideBudget(state: State, pool: string): void {
  const { intent, setup } = state;
  const slots = [...intent.slots, ...(intent.cores ?? []).flatMap(({ seats }) => seats)];
  const { allExits } = poolState(state, pool);
  allExits.intervalMs = checkIntervalOf(setup.config.health, slots.filter((owner) => owner === pool).length);
  allExits.dailyBytes =
    setup.config.health.budget - (exitsOf(state, pool).length * CHECK_BYTES * DAY) / allExits.intervalMs;
}

const dailyOf = (state: State, pool: string): number => poolState(state, pool).allExits.dailyBytes;

/** Whether so many more requests fit. */
export function canAfford(moment: Moment, pool: string, requests: number, { canWait = false } = {}): boolean {
  const share = AT_ONCE + ((1 - AT_ONCE) * (moment.now % DAY)) / DAY - (canWait ? RESERVE : 0);
  const spent = spentToday(moment).byFleet?.find(([name]) => name === pool)?.[1] ?? 0;
  return spent + requests * CHECK_BYTES <= share * dailyOf(moment.state, pool);
}

/** The shortest time in which requests of so many bytes in all may be repeated. */
export function affordablePause(state: State, pool: string, bytes: number): number {
  return (bytes * DAY) / (REPEATS * dailyOf(state, pool));
}

export function isPaced({ state, steady }: Moment, pool: string): boolean {
  const { pace } = poolState(state, pool).allExits;
  if (steady - pace.at >= 0.9 * SECOND) Object.assign(pace, { at: steady, started: 0 });
  return pace.started >= PER_SECOND;
}

/** Paid in advance, so that a request counts even if its result is lost. */
export function payForRequest(moment: Moment, pool: string): void {
  poolState(moment.state, pool).allExits.pace.started++;
  countProbe(moment);
  charge(moment, pool, CHECK_BYTES);
}

/** Corrects the advance by what the request has turned out to cost. */
export function settleUp(moment: Moment, pool: string, bytes: number): void {
  const spent = spentToday(moment);
  spent.probeBytes = Math.max(0, spent.probeBytes + bytes - CHECK_BYTES);
  charge(moment, pool, bytes - CHECK_BYTES);
}

/** It is not charged, or slow sites would leave nothing for finding out who has recovered. Its result is not reported. */
export function countGatewayProbe(moment: Moment, id: string): void {
  const exit = exitById(moment.state, id);
  const isSilent = exit && poolState(moment.state, exit.pool).allExits.doubt?.isSilent;
  countProbe(moment, isSilent ? UNANSWERED_BYTES - CHECK_BYTES : 0);
}

function charge(moment: Moment, pool: string, bytes: number): void {
  const byFleet = (spentToday(moment).byFleet ??= []);
  const entry = byFleet.find(([name]) => name === pool);
  if (entry) entry[1] = Math.max(0, entry[1] + bytes);
  else byFleet.push([pool, Math.max(0, bytes)]);
}
