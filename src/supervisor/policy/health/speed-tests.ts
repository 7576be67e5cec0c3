import { isLive, isRetired, type Exit } from '../../../cluster/topology/intent.ts';
import type { SpeedTestSettings } from '../../../config/profile/sections/supervision.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { total } from '../../../lib/numbers.ts';
import { formatSize, HOUR, MB, SECOND } from '../../../lib/units.ts';
import type { EndpointResult } from '../../../upstreams/probing/speed.ts';
import type { Event } from '../events.ts';
import { exitsToAttend } from '../all-exits/attention.ts';
import { dueAfter } from '../overdue.ts';
import { exitById, exitState, isOrdinary, type State } from '../state.ts';
import { label, log, type Moment, type Turn } from '../turn.ts';
import { spentToday } from './budget.ts';
import { withResult, type SpeedResult } from './speed.ts';
import { noteDownload, STALL_TEST_EVERY_MS } from './suspicion.ts';

/** A new exit whose upstream was tested this recently keeps that figure. */
const FRESH_MS = HOUR;
/** Traffic that reached this share of the last result shows that the speed is still there. */
const CONFIRMED_SHARE = 0.7;
/** The first moments of a cluster are busy, and would understate every speed. */
const SETTLE_MS = SECOND;
const LONGEST_DOWNLOAD_MS = 15 * SECOND;

/** Most hints of a stall are false, so the first look takes only enough to get past where links stall. */
const HINT_BYTES = 128_000;

/** Runs the tests that are due, one exit at a time and within the day's budget. */
export function scheduleSpeedTests(turn: Turn): void {
  const { state, now, steady } = turn;
  const settings = state.setup.config.speedTest;
  if (!settings || state.health.speedTest || state.uplink.outageSince !== undefined) return;
  const waiting = exitsToAttend(turn).filter((exit) => {
    const { health, speed } = exitState(state, exit);
    if (!isOrdinary(state, exit)) return speed.testDue === 'asked' && isLive(exit);
    // Only a download can show that a stalling exit has recovered.
    if (health.stall === 'confirmed' && !isRetired(exit) && steady - speed.testedAt >= STALL_TEST_EVERY_MS)
      speed.testDue = 'stall';
    return speed.testDue && (isLive(exit) || speed.testDue === 'stall');
  });
  const isAsked = (exit: Exit): boolean => exitState(state, exit).speed.testDue === 'asked';
  for (const exit of waiting.sort((a, b) => Number(isAsked(b)) - Number(isAsked(a)))) {
    const { speed, load } = exitState(state, exit);
    const why = speed.testDue;
    if (why === 'new' && steady - exit.since < SETTLE_MS) continue;
    speed.testDue = undefined;
    const latest = state.health.speeds.get(exit.upstream.id)?.latest;
    if (why === 'new' && latest?.mbps && now - latest.at < FRESH_MS) continue;
    if (why === 'scheduled' && latest?.mbps && load.peakMbps >= CONFIRMED_SHARE * latest.mbps) {
      noteSpeed(state, exit, { at: now, mbps: Math.max(load.peakMbps, latest.mbps), source: 'traffic' });
      continue;
    }
    const maxBytes = Math.min(allowance(turn, settings), why === 'hint' ? HINT_BYTES : Infinity);
    const spent = spentToday(turn);
    if (maxBytes === 0) {
      if (!spent.logged) log(turn, undefined, budgetSpent(settings));
      spent.logged = true;
      continue;
    }
    // Paid in advance, so that a test which a restart cuts short still counts.
    const reserved = { day: spent.day, bytes: maxBytes * settings.urls.length };
    spent.speedTestBytes += reserved.bytes;
    state.health.speedTest = {
      exit: exit.id,
      since: steady,
      tooShortToTime: why === 'hint',
      dueAt: dueAfter(steady, settings.urls.length * LONGEST_DOWNLOAD_MS),
      vouchedAt: steady,
      reserved,
    };
    turn.effects.push({ type: 'speedTest', exit, urls: settings.urls, maxBytes });
    return;
  }
}

/** An operator's request, for one exit or for all. Gives how many will be tested. */
export function requestSpeedTests(turn: Turn, only?: Exit): number {
  const { state } = turn;
  const settings = state.setup.config.speedTest;
  if (!settings) throw new ExitpoolError('conflict', 'Speed tests are off: the profile has speedTest: false.');
  if (only && !isLive(only))
    throw new ExitpoolError('conflict', `${label(only)} is not in service, so its speed cannot be tested.`);
  if (!state.health.speedTest && allowance(turn, settings) === 0)
    throw new ExitpoolError('conflict', `Not tested: ${budgetSpent(settings)}.`);
  const exits = only ? [only] : state.intent.exits.filter(isLive);
  for (const exit of exits) exitState(state, exit).speed.testDue = 'asked';
  return exits.length;
}

export function noteSpeedTest(moment: Moment, { exit: id, endpoints }: Event & { type: 'speedTested' }): void {
  const { state, now, steady } = moment;
  const test = state.health.speedTest?.exit === id ? state.health.speedTest : undefined;
  if (test) {
    const spent = spentToday(moment);
    if (test.reserved.day === spent.day)
      spent.speedTestBytes += total(endpoints.map(({ bytes }) => bytes)) - test.reserved.bytes;
    state.health.speedTest = undefined;
  }
  const exit = exitById(state, id);
  if (!exit) return;
  const { health, load, speed } = exitState(state, exit);
  Object.assign(speed, { testedAt: steady, endpoints });
  noteDownload(state, exit, endpoints);
  // It ranks last from now on, though scouting would find it healthy.
  if (health.stall === 'confirmed') {
    state.health.speeds.delete(exit.upstream.id);
    noteSpeed(state, exit, { at: now, mbps: 0, source: 'test' }, endpoints);
  }
  const { mbps, latencyMs } = endpoints.toSorted((a, b) => (b.mbps ?? -1) - (a.mbps ?? -1))[0] ?? {};
  // The test had only what users left of the link.
  if (mbps !== undefined && !test?.tooShortToTime)
    noteSpeed(state, exit, { at: now, mbps: mbps + load.mbps, latencyMs, source: 'test' }, endpoints);
}

function noteSpeed(state: State, exit: Exit, result: SpeedResult, endpoints?: EndpointResult[]): void {
  const { speeds } = state.health;
  speeds.set(exit.upstream.id, withResult(speeds.get(exit.upstream.id), result, endpoints));
  exitState(state, exit).load.peakMbps = 0;
}

/** The bytes that one test may take from each endpoint; 0 when too few are left to measure with. */
function allowance(moment: Moment, { dailyBudget, maxSize, urls }: SpeedTestSettings): number {
  const each = Math.floor((dailyBudget - spentToday(moment).speedTestBytes) / urls.length);
  return each >= Math.min(maxSize, MB) ? Math.min(each, maxSize) : 0;
}

function budgetSpent({ dailyBudget }: SpeedTestSettings): string {
  return `today's ${formatSize(dailyBudget)} for speed tests are used up (speedTest.dailyBudget)`;
}
