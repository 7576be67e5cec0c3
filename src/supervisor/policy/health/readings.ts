/** Notes an exit's load: its connections, its traffic, and what its core uses. */
import type { Exit } from '../../../cluster/topology/intent.ts';
import type { ExitReading } from '../../../cluster/topology/readings.ts';
import { healthOf } from '../../../cluster/topology/topology.ts';
import { MINUTE, SECOND } from '../../../lib/units.ts';
import { addToDay, sum } from '../../../users/usage.ts';
import type { Event } from '../events.ts';
import { exitById, isLive, recordToChange, vitalsOf, type State } from '../state.ts';
import { countProbe } from './budget.ts';
import { addSample } from './record.ts';

export const USAGE_EVERY_MS = 10 * SECOND;
const LOAD_SPAN_MS = 2 * MINUTE;
/** HAProxy adds up a busy connection's bytes only every 5 s, so a shorter span would see bursts that are not there. */
const RATE_SPAN_MS = 5 * SECOND;
const SATURATED_SHARE = 0.7;

export function noteReading(state: State, exit: Exit, reading: ExitReading, now: number): void {
  const vitals = vitalsOf(state, exit);
  const elapsed = now - vitals.readAt;
  vitals.readAt = now;
  vitals.load.connections = towards(vitals.load.connections, reading.connections, elapsed / LOAD_SPAN_MS);
  vitals.downloads = [
    ...vitals.downloads.filter(({ at }) => now - at < RATE_SPAN_MS - SECOND / 2),
    { at: now, bytes: reading.bytesDown },
  ];
  vitals.mbps =
    (vitals.downloads.reduce((sum, { bytes }) => sum + bytes, 0) * 8) / (Math.max(RATE_SPAN_MS, elapsed) * 1000);
  noteMoved(state, exit, reading, now);
  vitals.peakMbps = Math.max(vitals.peakMbps, vitals.mbps);
  vitals.connections = reading.connections;
  vitals.opened += reading.opened;
  vitals.balancerDown = reading.down;
  vitals.operatorSet = reading.operatorSet ?? vitals.operatorSet;
  // HAProxy does not count its checks, but it makes one per interval. They are the window's routine samples.
  if (!isLive(exit) || !reading.check?.ok || now - vitals.sampledAt < healthOf(state.setup.config, exit.pool).interval)
    return;
  vitals.sampledAt = now;
  countProbe(state, now);
  if (!isSaturated(state, exit)) addSample(recordToChange(state, exit.pool, exit.upstream.id), now, reading.check.ms);
}

/** A server that two subscriptions list is billed by one of them, so it counts for the first. */
function noteMoved(state: State, exit: Exit, reading: ExitReading, now: number): void {
  const [{ ledger }, { upstream }, vitals] = [state, exit, vitalsOf(state, exit)];
  const moved = { up: reading.bytesUp, down: reading.bytesDown };
  vitals.moved = sum(vitals.moved, moved);
  const [subscription] = upstream.subscriptions;
  addToDay(ledger, 'upstream', upstream.id, moved, now, upstream.name);
  if (subscription !== undefined) addToDay(ledger, 'subscription', subscription, moved, now);
}

export function noteUsage(state: State, { exit: id, usage }: Event & { type: 'usage' }): void {
  const exit = exitById(state, id);
  if (!exit) return;
  const vitals = vitalsOf(state, exit);
  vitals.usage = usage;
  vitals.load.memoryMb = usage.memoryMb;
  if (usage.cpuPercent !== undefined)
    vitals.load.cpuPercent = towards(vitals.load.cpuPercent, usage.cpuPercent, USAGE_EVERY_MS / LOAD_SPAN_MS);
}

/** A full link delays every check, which says nothing of the server. */
export function isSaturated(state: State, exit: Exit): boolean {
  return (
    state.speedTesting?.exit === exit.id ||
    vitalsOf(state, exit).mbps >= SATURATED_SHARE * (state.speeds.get(exit.upstream.id)?.latest.mbps ?? Infinity)
  );
}

function towards(average: number | undefined, value: number, share: number): number {
  return average === undefined ? value : average + (value - average) * Math.min(1, Math.max(0, share));
}
