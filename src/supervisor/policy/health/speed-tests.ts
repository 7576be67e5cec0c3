import type { Exit } from '../../../cluster/topology/intent.ts';
import type { SpeedTestSettings } from '../../../config/sections/supervision.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { formatSize, HOUR, MB, SECOND } from '../../../lib/units.ts';
import type { EndpointResult } from '../../../upstreams/probing/speed.ts';
import type { Event } from '../events.ts';
import { dueAfter } from '../overdue.ts';
import { exitById, isLive, vitalsOf, type State } from '../state.ts';
import { label, tell, type Turn } from '../turn.ts';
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
  const { state, now } = turn;
  const settings = state.setup.config.speedTest;
  vouchForTested(turn);
  if (!settings || state.speedTesting || state.outageSince !== undefined) return;
  const waiting = state.intent.exits.filter((exit) => {
    const vitals = vitalsOf(state, exit);
    // Only a download can show that a stalling exit has recovered.
    if (vitals.stall === 'confirmed' && !exit.retired && now - vitals.lastSpeedTest!.at >= STALL_TEST_EVERY_MS)
      vitals.speedTestDue = 'stall';
    return vitals.speedTestDue && (isLive(exit) || vitals.speedTestDue === 'stall');
  });
  for (const exit of waiting.sort((a, b) => Number(isAsked(state, b)) - Number(isAsked(state, a)))) {
    const vitals = vitalsOf(state, exit);
    const why = vitals.speedTestDue;
    if (why === 'new' && now - exit.since < SETTLE_MS) continue;
    vitals.speedTestDue = undefined;
    const latest = state.speeds.get(exit.upstream.id)?.latest;
    if (why === 'new' && latest?.mbps && now - latest.at < FRESH_MS) continue;
    if (why === 'scheduled' && latest?.mbps && vitals.peakMbps >= CONFIRMED_SHARE * latest.mbps) {
      noteSpeed(state, exit, { at: now, mbps: Math.max(vitals.peakMbps, latest.mbps), source: 'traffic' });
      continue;
    }
    const maxBytes = Math.min(allowance(state, settings, now), why === 'hint' ? HINT_BYTES : Infinity);
    if (maxBytes === 0) {
      if (!state.spent.told) tell(turn, undefined, budgetSpent(settings));
      state.spent.told = true;
      continue;
    }
    // Paid in advance, so that a test which a restart cuts short still counts.
    const reserved = { day: state.spent.day, bytes: maxBytes * settings.urls.length };
    state.spent.speedTestBytes += reserved.bytes;
    state.speedTesting = {
      exit: exit.id,
      since: now,
      tooShortToTime: why === 'hint',
      dueAt: dueAfter(now, settings.urls.length * LONGEST_DOWNLOAD_MS),
      vouchedAt: now,
      reserved,
    };
    turn.effects.push({ type: 'speedTest', exit, urls: settings.urls, maxBytes });
    return;
  }
}

/** A test can fill a link until HAProxy's checks time out. This restarts its count of failures before that ejects the exit. */
function vouchForTested({ state, now, effects }: Turn): void {
  const test = state.speedTesting;
  const exit = exitById(state, test?.exit);
  if (!test || !exit || !isLive(exit) || now - test.vouchedAt < state.setup.config.health.timeout) return;
  test.vouchedAt = now;
  effects.push({ type: 'setHealth', exit, health: 'up' });
}

/** An operator's request, for one exit or for all. Gives how many will be tested. */
export function requestSpeedTests({ state, now }: Turn, only?: Exit): number {
  const settings = state.setup.config.speedTest;
  if (!settings) throw new ExitpoolError('conflict', 'Speed tests are off: the profile has speedTest: false.');
  if (only && !isLive(only))
    throw new ExitpoolError('conflict', `${label(only)} is not in service, so its speed cannot be tested.`);
  if (!state.speedTesting && allowance(state, settings, now) === 0)
    throw new ExitpoolError('conflict', `Not tested: ${budgetSpent(settings)}.`);
  const exits = only ? [only] : state.intent.exits.filter(isLive);
  for (const exit of exits) vitalsOf(state, exit).speedTestDue = 'asked';
  return exits.length;
}

export function noteSpeedTest(
  state: State,
  { exit: id, endpoints }: Event & { type: 'speedTested' },
  now: number,
): void {
  const tooShortToTime = state.speedTesting?.exit === id && state.speedTesting.tooShortToTime;
  if (state.speedTesting?.exit === id) {
    const [{ reserved }, spent] = [state.speedTesting, spentToday(state, now)];
    if (reserved.day === spent.day)
      spent.speedTestBytes += endpoints.reduce((sum, { bytes }) => sum + bytes, 0) - reserved.bytes;
    state.speedTesting = undefined;
  }
  const exit = exitById(state, id);
  if (!exit) return;
  const vitals = vitalsOf(state, exit);
  vitals.lastSpeedTest = { at: now, endpoints };
  noteDownload(state, exit, endpoints);
  // It ranks last from now on, though scouting would find it healthy.
  if (vitals.stall === 'confirmed') {
    state.speeds.delete(exit.upstream.id);
    noteSpeed(state, exit, { at: now, mbps: 0, source: 'test' }, endpoints);
  }
  const [best] = endpoints.filter(({ mbps }) => mbps !== undefined).sort((a, b) => b.mbps! - a.mbps!);
  // The test had only what users left of the link.
  if (best && !tooShortToTime)
    noteSpeed(
      state,
      exit,
      { at: now, mbps: best.mbps! + vitals.mbps, latencyMs: best.latencyMs, source: 'test' },
      endpoints,
    );
}

function noteSpeed(state: State, exit: Exit, result: SpeedResult, endpoints?: EndpointResult[]): void {
  const { id } = exit.upstream;
  state.speeds.set(id, withResult(state.speeds.get(id), result, endpoints));
  state.unsaved.speeds.add(id);
  vitalsOf(state, exit).peakMbps = 0;
}

/** The bytes that one test may take from each endpoint; 0 when too few are left to measure with. */
function allowance(state: State, { dailyBudget, maxSize, urls }: SpeedTestSettings, now: number): number {
  const each = Math.floor((dailyBudget - spentToday(state, now).speedTestBytes) / urls.length);
  return each >= Math.min(maxSize, MB) ? Math.min(each, maxSize) : 0;
}

function isAsked(state: State, exit: Exit): boolean {
  return vitalsOf(state, exit).speedTestDue === 'asked';
}

function budgetSpent({ dailyBudget }: SpeedTestSettings): string {
  return `today's ${formatSize(dailyBudget)} for speed tests are used up (speedTest.dailyBudget)`;
}
