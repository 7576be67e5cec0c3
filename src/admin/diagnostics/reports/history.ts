/** How each pool and provider has done, by the hour. */
import { z } from 'zod';
import { isDown, isLive, isStarting, type Exit } from '../../../cluster/topology/intent.ts';
import { addTo } from '../../../lib/maps.ts';
import { StoredMap } from '../../../lib/stored-map.ts';
import { DAY, HOUR, SECOND } from '../../../lib/units.ts';
import { statsOf } from '../../../supervisor/policy/health/record.ts';
import { exitsOf, recordOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import type { ListedUpstream } from '../../../upstreams/listed.ts';
import type { Bytes } from '../../../users/usage.ts';

export const KEEP_HOURS = (14 * DAY) / HOUR;
export const NOTHING: Bytes = { up: 0, down: 0 };

/** Sums, so that hours add up. A mean is a sum over its seconds. */
const FIELDS = [
  'seconds',
  'upSeconds',
  'latency',
  'latencySeconds',
  'mbps',
  'mbpsSeconds',
  'connections',
  'up',
  'down',
] as const;
export type Tally = Record<(typeof FIELDS)[number] | 'peak', number>;
type Hour = Tally & { hour: number };
export type Group = 'pool' | 'provider';
export type History = StoredMap<Tally>;

export function newHistory(): History {
  return new StoredMap('hour', z.record(z.enum([...FIELDS, 'peak']), z.number()));
}

export function added(...tallies: Partial<Tally>[]): Tally {
  const sums = FIELDS.map((field) => [field, tallies.reduce((sum, tally) => sum + (tally[field] ?? 0), 0)]);
  return { ...Object.fromEntries(sums), peak: Math.max(0, ...tallies.map(({ peak = 0 }) => peak)) } as Tally;
}

export function providerOf({ subscriptions }: ListedUpstream): string {
  return subscriptions[0] ?? 'own links';
}

export function hourOf(at: number): number {
  return Math.floor(at / HOUR);
}

/** Adds the last `elapsedMs`, in which the exits with these ids moved these bytes. */
export function recordHistory(
  history: History,
  state: Snapshot,
  moved: Map<string, Bytes>,
  elapsedMs: number,
  now: number,
): void {
  const seconds = elapsedMs / SECOND;
  const add = (group: Group, name: string, tally: Partial<Tally>): void => {
    const key = `${hourOf(now)}:${group}:${name}`;
    if (!history.has(key)) prune(history, now);
    history.set(key, added(history.get(key) ?? {}, tally));
  };
  const measured = (exits: Exit[]): Tally => measure(state, exits, moved, seconds);
  const { pools, exits } = state.intent;
  const isFirstSearch = state.discovery.batchesStarted <= pools.length && state.discovery.batch;
  for (const { name, target } of pools) {
    // One that takes no server has no uptime of its own.
    if (target === 0) continue;
    const own = exitsOf(state, name);
    // A pool that is only just starting is not down.
    if (own.length > 0 ? own.every(isStarting) : isFirstSearch) continue;
    const tally = measured(own);
    const upSeconds = own.some(isLive) ? seconds : 0;
    add('pool', name, { ...tally, seconds, upSeconds, peak: tally.connections / seconds });
  }
  // While nothing answers, no provider is to blame.
  if (state.uplink.outageSince !== undefined) return;
  const byProvider = new Map<string, Exit[]>();
  for (const exit of exits) if (!isStarting(exit)) addTo(byProvider, providerOf(exit.upstream), exit);
  for (const [provider, own] of byProvider) add('provider', provider, measured(own));
}

/** Summed over the exits. It runs for thousands of them, so it adds in place. */
function measure(state: Snapshot, exits: Exit[], moved: Map<string, Bytes>, seconds: number): Tally {
  const tally = added();
  for (const exit of exits) {
    const { up, down } = moved.get(exit.id) ?? NOTHING;
    tally.up += up;
    tally.down += down;
    tally.connections += (state.byExit.get(exit.id)?.load.connections ?? 0) * seconds;
    tally.seconds += seconds;
    if (!isDown(exit)) tally.upSeconds += seconds;
    if (!isLive(exit)) continue;
    const latency = statsOf(recordOf(state, exit.pool, exit.upstream.id)).recentMs;
    if (latency !== undefined) {
      tally.latency += latency * seconds;
      tally.latencySeconds += seconds;
    }
    const mbps = state.health.speeds.get(exit.upstream.id)?.latest.mbps;
    if (mbps !== undefined) {
      tally.mbps += mbps * seconds;
      tally.mbpsSeconds += seconds;
    }
  }
  return tally;
}

/** Each name's hours from `firstHour` to `lastHour`, oldest first. */
export function hoursOf(history: History, group: Group, firstHour: number, lastHour: number): Map<string, Hour[]> {
  const byName = new Map<string, Hour[]>();
  for (const [key, tally] of history) {
    const [, digits, own, name = ''] = /^(\d+):(\w+):(.*)$/s.exec(key) ?? [];
    const hour = Number(digits);
    if (own !== group || hour < firstHour || hour > lastHour) continue;
    addTo(byName, name, { ...tally, hour });
  }
  for (const hours of byName.values()) hours.sort((a, b) => a.hour - b.hour);
  return byName;
}

/** Going by the hours that have figures, a clock that is wrong for a while costs no history. */
function prune(history: History, now: number): void {
  const hours = [...new Set([...history.keys()].map((key) => parseInt(key)))].sort((a, b) => b - a);
  const oldest = Math.min(hours[KEEP_HOURS] ?? 0, hourOf(now) - KEEP_HOURS);
  for (const key of history.keys()) if (parseInt(key) < oldest) history.delete(key);
}
