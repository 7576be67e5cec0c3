/** Notes what probes, HAProxy's checks and the ends of cores say of an all-exits pool's exits. */
import { isDown, isLive, isStarting, type Exit } from '../../../cluster/topology/intent.ts';
import type { ExitReading } from '../../../cluster/topology/readings.ts';
import { CHECK_BYTES } from '../../../config/profile/sections/health.ts';
import { isMisanswer, type ProbeResult } from '../../../upstreams/probing/probe.ts';
import type { Event } from '../events.ts';
import { countProbe } from '../health/budget.ts';
import { notePass } from '../health/health-urls.ts';
import { withSample } from '../health/record.ts';
import { CLEARED, type ExitHealth } from '../health/state.ts';
import { changeRecord, exitById, exitState, poolState, type State } from '../state.ts';
import type { Moment } from '../turn.ts';
import { settleUp, UNANSWERED_BYTES } from './allowance.ts';

export function clearFailures(health: ExitHealth): void {
  Object.assign(health, CLEARED, { failingSince: undefined, uplinkSeenAt: undefined, failedAlone: false });
}

export function noteMemberProbe(moment: Moment, exit: Exit, event: Event & { type: 'probed' }): void {
  const { state, now, steady } = moment;
  const { result, second, startedAt } = event;
  const { health, allExits: own } = exitState(state, exit);
  const results = second ? [result, second] : [result];
  for (const each of results) settleUp(moment, exit.pool, costOf(each));
  if (health.probeStartedAt !== startedAt) return;
  Object.assign(health, { probeStartedAt: undefined, probedAt: steady });
  const failure = results.find((each) => !each.ok);
  if (failure?.failure === 'timeout' && state.health.speedTest?.exit === exit.id) return;

  const failed = own.asked.filter((_, index) => !results[index]?.ok);
  for (const url of own.asked) if (!failed.includes(url)) notePass(state, url, startedAt);
  const answered = failed.length < results.length;
  if (answered) state.uplink.answeredAt = steady;
  const { doubt } = poolState(state, exit.pool).allExits;
  const { urlMisses } = state.health;
  // The pool must have carried on since the last miss, or exits that die together would pass for a dead URL.
  const carriesOn = doubt && health.carriedAt >= doubt.since && lastCarriedAt(state, exit.pool) > (doubt.missedAt ?? 0);
  if (doubt && failure && (answered || carriesOn)) {
    doubt.missedAt = steady;
    for (const url of failed) urlMisses.set(url, (urlMisses.get(url) ?? 0) + 1);
  }

  // A URL that is known to be down says nothing of the exit.
  const counted = failed.filter((url) => !state.intent.deadUrls?.includes(url));
  if (failure && counted.length > 0) {
    if (doubt) doubt.failed++;
    if (doubt?.isSilent && !health.failedAlone)
      Object.assign(health, { uplinkSeenAt: undefined, failingSince: startedAt });
    health.failedAlone ||= startedAt >= (health.uplinkSeenAt ?? Infinity);
    health.failingSince ??= startedAt;
    health.isIntercepted = isMisanswer(failure);
    Object.assign(health, { passes: 0, failures: health.failures + 1, failingUrls: counted, error: failure.error });
  } else if (answered) {
    clearFailures(health);
    Object.assign(health, { passes: health.passes + 1, failingUrls: [], error: undefined, clearedAt: steady });
    const ms = results.find((each) => each.ok)?.latencyMs ?? null;
    changeRecord(state, exit.pool, exit.upstream.id, (record) => withSample(record, now, ms));
  }
}

/** When the latest real connection began that the pool got answered. */
export function lastCarriedAt(state: State, pool: string): number {
  const carrier = exitById(state, poolState(state, pool).allExits.carrier);
  return carrier ? exitState(state, carrier).health.carriedAt : 0;
}

function costOf(result: ProbeResult): number {
  const isUnanswered = !result.ok && ['timeout', 'closed', 'unreachable'].includes(result.failure);
  return isUnanswered ? UNANSWERED_BYTES : CHECK_BYTES + result.bodyBytes;
}

/** A check may be an hour old, so only a change in it is news. */
export function noteMemberCheck(moment: Moment, exit: Exit, check: ExitReading['check']): void {
  const { state, now, steady } = moment;
  const { health } = exitState(state, exit);
  if (check && check.ok === health.checkFailed) {
    health.checkFailed = !check.ok;
    health.suspect ||= check.ok ? isDown(exit) : isLive(exit);
  }
  // HAProxy does not count its checks, but it makes one per interval.
  const interval = poolState(state, exit.pool).allExits.intervalMs;
  if (interval === 0) return;
  health.sampledAt ||= steady - interval * phaseOf(exit);
  if (steady - health.sampledAt < interval) return;
  health.sampledAt = Math.max(health.sampledAt + interval, steady - interval / 2);
  if (exit.unchecked || exit.hold === 'maint' || isStarting(exit)) return;
  countProbe(moment, check?.ok === false ? UNANSWERED_BYTES - CHECK_BYTES : 0);
  if (check?.ok && isLive(exit))
    changeRecord(state, exit.pool, exit.upstream.id, (record) => withSample(record, now, check.ms));
}

const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

/** From 0 to 1. Any run of numbers is spread evenly over that range. */
export const spread = (number: number): number => (number * GOLDEN_RATIO) % 1;

/** Where in a period an exit has its turn. */
export const phaseOf = ({ slot }: Exit): number => spread(slot);
