/** Notes an exit's load: its connections, its traffic, and what its core uses. */
import { isLive, type Exit } from '../../../cluster/topology/intent.ts';
import type { ExitReading } from '../../../cluster/topology/readings.ts';
import { healthOf } from '../../../cluster/topology/topology.ts';
import { total } from '../../../lib/numbers.ts';
import { MINUTE, SECOND } from '../../../lib/units.ts';
import { addToDay, sum } from '../../../users/usage.ts';
import type { Event } from '../events.ts';
import { noteMemberCheck } from '../all-exits/evidence.ts';
import { changeRecord, exitById, exitState, hasAllExits, type State } from '../state.ts';
import type { Moment } from '../turn.ts';
import { countProbe } from './budget.ts';
import { withSample } from './record.ts';
import type { ExitLoad } from './state.ts';
import { neighboursOf } from './suspicion.ts';

export const USAGE_EVERY_MS = 10 * SECOND;
const LOAD_SPAN_MS = 2 * MINUTE;
/** HAProxy adds up a busy connection's bytes only every 5 s, so a shorter span would see bursts that are not there. */
const RATE_SPAN_MS = 5 * SECOND;
const SATURATED_SHARE = 0.7;

export function noteReading(moment: Moment, exit: Exit, reading: ExitReading): void {
  const { state, now, steady } = moment;
  const { health, load } = exitState(state, exit);
  noteLoad(load, reading, steady);
  if (reading.bytesUp + reading.bytesDown > 0) noteMoved(moment, exit, reading);
  health.balancerDown = reading.down;
  if (reading.operatorSet) state.overrides.holds.set(exit.id, reading.operatorSet);
  const check = exit.unchecked ? undefined : reading.check;
  if (hasAllExits(state, exit.pool)) return noteMemberCheck(moment, exit, check);
  // Probing at the first failed check, and not at the third, finds a dead health URL before HAProxy takes exits out for it.
  if (check?.ok === false && !health.checkFailed && isLive(exit) && !isSaturated(state, exit))
    for (const each of [exitState(state, exit), ...neighboursOf(state, exit)]) each.health.suspect = true;
  health.checkFailed = check?.ok === false;
  // HAProxy does not count its checks, but it makes one per interval. They are the window's routine samples.
  if (!isLive(exit) || !check?.ok || steady - health.sampledAt < healthOf(state.setup.config, exit.pool).interval)
    return;
  health.sampledAt = steady;
  countProbe(moment);
  if (!isSaturated(state, exit))
    changeRecord(state, exit.pool, exit.upstream.id, (record) => withSample(record, now, check.ms));
}

function noteLoad(load: ExitLoad, reading: ExitReading, steady: number): void {
  const elapsed = steady - load.readAt;
  load.readAt = steady;
  load.connections = reading.connections;
  load.opened += reading.opened;
  load.average.connections = towards(load.average.connections, reading.connections, elapsed / LOAD_SPAN_MS);
  if (reading.bytesDown === 0 && load.mbps === 0) return;
  load.downloads = load.downloads.filter(({ at }) => steady - at < RATE_SPAN_MS - SECOND / 2);
  load.downloads.push({ at: steady, bytes: reading.bytesDown });
  load.mbps = (total(load.downloads.map(({ bytes }) => bytes)) * 8) / (Math.max(RATE_SPAN_MS, elapsed) * 1000);
  load.peakMbps = Math.max(load.peakMbps, load.mbps);
}

/** A server that two subscriptions list is billed by one of them, so it counts for the first. */
function noteMoved({ state, now }: Moment, exit: Exit, reading: ExitReading): void {
  const [{ ledger }, { upstream }, { load }] = [state, exit, exitState(state, exit)];
  const moved = { up: reading.bytesUp, down: reading.bytesDown };
  load.moved = sum(load.moved, moved);
  const [subscription] = upstream.subscriptions;
  addToDay(ledger, 'upstream', upstream.id, moved, now, upstream.name);
  if (subscription !== undefined) addToDay(ledger, 'subscription', subscription, moved, now);
}

export function noteUsage(state: State, { exit: id, usage }: Event & { type: 'usage' }): void {
  const exit = exitById(state, id);
  if (!exit) return;
  const { load } = exitState(state, exit);
  load.usage = usage;
  load.average.memoryMb = usage.memoryMb;
  if (usage.cpuPercent !== undefined)
    load.average.cpuPercent = towards(load.average.cpuPercent, usage.cpuPercent, USAGE_EVERY_MS / LOAD_SPAN_MS);
}

/** A full link delays every check, which says nothing of the server. */
export function isSaturated(state: State, exit: Exit): boolean {
  return (
    state.health.speedTest?.exit === exit.id ||
    exitState(state, exit).load.mbps >=
      SATURATED_SHARE * (state.health.speeds.get(exit.upstream.id)?.latest.mbps ?? Infinity)
  );
}

function towards(average: number | undefined, value: number, share: number): number {
  return average === undefined ? value : average + (value - average) * Math.min(1, Math.max(0, share));
}
